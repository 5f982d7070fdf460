//! Activation functions on slices of floats.

use crate::kernel::Gate;
use crate::spec::Activation;

impl Activation {
    pub fn apply(self, values: &mut [f32]) {
        match self {
            Self::Relu => values.iter_mut().for_each(|x| *x = relu(*x)),
            Self::Sigmoid => values.iter_mut().for_each(|x| *x = 1.0 / (1.0 + (-*x).exp())),
            Self::Tanh => values.iter_mut().for_each(|x| *x = x.tanh()),
            Self::Gelu | Self::Silu => self.gate().expect("both have a gate").forward(values),
        }
    }

    /// The inputs below and above which the output changes by less than a byte would show.
    pub fn flat_beyond(self) -> [f32; 2] {
        match self {
            Self::Relu => [0.0, f32::INFINITY],
            Self::Sigmoid => [-6.5, 6.5],
            Self::Tanh => [-3.25, 3.25],
            Self::Gelu => [-3.25, f32::INFINITY],
            Self::Silu => [-7.0, f32::INFINITY],
        }
    }

    /// The gate of an activation that is `x gate(x)`.
    pub fn gate(self) -> Option<Gate> {
        match self {
            Self::Gelu => Some(Gate::Normal),
            Self::Silu => Some(Gate::Logistic),
            Self::Relu | Self::Sigmoid | Self::Tanh => None,
        }
    }
}

/// Unlike `max`, this propagates NaN, so that divergence is detected.
#[inline]
pub(super) fn relu(x: f32) -> f32 {
    if x < 0.0 { 0.0 } else { x }
}

#[cfg(test)]
mod tests {
    use burn::tensor::{DType, Device, Tensor, TensorData, activation};

    use super::*;

    #[test]
    fn gelu_and_silu_are_burns_in_double_precision_over_their_whole_range() {
        let inputs: Vec<f32> = (-4000..4000).map(|at| at as f32 / 200.0).chain([-1e9, -200.0, 200.0, 1e9]).collect();
        let exact = Tensor::<1>::from_data(TensorData::from(&inputs[..]), (&Device::flex(), DType::F64));
        for (ours, theirs) in
            [(Activation::Gelu, activation::gelu(exact.clone())), (Activation::Silu, activation::silu(exact))]
        {
            let mut outputs = [&inputs[..], &[f32::NAN]].concat();
            ours.apply(&mut outputs);
            assert!(outputs[inputs.len()].is_nan());
            for (&output, expected) in outputs.iter().zip(theirs.into_data().iter::<f64>()) {
                assert!(
                    (f64::from(output) - expected).abs() < 1e-6 * expected.abs().max(1.0),
                    "{output} for {expected}"
                );
            }
        }
    }
}
