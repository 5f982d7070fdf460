use serde::{Deserialize, Serialize};

/// The loss of a predicted value `s` on a target `y`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Loss {
    /// ln(1 + exp(-y s)), for two classes y = -1 and 1
    Logistic,
    /// (s - y)² / 2
    Squared,
}

impl Loss {
    pub(super) fn value(self, s: f64, y: f64) -> f64 {
        match self {
            Self::Logistic => (-y * s).max(0.0) + (-s.abs()).exp().ln_1p(),
            Self::Squared => (s - y).powi(2) / 2.0,
        }
    }

    pub(super) fn derivative(self, s: f64, y: f64) -> f64 {
        match self {
            Self::Logistic => -y / (1.0 + (y * s).exp()),
            Self::Squared => s - y,
        }
    }

    /// The second derivative at the point where the first derivative is `w`.
    pub(super) fn curvature(self, w: f64) -> f64 {
        match self {
            Self::Logistic => (w.abs() * (1.0 - w.abs())).max(1e-12),
            Self::Squared => 1.0,
        }
    }

    /// The largest second derivative.
    pub(super) fn smoothness(self) -> f64 {
        self.curvature(0.5)
    }

    /// The convex conjugate at `w`.
    pub(super) fn conjugate(self, w: f64, y: f64) -> f64 {
        let entropy = |p: f64| if p > 0.0 { p * p.ln() } else { 0.0 };
        match self {
            Self::Logistic => entropy(-y * w) + entropy(1.0 + y * w),
            Self::Squared => w * w / 2.0 + w * y,
        }
    }
}
