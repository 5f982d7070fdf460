//! The update that every block solver makes, and the rules for its step size.

use super::Problem;
use super::iterate::{Answer, Iterate};
use super::search::line_search;
use crate::Result;
use crate::error::require;
use crate::fw::StepRule;
use crate::fw::vector::dot;

/// The step size rule of the block solvers. No step exceeds 1, so iterates stay feasible.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Step {
    /// [`StepRule::Decay`] or [`StepRule::Recursive`], which need no constant of the problem.
    Scheduled(StepRule),
    /// `2nτ / (τ²k + 2n)` for `τ` of `n` blocks at iteration `k` (Wang et al.), capped at 1 for early steps.
    Minibatch,
    /// The best common step of the selected blocks. Separate searches that are applied together can
    /// cycle for ever (Braun et al., Example 1.1), so there is no such rule.
    LineSearch,
    /// For each block, `gap / (L |d|²)`, with this smoothness constant `L` of the whole objective.
    Short(f64),
    /// Short steps with a constant for each block. They too can cycle if blocks move together
    /// (Example 1.2), so an iteration with several blocks is an error.
    ShortPerBlock(Vec<f64>),
    /// Short steps with an estimate of `L` (Braun et al., Algorithm 2).
    Adaptive(Adaptive),
}

/// How [`Step::Adaptive`] estimates the smoothness constant `M`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Adaptive {
    /// The test that a step must pass.
    pub test: SmoothnessTest,
    /// The initial estimate. The default is 1.
    pub initial: f64,
    /// Each iteration starts by multiplying `M` by this, in `(0, 1]`. The default is 0.9.
    pub shrink: f64,
    /// A failed test multiplies `M` by this, above 1. The default is 2.
    pub growth: f64,
}

impl Adaptive {
    /// An adaptive rule with this test and the default constants.
    pub fn new(test: SmoothnessTest) -> Self {
        Self { test, initial: 1.0, shrink: 0.9, growth: 2.0 }
    }
}

/// The condition for accepting a step from `x` to `y`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SmoothnessTest {
    /// `f(x) - f(y) - ∇f(y)·(x - y) ≥ |∇f(x) - ∇f(y)|² / 2M`. It needs a convex objective and full gradients.
    Interpolation,
    /// `f(y) ≤ f(x) + ∇f(x)·(y - x) + M |y - x|² / 2`, for any smooth objective.
    Descent,
}

pub(super) struct Stepper<'a> {
    step: &'a Step,
    /// The mean fraction of the blocks that an iteration selects.
    fraction: f64,
    /// The last scheduled step, or the estimate of the smoothness.
    memory: f64,
}

/// The line segment from a block's current value to its vertex.
struct Segment {
    block: usize,
    from: Vec<f64>,
    vertex: Vec<f64>,
    direction: Vec<f64>,
    gap: f64,
}

impl Segment {
    fn short_step(&self, smoothness: f64) -> f64 {
        if self.gap > 0.0 { (self.gap / (smoothness * dot(&self.direction, &self.direction))).min(1.0) } else { 0.0 }
    }
}

/// Sets each block to the point at `step` along its segment.
fn move_to<P: Problem>(iterate: &mut Iterate<P>, segments: &[Segment], step: impl Fn(&Segment) -> f64) {
    for segment in segments {
        let step = step(segment);
        iterate.point.set(
            segment.block,
            segment.from.iter().zip(&segment.vertex).map(|(from, to)| (1.0 - step) * from + step * to).collect(),
        );
    }
}

impl<'a> Stepper<'a> {
    pub fn new(step: &'a Step, blocks: usize, fraction: f64) -> Result<Self> {
        let is_positive = |value: &f64| *value > 0.0 && value.is_finite();
        let mut memory = 0.0;
        match step {
            Step::Scheduled(rule) => {
                require!(
                    rule.scheduled(0, 0.0, fraction).is_some(),
                    "{rule:?} needs a smoothness constant; use Step::Short"
                );
                rule.check(fraction * (1.0 + 1e-9))?;
            }
            Step::Short(smoothness) => {
                require!(is_positive(smoothness), "the smoothness constant must be positive and finite");
            }
            Step::ShortPerBlock(constants) => {
                require!(
                    constants.len() == blocks && constants.iter().all(is_positive),
                    "give a positive constant for each of the {blocks} blocks"
                );
            }
            Step::Adaptive(Adaptive { initial, shrink, growth, .. }) => {
                require!(
                    [initial, shrink, growth].into_iter().all(is_positive) && *shrink <= 1.0 && *growth > 1.0,
                    "an adaptive step needs initial > 0 and 0 < shrink <= 1 < growth"
                );
                memory = *initial;
            }
            Step::Minibatch | Step::LineSearch => {}
        }
        Ok(Self { step, fraction, memory })
    }

