//! AdamW in one pass. burn's AdamW takes a dozen passes and allocations, which would be a tenth of a sparse step.

use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{DType, Device, Tensor};

use super::precision::{widened, with_dtype};
use crate::fw::adam::{AdamStep, BETA1, BETA2, EPSILON};
use crate::kernel::parallel;
use crate::nn::{Floats, is_flex};

impl AdamStep {
    fn on_host<const D: usize>(&self, weights: Tensor<D>, gradient: Tensor<D>, state: AdamState<D>) -> Stepped<D> {
        let device = weights.device();
        let gradient = Floats::of(gradient);
        let mut weights = Floats::of(weights);
        let mut first = Floats::of(state.first);
        let mut second = Floats::of(state.second);

        let len = parallel::chunk_len(gradient.len(), 4);
        let moments = first.make_mut().chunks_mut(len).zip(second.make_mut().chunks_mut(len));
        let strips = weights.make_mut().chunks_mut(len).zip(moments).zip(gradient.chunks(len));
        parallel::for_each(strips, |((weights, (first, second)), gradient)| {
            self.apply(weights, first, second, gradient)
        });
        let first = first.into_tensor(&device);
        let second = second.into_tensor(&device);
        (weights.into_tensor(&device), AdamState { step: state.step + 1, first, second })
    }

    #[cfg(feature = "wgpu")]
    fn on_gpu<const D: usize>(&self, weights: Tensor<D>, gradient: Tensor<D>, state: AdamState<D>) -> Stepped<D> {
        let [mut weights, mut first, mut second, gradient] =
            [weights, state.first, state.second, gradient].map(crate::nn::GpuFloats::of);
        crate::gpu::adam::step(self, &mut weights.buffer, [&mut first.buffer, &mut second.buffer], &gradient.buffer);
        let state = AdamState { step: state.step + 1, first: first.into_tensor(), second: second.into_tensor() };
        (weights.into_tensor(), state)
    }

    fn on_device<const D: usize>(&self, weights: Tensor<D>, gradient: Tensor<D>, state: AdamState<D>) -> Stepped<D> {
        let first = state.first * BETA1 + gradient.clone() * (1.0 - BETA1);
        let second = state.second * BETA2 + gradient.square() * (1.0 - BETA2);
        let corrected_second = second.clone() * self.second_correction;
        let change = first.clone() * self.rate / (corrected_second.sqrt() + EPSILON);
        (weights * self.kept - change, AdamState { step: state.step + 1, first, second })
    }
}

type Stepped<const D: usize> = (Tensor<D>, AdamState<D>);

#[derive(Clone)]
pub(crate) struct FusedAdam {
    pub weight_decay: f32,
}

#[derive(Clone)]
pub(crate) struct AdamState<const D: usize> {
    step: usize,
    first: Tensor<D>,
    second: Tensor<D>,
}

impl Optimizer for FusedAdam {
    type State<const D: usize> = AdamState<D>;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<AdamState<D>>,
    ) -> (Tensor<D>, Option<AdamState<D>>) {
        let dtype = tensor.dtype();
        let tensor = widened(tensor);
        let grad = widened(grad);
        let state = state.unwrap_or_else(|| AdamState { step: 0, first: grad.zeros_like(), second: grad.zeros_like() });
        let rule = AdamStep::new(lr, state.step + 1, self.weight_decay);
        let is_f32 = tensor.dtype() == DType::F32;
        let (tensor, state) = match tensor.device() {
            device if is_f32 && is_flex(&device) => rule.on_host(tensor, grad, state),
            #[cfg(feature = "wgpu")]
            device if is_f32 && crate::nn::gpu_of(&device).is_some() => rule.on_gpu(tensor, grad, state),
            _ => rule.on_device(tensor, grad, state),
        };
        (with_dtype(tensor, dtype), Some(state))
    }

    fn to_device<const D: usize>(state: AdamState<D>, device: &Device) -> AdamState<D> {
        AdamState { first: state.first.to_device(device), second: state.second.to_device(device), ..state }
    }
}

impl<const D: usize> RecordState for AdamState<D> {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, "step", self.step.into());
        out.push_tensor(prefix, "first", self.first.to_data());
        out.push_tensor(prefix, "second", self.second.to_data());
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, _: &Device) -> Option<Self> {
        let step = source.take_scalar(prefix, "step")?.try_into().ok()?;
        let mut moment = |name| {
            let data = source.take_tensor(prefix, name)?;
            let dtype = data.dtype();
            // burn passes its default device, which may be an absent GPU. The next step moves the moments.
            Some(widened(Tensor::from_data(data, (&Device::flex(), dtype))))
        };
        Some(Self { step, first: moment("first")?, second: moment("second")? })
    }
}
