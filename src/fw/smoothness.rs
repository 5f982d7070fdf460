//! Finding the smoothness constant `L` by backtracking, as Braun, Halbey, Pokutta and Woodstock do.

use crate::Result;

#[derive(Clone, Copy)]
pub(crate) struct Trial {
    /// The decrease in the loss that the gradient predicts.
    pub predicted: f64,
    pub loss: f64,
}

/// A search starts at this multiple of the last `L`, so that `L` can decrease.
const SHRINK_FACTOR: f64 = 0.8;
/// A step that the set truncates passes the test for any `L`, so `L` needs a lower bound.
const MIN_LIPSCHITZ: f64 = 1e-6;
const MAX_DOUBLINGS: usize = 40;
/// A smaller relative change in the loss is lost in `f32` rounding.
const RESOLUTION: f64 = 1e-6;

/// The first of `0.8 L`, `1.6 L`, `3.2 L`, … whose step achieves half of its predicted decrease.
///
/// On a parabola this is the longest step that does not pass the minimum. Returns `last` if no trial is conclusive.
pub(crate) fn backtrack(last: f64, loss: f64, mut try_step: impl FnMut(f64) -> Result<Trial>) -> Result<f64> {
    let mut lipschitz = (SHRINK_FACTOR * last).max(MIN_LIPSCHITZ);
    for doublings in 0..MAX_DOUBLINGS {
        let trial = try_step(lipschitz)?;
        if trial.predicted <= RESOLUTION * loss.abs() {
            // A first step too short to measure comes from an `L` that is far too large.
            return Ok(if doublings == 0 && trial.predicted > 0.0 { lipschitz } else { last });
        }
        if loss - trial.loss >= trial.predicted / 2.0 {
            return Ok(lipschitz);
        }
        lipschitz *= 2.0;
    }
    Ok(last)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn backtrack(last: f64, loss: f64, try_step: impl Fn(f64) -> Trial) -> f64 {
        super::backtrack(last, loss, |lipschitz| Ok(try_step(lipschitz))).unwrap()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn on_a_parabola_l_settles_within_a_doubling_of_the_curvature(curvature in 0.01..1000.0f64, first in 0.001..1000.0) {
            // A step of `gradient / L` from 1, on `curvature x² / 2`.
            let try_step = |lipschitz: f64| {
                let step = curvature / lipschitz;
                Trial { predicted: curvature * step, loss: curvature * (1.0 - step).powi(2) / 2.0 }
            };
            let found = (0..80).fold(first, |last, _| backtrack(last, curvature / 2.0, try_step));
            prop_assert!(found >= curvature && found < 2.0 * curvature, "{found}");
        }
    }

    #[test]
    fn an_overflowing_loss_raises_l_and_a_zero_gradient_keeps_l() {
        let overflowing = |lipschitz| Trial { predicted: 1.0, loss: if lipschitz < 5.0 { f64::NAN } else { 0.0 } };
        assert_eq!(backtrack(1.0, 1.0, overflowing), 6.4);
        assert_eq!(backtrack(3.0, 1.0, |_| Trial { predicted: 0.0, loss: 1.0 }), 3.0);
    }

    #[test]
    fn a_step_too_short_to_measure_lowers_l() {
        assert_eq!(backtrack(5.0, 1.0, |_| Trial { predicted: 1e-9, loss: 1.0 }), 4.0);
    }
}