    /// Moves the blocks toward their vertices. Each vertex comes with the block's current gradient, if known.
    pub fn advance<P: Problem>(
        &mut self,
        iterate: &mut Iterate<P>,
        answers: Vec<(Answer, Option<Vec<f64>>)>,
    ) -> Result<()> {
        let needs_gaps = !matches!(self.step, Step::Scheduled(_) | Step::Minibatch);
        let segment = |(Answer { block, vertex }, gradient): (Answer, Option<Vec<f64>>)| {
            iterate.update_average(block);
            let from = iterate.point.x[block].clone();
            let direction: Vec<f64> = vertex.iter().zip(&from).map(|(to, from)| to - from).collect();
            iterate.gradient_calls += usize::from(needs_gaps && gradient.is_none());
            let gap = if needs_gaps {
                -dot(&gradient.unwrap_or_else(|| iterate.point.gradient(block)), &direction)
            } else {
                0.0
            };
            Segment { block, from, vertex, direction, gap }
        };
        let mut segments: Vec<Segment> = answers.into_iter().map(segment).collect();
        let (k, tau, n) = (iterate.iteration as f64, segments.len() as f64, iterate.blocks() as f64);
        match self.step {
            Step::Scheduled(rule) => {
                self.memory = rule.scheduled(iterate.iteration, self.memory, self.fraction).unwrap_or_default();
                move_to(iterate, &segments, |_| self.memory);
            }
            Step::Minibatch => move_to(iterate, &segments, |_| (2.0 * n * tau / (tau * tau * k + 2.0 * n)).min(1.0)),
            Step::Short(smoothness) => move_to(iterate, &segments, |segment| segment.short_step(*smoothness)),
            Step::ShortPerBlock(constants) => {
                require!(
                    segments.len() <= 1,
                    "short steps with per-block constants can cycle if blocks move together; select one block at a time, or use Step::Short"
                );
                move_to(iterate, &segments, |segment| segment.short_step(constants[segment.block]));
            }
            Step::LineSearch => {
                segments.retain(|segment| segment.gap > 0.0);
                search(iterate, &segments);
            }
            Step::Adaptive(adaptive) => self.adapt(adaptive, iterate, &segments)?,
        }
        iterate.iteration += 1;
        Ok(())
    }

    fn adapt<P: Problem>(&mut self, adaptive: &Adaptive, iterate: &mut Iterate<P>, segments: &[Segment]) -> Result<()> {
        let full_gradient = |iterate: &mut Iterate<P>| {
            iterate.gradient_calls += iterate.blocks();
            (0..iterate.blocks()).map(|block| iterate.point.gradient(block)).collect::<Vec<_>>()
        };
        let before = (adaptive.test == SmoothnessTest::Interpolation).then(|| full_gradient(iterate));
        let value = iterate.point.value();
        let rounding = 1e-13 * value.abs();
        self.memory = (self.memory * adaptive.shrink).max(f64::MIN_POSITIVE);
        loop {
            let smoothness = self.memory;
            require!(
                smoothness.is_finite(),
                "no smoothness constant passes the test; check that the gradient belongs to the objective"
            );
            move_to(iterate, segments, |segment| segment.short_step(smoothness));
            let (decrease, steps) = (
                value - iterate.point.value(),
                segments.iter().map(|segment| (segment, segment.short_step(smoothness))),
            );
            let promised: f64 = match &before {
                None => steps
                    .map(|(segment, step)| {
                        step * segment.gap
                            - smoothness * step * step * dot(&segment.direction, &segment.direction) / 2.0
                    })
                    .sum(),
                Some(before) => {
                    let after = full_gradient(iterate);
                    let linear: f64 =
                        steps.map(|(segment, step)| -step * dot(&after[segment.block], &segment.direction)).sum();
                    require!(
                        decrease - linear >= -1e-9 * (1.0 + value.abs()),
                        "the objective is not convex; use SmoothnessTest::Descent"
                    );
                    linear
                        + before.iter().flatten().zip(after.iter().flatten()).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
                            / (2.0 * smoothness)
                }
            };
            if decrease + rounding >= promised {
                return Ok(());
            }
            self.memory *= adaptive.growth;
        }
    }
}

fn search<P: Problem>(iterate: &mut Iterate<P>, segments: &[Segment]) {
    if segments.is_empty() {
        return;
    }
    let gap: f64 = segments.iter().map(|segment| segment.gap).sum();
    let direction: Vec<(usize, &[f64])> =
        segments.iter().map(|segment| (segment.block, &segment.direction[..])).collect();
    let step = match iterate.point.problem.curvature(&direction) {
        Some(curvature) => gap / curvature.max(gap),
        None => line_search(-gap, 1.0, |step| {
            move_to(iterate, segments, |_| step);
            iterate.gradient_calls += segments.len();
            direction.iter().map(|&(block, direction)| dot(&iterate.point.gradient(block), direction)).sum()
        }),
    };
    move_to(iterate, segments, |_| step);
}
