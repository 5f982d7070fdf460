//! An array of floats on the host or on a GPU, for code that works with both.

#[cfg(feature = "wgpu")]
mod gpu_floats;

use burn::backend::Backend;
use burn::backend::tensor::FloatTensor;
use burn::tensor::Tensor;

#[cfg(feature = "wgpu")]
pub(crate) use self::gpu_floats::GpuFloats;
use super::Floats;
use crate::Result;
#[cfg(feature = "wgpu")]
use crate::gpu::{Buffer, Gpu};

/// Cheap to clone.
#[derive(Clone, Debug)]
pub(crate) enum Array {
    Host(Floats),
    #[cfg(feature = "wgpu")]
    Gpu(GpuFloats),
}

impl Array {
    pub fn vector(values: Vec<f32>) -> Self {
        Self::Host(Floats::vector(values))
    }

    /// A GPU tensor stays on its GPU. A tensor of any other backend is moved to the host.
    pub fn of<const D: usize>(tensor: Tensor<D>) -> Self {
        #[cfg(feature = "wgpu")]
        if super::gpu_of(&tensor.device()).is_some() {
            return Self::Gpu(GpuFloats::of(tensor));
        }
        Self::Host(Floats::of(tensor))
    }

    pub fn read(&self) -> Result<Floats> {
        match self {
            Self::Host(floats) => Ok(floats.clone()),
            #[cfg(feature = "wgpu")]
            Self::Gpu(floats) => Ok(Floats::new(floats.buffer.read()?, floats.shape.clone())),
        }
    }

    /// As [`read`](Self::read), for burn's trait methods, which cannot return an error.
    ///
    /// # Panics
    /// If the GPU has failed.
    pub fn to_host(&self) -> Floats {
        self.read().unwrap_or_else(|error| panic!("{error}"))
    }

    /// The values, after moving them to the host. Panics as [`to_host`](Self::to_host) does.
    pub fn on_host(&mut self) -> &mut [f32] {
        match self {
            Self::Host(floats) => floats.make_mut(),
            #[cfg(feature = "wgpu")]
            Self::Gpu(_) => {
                *self = Self::Host(self.to_host());
                self.on_host()
            }
        }
    }

    /// The buffer, after moving the values to `gpu`.
    #[cfg(feature = "wgpu")]
    pub fn on_gpu(&mut self, gpu: &Gpu) -> &mut Buffer {
        if !matches!(self, Self::Gpu(floats) if floats.buffer.gpu() == gpu) {
            let floats = self.to_host();
            *self = Self::Gpu(GpuFloats::new(gpu.upload(&floats), floats.shape()));
        }
        let Self::Gpu(floats) = self else { unreachable!("it has just been moved") };
        &mut floats.buffer
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Host(floats) => floats.len(),
            #[cfg(feature = "wgpu")]
            Self::Gpu(floats) => floats.buffer.len(),
        }
    }

    /// Whether a clone is alive.
    pub fn is_shared(&self) -> bool {
        match self {
            Self::Host(floats) => floats.is_shared(),
            #[cfg(feature = "wgpu")]
            Self::Gpu(floats) => floats.buffer.is_shared(),
        }
    }

    /// Waits for the kernels that write this array, and fails if one of them failed.
    pub fn wait(&self) -> Result<()> {
        match self {
            Self::Host(_) => Ok(()),
            #[cfg(feature = "wgpu")]
            Self::Gpu(floats) => floats.buffer.wait(),
        }
    }
}

impl From<Floats> for Array {
    fn from(floats: Floats) -> Self {
        Self::Host(floats)
    }
}

impl From<Array> for Floats {
    fn from(array: Array) -> Self {
        match array {
            Array::Host(floats) => floats,
            #[cfg(feature = "wgpu")]
            on_gpu => on_gpu.to_host(),
        }
    }
}

/// A backend whose tensors our kernels can work on.
pub(super) trait Bridge: Backend {
    fn to_array(tensor: FloatTensor<Self>) -> Array;

    fn from_array(array: Array) -> FloatTensor<Self>;
}
