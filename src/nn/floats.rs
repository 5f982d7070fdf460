//! Conversion between burn's tensors and plain slices. On the flex backend nothing is copied.

use burn::backend::flex::{FlexTensor, Layout};
use burn::backend::{Flex, TensorMetadata};
use burn::tensor::{DType, Device, Shape, Tensor, TensorData};

use super::bytes::into_bytes;
use crate::kernel::Buffer;

/// Contiguous `f32`s on the host, cheap to clone.
#[derive(Clone, Debug)]
pub(crate) struct Floats(FlexTensor);

impl Floats {
    pub fn new(buffer: impl Into<Buffer>, shape: impl Into<Shape>) -> Self {
        let buffer = buffer.into();
        let layout = Layout::contiguous(shape.into());
        assert_eq!(layout.num_elements(), buffer.len());
        Self(FlexTensor::new(into_bytes(buffer), layout, DType::F32))
    }

    pub fn vector(values: Vec<f32>) -> Self {
        let len = values.len();
        Self::new(values, [len])
    }

    /// `values`, and then zeros up to the size of `shape`: a sparse weight has spare slots past its last edge.
    pub fn padded(values: impl Into<Buffer>, shape: impl Into<Shape>) -> Self {
        let shape = shape.into();
        Self::new(values.into().padded(shape.num_elements()), shape)
    }

    /// The values of a tensor of any device, precision and layout.
    pub fn of<const D: usize>(tensor: Tensor<D>) -> Self {
        let tensor = tensor.without_autodiff();
        if tensor.dtype() == DType::F32 && is_flex(&tensor.device()) {
            tensor.try_into_primitive::<Flex>().expect("the tensor is on flex").into()
        } else {
            Self(FlexTensor::from_data(tensor.into_data().convert::<f32>()))
        }
    }

    pub fn shape(&self) -> Shape {
        self.0.shape()
    }

    pub fn like(&self, buffer: impl Into<Buffer>) -> Self {
        Self::new(buffer, self.0.shape())
    }

    /// A tensor on `device`, outside any autodiff graph.
    pub fn into_tensor<const D: usize>(self, device: &Device) -> Tensor<D> {
        if is_flex(device) {
            Tensor::from_primitive::<Flex>(self.0)
        } else {
            let data = TensorData::new(self.to_vec(), self.0.shape());
            Tensor::from_data(data, (&device.clone().without_autodiff(), DType::F32))
        }
    }

    pub fn into_primitive(self) -> FlexTensor {
        self.0
    }

    /// Whether a clone is alive.
    pub fn is_shared(&self) -> bool {
        !self.0.is_unique()
    }

    /// Copies first if the values are shared.
    pub fn make_mut(&mut self) -> &mut [f32] {
        let (start, end) = self.0.layout().contiguous_offsets().expect("contiguous by construction");
        &mut self.0.storage_mut()[start..end]
    }
}

impl From<FlexTensor> for Floats {
    fn from(tensor: FlexTensor) -> Self {
        require_f32(tensor.dtype());
        Self(if tensor.layout().contiguous_offsets().is_some() { tensor } else { tensor.to_contiguous() })
    }
}

impl std::ops::Deref for Floats {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        self.0.as_slice().expect("contiguous f32 by construction")
    }
}

pub(super) fn require_f32(dtype: DType) {
    assert_eq!(dtype, DType::F32, "sparsewolf's layers compute in f32; cast the tensor");
}

/// Whether our kernels run on `device`.
pub(crate) fn has_kernels(device: &Device) -> bool {
    #[cfg(feature = "wgpu")]
    if super::gpu_of(device).is_some() {
        return true;
    }
    is_flex(device)
}

/// Whether tensors on `device` are plain memory that our kernels can work on.
pub(crate) fn is_flex(device: &Device) -> bool {
    device.clone().without_autodiff() == Device::flex()
}
