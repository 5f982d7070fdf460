//! Steps are computed in `f32` or wider. In `f16`, squared gradients and an epsilon of 1e-8 round to zero.

use burn::tensor::{DType, Tensor};

/// Casts a half-precision tensor to `f32`.
pub(super) fn widened<const D: usize>(tensor: Tensor<D>) -> Tensor<D> {
    if matches!(tensor.dtype(), DType::F16 | DType::BF16) { tensor.cast(DType::F32) } else { tensor }
}

pub(super) fn with_dtype<const D: usize>(tensor: Tensor<D>, dtype: DType) -> Tensor<D> {
    if tensor.dtype() == dtype { tensor } else { tensor.cast(dtype) }
}
