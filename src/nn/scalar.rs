//! A number that stays on its GPU until it is read, so that the host need not wait.

use burn::tensor::Tensor;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use super::Array;
use crate::Result;

#[derive(Clone, Debug)]
pub(crate) enum Scalar {
    Known(f64),
    /// Terms that sum to the value.
    #[cfg(feature = "wgpu")]
    OnGpu(crate::gpu::Buffer),
}

impl Scalar {
    pub fn sum_of(terms: Tensor<1>) -> Self {
        match Array::of(terms) {
            Array::Host(terms) => Self::Known(sum(&terms)),
            #[cfg(feature = "wgpu")]
            Array::Gpu(terms) => Self::OnGpu(terms.buffer),
        }
    }

    pub fn known(&self) -> Option<f64> {
        match self {
            Self::Known(value) => Some(*value),
            #[cfg(feature = "wgpu")]
            Self::OnGpu(_) => None,
        }
    }

    /// The value as a buffer of one float, after moving it to `gpu`.
    #[cfg(feature = "wgpu")]
    pub fn on_gpu(&mut self, gpu: &crate::gpu::Gpu) -> Result<&mut crate::gpu::Buffer> {
        if self.buffer().is_none_or(|terms| terms.gpu() != gpu || terms.len() != 1) {
            *self = Self::OnGpu(gpu.upload(&[self.read()? as f32]));
        }
        let Self::OnGpu(buffer) = self else { unreachable!("it has just been moved") };
        Ok(buffer)
    }

    pub fn read(&self) -> Result<f64> {
        Ok(Self::read_all(&[self])?[0])
    }

    /// Reads all `scalars` with a single wait. They must not be on different GPUs.
    pub fn read_all(scalars: &[&Self]) -> Result<Vec<f64>> {
        #[cfg(feature = "wgpu")]
        let mut terms = {
            let buffers: Vec<_> = scalars.iter().filter_map(|scalar| scalar.buffer()).collect();
            buffers.first().map_or(Ok(Vec::new()), |first| first.gpu().read_all(&buffers))?.into_iter()
        };
        let value = |scalar: &&Self| match scalar {
            Self::Known(value) => *value,
            #[cfg(feature = "wgpu")]
            Self::OnGpu(_) => sum(&terms.next().expect("each buffer was read")),
        };
        Ok(scalars.iter().map(value).collect())
    }

    #[cfg(feature = "wgpu")]
    fn buffer(&self) -> Option<&crate::gpu::Buffer> {
        if let Self::OnGpu(buffer) = self { Some(buffer) } else { None }
    }
}

/// The dot product, on the tensors' device. On a GPU the result is deterministic, unlike burn's sums.
pub(crate) fn dot<const D: usize>(a: Tensor<D>, b: Tensor<D>) -> Tensor<1> {
    #[cfg(feature = "wgpu")]
    if super::gpu_of(&a.device()).is_some() {
        let dtype = a.dtype();
        let [a, b] = [a, b].map(super::GpuFloats::of);
        return super::GpuFloats::vector(crate::gpu::vector::dot(&a.buffer, &b.buffer)).into_tensor().cast(dtype);
    }
    (a * b).sum()
}

fn sum(terms: &[f32]) -> f64 {
    terms.iter().copied().map(f64::from).sum()
}

impl Serialize for Scalar {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.read().map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        f64::deserialize(deserializer).map(Self::Known)
    }
}
