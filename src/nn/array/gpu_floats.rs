//! Zero-copy conversion between burn's GPU tensors and the kernels' buffers.

use burn::backend::TensorMetadata;
use burn::backend::tensor::FloatTensor;
use burn::tensor::{DType, Shape, Tensor};
use burn_cubecl::kernel::into_contiguous;
use burn_cubecl::tensor::CubeTensor;
use burn_cubecl::{Cube, CubeBackend};
use burn_fusion::stream::StreamId;
use burn_fusion::{Fusion, FusionBackend, NoOp, get_client};
use burn_ir::{InitOperationIr, OperationIr, OperationOutput};

use super::{Array, Bridge};
use crate::gpu::{Buffer, Gpu};
use crate::nn::floats::require_f32;

/// Contiguous `f32`s on a GPU, cheap to clone.
#[derive(Clone, Debug)]
pub(crate) struct GpuFloats {
    pub buffer: Buffer,
    pub shape: Shape,
}

impl GpuFloats {
    pub fn new(buffer: Buffer, shape: impl Into<Shape>) -> Self {
        let shape = shape.into();
        assert_eq!(shape.num_elements(), buffer.len());
        Self { buffer, shape }
    }

    pub fn vector(buffer: Buffer) -> Self {
        let len = buffer.len();
        Self::new(buffer, [len])
    }

    /// The values of a tensor on a GPU, of any precision and layout.
    pub fn of<const D: usize>(tensor: Tensor<D>) -> Self {
        let tensor = tensor.without_autodiff();
        let tensor = if tensor.dtype() == DType::F32 { tensor } else { tensor.cast(DType::F32) };
        Cube::to_array(tensor.try_into_primitive::<Cube>().expect("the tensor is on a GPU")).into()
    }

    /// A tensor outside any autodiff graph.
    pub fn into_tensor<const D: usize>(self) -> Tensor<D> {
        Tensor::from_primitive::<Cube>(Cube::from_array(self.into()))
    }
}

impl From<GpuFloats> for Array {
    fn from(floats: GpuFloats) -> Self {
        Self::Gpu(floats)
    }
}

impl From<Array> for GpuFloats {
    fn from(array: Array) -> Self {
        let Array::Gpu(floats) = array else { unreachable!("burn gives an op the tensors of one backend") };
        floats
    }
}

impl Bridge for CubeBackend {
    fn to_array(tensor: CubeTensor) -> Array {
        require_f32(tensor.dtype);
        let shape = tensor.shape();
        let CubeTensor { client, handle, device, .. } = into_contiguous(tensor);
        GpuFloats::new(Buffer::from_handle(Gpu { client, device }, handle, shape.num_elements()), shape).into()
    }

    fn from_array(array: Array) -> CubeTensor {
        let GpuFloats { buffer, shape } = array.into();
        let Gpu { client, device } = buffer.gpu().clone();
        CubeTensor::new_contiguous(client, device, shape, buffer.into_handle(), DType::F32)
    }
}

/// The backend in use when a user's crate enables burn's `fusion` feature.
impl<B: FusionBackend + Bridge> Bridge for Fusion<B> {
    fn to_array(tensor: FloatTensor<Self>) -> Array {
        B::to_array(tensor.client.clone().resolve_tensor_float::<B>(tensor))
    }

    fn from_array(array: Array) -> FloatTensor<Self> {
        let tensor = B::from_array(array);
        let client = get_client::<B>(&tensor.device());
        let shape = tensor.shape();
        let register = || client.register_tensor_handle(B::float_tensor_handle(tensor));
        let operation = OperationIr::Init(InitOperationIr::create(shape, DType::F32, register));
        client.register(StreamId::current(), operation, NoOp::<B>::new()).output()
    }
}
