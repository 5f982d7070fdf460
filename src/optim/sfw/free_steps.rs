use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};

use crate::optim::precision::{widened, with_dtype};

/// The free parameters' optimizer. Under `sfw-if` it skips every second minibatch.
#[derive(Clone)]
pub(super) struct FreeSteps<O> {
    pub inner: O,
    pub alternates: bool,
}

#[derive(Clone)]
pub(super) struct FreeState<S> {
    skips_next: bool,
    inner: Option<S>,
}

impl<O: Optimizer> Optimizer for FreeSteps<O> {
    type State<const D: usize> = FreeState<O::State<D>>;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<Self::State<D>>,
    ) -> (Tensor<D>, Option<Self::State<D>>) {
        let FreeState { skips_next: skips, inner } = state.unwrap_or(FreeState { skips_next: false, inner: None });
        let dtype = tensor.dtype();
        let (tensor, inner) =
            if skips { (tensor, inner) } else { self.inner.step(lr, widened(tensor), widened(grad), inner) };
        (with_dtype(tensor, dtype), Some(FreeState { skips_next: self.alternates && !skips, inner }))
    }

    fn to_device<const D: usize>(state: Self::State<D>, device: &Device) -> Self::State<D> {
        FreeState { inner: state.inner.map(|inner| O::to_device::<D>(inner, device)), ..state }
    }
}

impl<S: RecordState> RecordState for FreeState<S> {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, "skips_next", self.skips_next.into());
        if let Some(inner) = &self.inner {
            inner.state_flatten(&format!("{prefix}.inner"), out);
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let skips_next = source.take_scalar(prefix, "skips_next")?.try_into().ok()?;
        Some(Self { skips_next, inner: S::state_unflatten(&format!("{prefix}.inner"), source, device) })
    }
}
