//! The activations on plain floats.

use crate::spec::Activation;

impl Activation {
    #[inline]
    pub fn of(self, x: f32) -> f32 {
        match self {
            // Unlike `max`, this keeps a NaN, so that divergence shows.
            Self::Relu if x < 0.0 => 0.0,
            Self::Relu => x,
            Self::Sigmoid => 1.0 / (1.0 + (-x).exp()),
            Self::Tanh => x.tanh(),
        }
    }

    pub fn apply(self, values: &mut [f32]) {
        values.iter_mut().for_each(|value| *value = self.of(*value));
    }
}
