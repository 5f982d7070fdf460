use std::sync::Arc;

use crate::Result;
use crate::error::require;
use crate::fw::vector::{dot, l1_norm, max_norm};
use crate::fw::{ConvexSet, L1Ball};

/// The regulariser `R(β)`, which keeps the weights sparse or small. It does not apply to the intercept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Regulariser {
    /// `|β|₁` is at most this radius.
    L1Ball(f64),
    /// `β` is in this set.
    Set(Arc<dyn ConvexSet<f64>>),
    /// `l1 |β|₁ + l2 |β|₂² / 2`. With `l2 > 0` it is strongly convex.
    Penalty {
        /// The weight of the l1 term. It must not be negative.
        l1: f64,
        /// The weight of the l2 term. It must not be negative, and must be positive if `l1` is zero.
        l2: f64,
    },
}

impl Regulariser {
    pub(super) fn check(&self) -> Result<()> {
        let is_valid = match *self {
            Self::L1Ball(radius) => radius > 0.0 && radius.is_finite(),
            Self::Penalty { l1, l2 } => l1 >= 0.0 && l2 >= 0.0 && l1 + l2 > 0.0 && (l1 + l2).is_finite(),
            Self::Set(_) => true,
        };
        require!(is_valid, "a radius or a penalty must be positive and finite");
        Ok(())
    }

    pub(super) fn set(&self) -> Option<Arc<dyn ConvexSet<f64>>> {
        match self {
            Self::L1Ball(radius) => Some(Arc::new(L1Ball::new(*radius))),
            Self::Set(set) => Some(set.clone()),
            Self::Penalty { .. } => None,
        }
    }

    pub(super) fn value(&self, beta: &[f64]) -> f64 {
        if let Self::Penalty { l1, l2 } = self { l1 * l1_norm(beta) + l2 * dot(beta, beta) / 2.0 } else { 0.0 }
    }

    /// `argmin d·β + R(β)`.
    ///
    /// A pure l1 penalty has no minimiser for a large `d`. But the penalty at an optimum is at most `at_zero`,
    /// the objective at zero, so the search is restricted to the ball where that holds.
    pub(super) fn oracle(&self, d: &[f64], at_zero: f64) -> Vec<f64> {
        match *self {
            Self::L1Ball(radius) => L1Ball::new(radius).vertex(d).to_vec(d.len()),
            Self::Set(ref set) => set.vertex(d).to_vec(d.len()),
            Self::Penalty { l1, l2 } if l2 > 0.0 => d.iter().map(|&d| -soft_threshold(d, l1) / l2).collect(),
            Self::Penalty { l1, .. } if max_norm(d) > l1 && at_zero > 0.0 => {
                L1Ball::new(at_zero / l1).vertex(d).to_vec(d.len())
            }
            Self::Penalty { .. } => vec![0.0; d.len()],
        }
    }

    /// A bound on `|x·β|` at an optimum, given the rows' `largest` absolute entry and `longest` l2 norm.
    pub(super) fn margin_bound(&self, features: usize, [largest, longest]: [f64; 2], at_zero: f64) -> f64 {
        match *self {
            Self::L1Ball(radius) => radius * largest,
            Self::Set(ref set) => {
                let some_point = set.vertex(&vec![1.0; features]).to_vec(features);
                longest * (dot(&some_point, &some_point).sqrt() + set.diameter(features))
            }
            Self::Penalty { l1, l2 } => (largest * at_zero / l1).min(longest * (2.0 * at_zero / l2).sqrt()).max(0.0),
        }
    }
}

pub(super) fn soft_threshold(value: f64, threshold: f64) -> f64 {
    value - value.clamp(-threshold, threshold)
}
