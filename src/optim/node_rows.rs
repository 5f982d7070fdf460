use burn::tensor::{DType, Device, Tensor};

use super::precision::with_dtype;
use crate::kernel::Buffer;
use crate::kernel::layout::transpose;
use crate::nn::Floats;

/// Converts between a weight tensor of any layout and a matrix with one row per node.
pub(super) struct NodeRows<const D: usize> {
    axis: usize,
    /// With the node axis swapped to the front.
    dims: [usize; D],
    device: Device,
    dtype: DType,
}

impl<const D: usize> NodeRows<D> {
    pub fn of(tensor: &Tensor<D>, axis: usize) -> Self {
        let mut dims = tensor.dims();
        dims.swap(0, axis);
        Self { axis, dims, device: tensor.device(), dtype: tensor.dtype() }
    }

    pub fn nodes(&self) -> usize {
        self.dims[0]
    }

    pub fn fan_in(&self) -> usize {
        self.dims[1..].iter().product()
    }

    pub fn to_host(&self, tensor: Tensor<D>) -> Floats {
        match (D, self.axis) {
            (_, 0) => Floats::of(tensor),
            (2, _) => Floats::new(transpose(&Floats::of(tensor), self.nodes()), self.dims),
            _ => Floats::of(tensor.swap_dims(0, self.axis)),
        }
    }

    /// The inverse of [`to_host`](Self::to_host), outside any autodiff graph.
    pub fn tensor_from_host(&self, rows: Floats) -> Tensor<D> {
        let tensor = match (D, self.axis) {
            (_, 0) => rows.into_tensor(&self.device),
            (2, _) => {
                Floats::new(transpose(&rows, self.fan_in()), [self.fan_in(), self.nodes()]).into_tensor(&self.device)
            }
            _ => rows.into_tensor::<D>(&self.device).swap_dims(0, self.axis),
        };
        with_dtype(tensor, self.dtype)
    }

    pub fn tensor_from_rows(&self, rows: impl Into<Buffer>) -> Tensor<D> {
        self.tensor_from_host(Floats::new(rows, self.dims))
    }

    /// As [`to_host`](Self::to_host), without leaving the device.
    pub fn to_matrix(&self, tensor: Tensor<D>) -> Tensor<2> {
        with_dtype(tensor, DType::F32).swap_dims(0, self.axis).reshape([self.nodes(), self.fan_in()])
    }

    pub fn tensor_from_matrix(&self, matrix: Tensor<2>) -> Tensor<D> {
        with_dtype(matrix.reshape(self.dims).swap_dims(0, self.axis), self.dtype)
    }

    /// One value for each node, as a column on the device.
    pub fn column(&self, value: impl Fn(usize) -> f32) -> Tensor<2> {
        Floats::new((0..self.nodes()).map(value).collect::<Vec<_>>(), [self.nodes(), 1]).into_tensor(&self.device)
    }
}
