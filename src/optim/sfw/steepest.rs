use burn::optim::{LearningRate, Optimizer};
use burn::tensor::{Device, Tensor};

use super::on_device::first_maximum;
use crate::fw::vector::{l1_norm, l2_norm, max_norm};
use crate::nn::dot;
use crate::optim::precision::{widened, with_dtype};
use crate::spec::Norm;

impl Norm {
    pub(super) fn dual(self, gradient: &[f32]) -> f64 {
        match self {
            Self::L2 => l2_norm(gradient),
            Self::L1 => max_norm(gradient).into(),
            Self::LInfinity => l1_norm(gradient),
        }
    }
}

/// Steepest descent for free parameters, as in step 3 of the paper's Algorithm 1 with `lr = 1/(2L)`.
///
/// Each tensor takes its own step. That is steepest descent in the Euclidean combination of the
/// tensors' norms, the same way that the paper combines its blocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct SteepestDescent {
    norm: Norm,
}

impl SteepestDescent {
    /// Descent that is steepest in `norm`.
    pub fn new(norm: Norm) -> Self {
        Self { norm }
    }
}

impl Optimizer for SteepestDescent {
    type State<const D: usize> = ();

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        _: Option<()>,
    ) -> (Tensor<D>, Option<()>) {
        let dtype = tensor.dtype();
        let grad = widened(grad);
        let direction = match self.norm {
            Norm::L2 => grad,
            Norm::L1 => first_maximum(grad.clone().abs().reshape([1, -1])).reshape(grad.shape()) * grad,
            Norm::LInfinity => dot(grad.clone(), grad.clone().sign()).unsqueeze() * grad.sign(),
        };
        (with_dtype(widened(tensor) - direction * lr, dtype), Some(()))
    }

    fn to_device<const D: usize>(_: (), _: &Device) {}
}
