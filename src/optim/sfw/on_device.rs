//! The paper's steps on l1 balls in tensor ops, for backends without kernels.
//!
//! Mirrors [`L1Ball`](crate::fw::L1Ball), with one row per node.

use burn::tensor::{Int, Tensor};

use crate::fw::boundary_tolerance;
use crate::spec::InFace;

/// Below every score. Shaders need not support infinities.
const NEVER: f32 = -1e30;

/// A one-hot mask of each row's first maximum. `argmax` will not do, since its ties depend on the backend.
pub(super) fn first_maximum(scores: Tensor<2>) -> Tensor<2> {
    let [_, width] = scores.dims();
    let dtype = scores.dtype();
    let columns = Tensor::<1, Int>::arange(0..width as i64, &scores.device()).float().cast(dtype);
    let beaten = (scores.clone() - scores.max_dim(1)).lower_scalar(0.0).float().cast(dtype);
    let rank = beaten * width as f32 + columns.unsqueeze();
    (rank.clone() - rank.min_dim(1)).equal_scalar(0.0).float().cast(dtype)
}

/// `rate` is `1/(2L)`.
pub(super) fn step(in_face: Option<InFace>, x: Tensor<2>, gradient: Tensor<2>, radius: f32, rate: f32) -> Tensor<2> {
    let away = in_face == Some(InFace::Away);
    // 1 moves toward a vertex with a small `gradient · v`, and -1 moves away from a vertex with a large one.
    let sense: f32 = if away { -1.0 } else { 1.0 };
    let norm = x.clone().abs().sum_dim(1);
    let boundary = radius * (1.0 - boundary_tolerance::<f32>() as f32);
    let on_face = match in_face {
        None => norm.zeros_like(),
        Some(_) => norm.clone().greater_equal_scalar(boundary).float(),
    };
    let either =
        |face: Tensor<2>, ball: Tensor<2>| -> Tensor<2> { face * on_face.clone() + ball * (1.0 - on_face.clone()) };

    // The vertex is `length` times its sign, at the chosen input.
    let signs = either(x.clone().sign(), gradient.clone().sign() * -sense);
    let scores = (signs.clone() * gradient.clone() * -sense).mask_fill(signs.clone().equal_scalar(0.0), NEVER);
    let chosen = first_maximum(scores);
    let length = if away { either(norm.clone(), norm.full_like(radius)) } else { norm.full_like(radius) };
    let direction = (chosen.clone() * signs.clone() * length - x.clone()) * sense;
    let descent = -(gradient * direction.clone()).sum_dim(1);
    let step: Tensor<2> = descent.clamp_min(0.0) * (rate / (4.0 * radius * radius));

    let x: Tensor<2> = if away {
        // The longest step ends where the chosen weight is zero, or at the boundary.
        let along = (chosen.clone() * signs * x.clone()).sum_dim(1);
        let rest = (x.clone().abs() * (-chosen.clone() + 1.0)).sum_dim(1);
        let slack = along.clone() - rest.clone();
        let limit = either(along, slack.clone() + radius) / either(rest.clone(), -slack + radius).clamp_min(1e-30);
        let clears = step.clone().greater_equal(limit.clone()).float() * on_face * rest.sign();
        (x + direction * step.min_pair(limit)) * (-chosen * clears + 1.0)
    } else {
        x + direction * step.clamp_max(1.0)
    };
    let overshoot = x.clone().abs().sum_dim(1) / (radius * (1.0 - 4.0 * f32::EPSILON));
    x / overshoot.clamp_min(1.0)
}
