//! AdamW in one pass over the weights.
//!
//! burn's takes a dozen passes and as many allocations, which would be a tenth of a sparse step.

use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};
use rayon::prelude::*;

use crate::fw::blended::running_mean;
use crate::kernel::{Isa, share};
use crate::nn::{Floats, is_flex};

const DECAYS: [f32; 2] = [0.9, 0.999];
const EPSILON: f32 = 1e-8;

/// The constants of one step.
pub(super) struct AdamStep {
    rate: f32,
    second_correction: f32,
    /// What the weight decay leaves of a weight.
    kept: f32,
}

impl AdamStep {
    /// `step` counts from 1.
    pub fn new(lr: LearningRate, step: usize, weight_decay: f32) -> Self {
        let [first, second] = DECAYS.map(|decay| 1.0 / (1.0 - decay.powf(step as f32)));
        Self { rate: lr as f32 * first, second_correction: second, kept: 1.0 - lr as f32 * weight_decay }
    }

    pub fn apply(&self, weights: &mut [f32], first: &mut [f32], second: &mut [f32], gradient: &[f32]) {
        let Self { rate, second_correction, kept } = *self;
        Isa::current().vectorise(
            #[inline(always)]
            move || {
                for ((weight, &gradient), (first, second)) in
                    weights.iter_mut().zip(gradient).zip(first.iter_mut().zip(&mut *second))
                {
                    *first = running_mean(*first, gradient, DECAYS[0]);
                    *second = running_mean(*second, gradient * gradient, DECAYS[1]);
                    *weight = kept * *weight - rate * *first / ((*second * second_correction).sqrt() + EPSILON);
                }
            },
        );
    }
}

#[derive(Clone)]
pub(crate) struct FusedAdam {
    pub weight_decay: f32,
}

#[derive(Clone)]
pub(crate) struct Moments<const D: usize> {
    step: usize,
    first: Tensor<D>,
    second: Tensor<D>,
}

impl Optimizer for FusedAdam {
    type State<const D: usize> = Moments<D>;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<Moments<D>>,
    ) -> (Tensor<D>, Option<Moments<D>>) {
        let Moments { step, first, second } =
            state.unwrap_or_else(|| Moments { step: 0, first: grad.zeros_like(), second: grad.zeros_like() });
        let (step, device) = (step + 1, tensor.device());
        let rule = AdamStep::new(lr, step, self.weight_decay);
        if !is_flex(&device) || tensor.dtype() != burn::tensor::DType::F32 {
            let first = first * DECAYS[0] + grad.clone() * (1.0 - DECAYS[0]);
            let second = second * DECAYS[1] + grad.square() * (1.0 - DECAYS[1]);
            let change = first.clone() * rule.rate / ((second.clone() * rule.second_correction).sqrt() + EPSILON);
            return (tensor * rule.kept - change, Some(Moments { step, first, second }));
        }
        let ([mut weights, mut first, mut second], gradient) =
            ([tensor, first, second].map(Floats::of), Floats::of(grad));
        let len = share(gradient.len(), 1);
        let [a, b, c] = [&mut weights, &mut first, &mut second].map(|values| values.make_mut().par_chunks_mut(len));
        (a, b, c, gradient.par_chunks(len))
            .into_par_iter()
            .for_each(|(weights, first, second, gradient)| rule.apply(weights, first, second, gradient));
        let [tensor, first, second] = [weights, first, second].map(|values| values.into_tensor(&device));
        (tensor, Some(Moments { step, first, second }))
    }

    fn to_device<const D: usize>(state: Moments<D>, device: &Device) -> Moments<D> {
        Moments { first: state.first.to_device(device), second: state.second.to_device(device), ..state }
    }
}

impl<const D: usize> RecordState for Moments<D> {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, "step", self.step.into());
        out.push_tensor(prefix, "first", self.first.to_data());
        out.push_tensor(prefix, "second", self.second.to_data());
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, _: &Device) -> Option<Self> {
        // burn offers its default device, which may be a GPU that is not there. The next step moves them.
        let [first, second] = ["first", "second"].map(|name| {
            source
                .take_tensor(prefix, name)
                .map(|data| Tensor::from_data(data.clone(), (&Device::flex(), data.dtype())))
        });
        Some(Self { step: source.take_scalar(prefix, "step")?.try_into().ok()?, first: first?, second: second? })
    }
}
