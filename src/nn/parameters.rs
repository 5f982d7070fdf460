use rand::RngExt;

use super::{Operation, Stage};
use crate::kernel::Csr;
use crate::kernel::norm::Moments;
use crate::random::Generator;

/// One layer's numbers, free of burn.
#[derive(Clone, Debug)]
pub(crate) enum Parameters {
    None,
    Affine { weights: Csr, bias: Option<Vec<f32>> },
    Norm { scale: Vec<f32>, shift: Vec<f32>, moments: Moments },
}

impl Parameters {
    /// PyTorch's default start. Unless `with_weights`, the layer has no edges yet.
    pub fn random(stage: &Stage, with_weights: bool, random: &mut Generator) -> Self {
        let nodes = stage.output.channels;
        match stage.operation {
            Operation::Pool(_) => Self::None,
            Operation::Norm => {
                let moments = Moments { mean: vec![0.0; nodes], variance: vec![1.0; nodes] };
                Self::Norm { scale: vec![1.0; nodes], shift: vec![0.0; nodes], moments }
            }
            Operation::Affine { window, bias, .. } => {
                let bound = (window.fan_in() as f32).sqrt().recip();
                let mut draw =
                    |count: usize| (0..count).map(|_| random.random_range(-bound..bound)).collect::<Vec<f32>>();
                let bias = bias.then(|| draw(nodes));
                let rows = (0..nodes).map(|_| (0..).zip(draw(if with_weights { window.fan_in() } else { 0 })));
                Self::Affine { weights: Csr::from_rows(window.fan_in(), rows), bias }
            }
        }
    }

    pub fn weights(&self) -> Option<&Csr> {
        match self {
            Self::Affine { weights, .. } => Some(weights),
            _ => None,
        }
    }

    /// The layer's vectors, by their names in PyTorch.
    pub fn vectors(&self) -> Vec<(&'static str, &[f32])> {
        match self {
            Self::Affine { bias: Some(bias), .. } => vec![("bias", bias)],
            Self::Norm { scale, shift, moments } => {
                vec![
                    ("weight", scale),
                    ("bias", shift),
                    ("running_mean", &moments.mean),
                    ("running_var", &moments.variance),
                ]
            }
            _ => Vec::new(),
        }
    }

    pub fn is_finite(&self) -> bool {
        let weights = self.weights().map(|weights| &weights.values[..]);
        self.vectors().into_iter().map(|(_, vector)| vector).chain(weights).flatten().all(|value| value.is_finite())
    }
}
