use serde::{Deserialize, Serialize};

use super::{Move, Real};
use crate::Result;
use crate::error::require;

/// How far a block moves along a direction `d` with descent `G = -gradient · d`.
///
/// `L` is the smoothness constant, `t` counts the iterations from 0, and `α` is the fraction of the
/// blocks that one iteration covers. Every step is truncated to keep the block feasible.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum StepRule {
    /// `G / (2 L diameter²)`, from Grigas, Lobos and Vermeersch.
    #[default]
    Curvature,
    /// `G / (L |d|²)`, the short step of Braun, Halbey, Pokutta and Woodstock.
    Short,
    /// `2 / (q t^ρ + 2)`, rule (31) of Zhang, Wang, Romero and Giannakis.
    Decay {
        /// In `(0, α]`.
        q: f64,
        /// In `(0.5, 1]`.
        rho: f64,
    },
    /// `γ₀ = 1` and `γₜ₊₁ = (√(α²γₜ⁴ + 4γₜ²) - αγₜ²) / 2`, their rule (38).
    Recursive,
}

impl StepRule {
    /// The step that all blocks take at iteration `t`, if the rule fixes it in advance.
    /// `previous` is the step of iteration `t - 1`, and `fraction` is `α`.
    ///
    /// ```
    /// use sparsewolf::fw::StepRule;
    ///
    /// assert_eq!(StepRule::Decay { q: 1.0, rho: 1.0 }.scheduled(2, 0.0, 1.0), Some(0.5));
    /// assert_eq!(StepRule::Short.scheduled(2, 0.0, 1.0), None);
    /// ```
    pub fn scheduled(self, t: usize, previous: f64, fraction: f64) -> Option<f64> {
        match self {
            Self::Curvature | Self::Short => None,
            Self::Decay { q, rho } => Some(2.0 / (q * (t as f64).powf(rho) + 2.0)),
            Self::Recursive if t == 0 => Some(1.0),
            Self::Recursive => {
                let scaled = fraction * previous;
                Some(previous * ((scaled * scaled + 4.0).sqrt() - scaled) / 2.0)
            }
        }
    }

    pub(crate) fn uses_lipschitz(self) -> bool {
        matches!(self, Self::Curvature | Self::Short)
    }

    /// The divisor of `G / L`, for steps that are not scheduled.
    pub(crate) fn curvature<T: Real>(self, direction: Option<&Move<T>>, x: &[T], diameter: T) -> T {
        match self {
            Self::Short => direction.map_or(T::zero(), |direction| direction.squared_length(x)),
            _ => T::of(2.0) * diameter * diameter,
        }
    }

    pub(crate) fn check(self, alpha: f64) -> Result<()> {
        if let Self::Decay { q, rho } = self {
            require!(q > 0.0 && q <= alpha, "q must be above 0 and at most the fraction of blocks ({alpha}), not {q}");
            require!(rho > 0.5 && rho <= 1.0, "rho must be above 0.5 and at most 1, not {rho}");
        }
        Ok(())
    }
}
