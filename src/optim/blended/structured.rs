//! The blended step for a layer in one group ball or nuclear ball.

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, TensorData};

use crate::fw::blended::{BETA1, BETA2, Rate, mean_square, moving_edges, rate_scale, running_mean, saliency};
use crate::fw::rewire::Schedule;
use crate::fw::structured::{Factors, project_rows, row_lengths};
use crate::fw::vector::{is_zero, largest};
use crate::spec::Budget;

/// The optimizer state of a layer with a node or rank budget.
#[derive(Clone, Debug)]
pub(super) struct Structure {
    pub step: usize,
    /// The nodes or the rank before the first step.
    start: usize,
    momentum: Vec<f32>,
    /// One for each node.
    second_moment: Vec<f32>,
    /// The right factor of a layer of low rank. Empty for a group ball.
    right: Vec<f32>,
}

/// The budget and the ball that a layer must end in.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub budget: Budget,
    pub radius: f32,
    pub fan_in: usize,
}

impl Target {
    /// A layer learns better from a higher rank than it may keep, but a higher rank costs time.
    fn start_rank(self, rank: usize, nodes: usize) -> usize {
        rank.saturating_mul(2).min(nodes).min(self.fan_in)
    }

    /// Brings weights into the ball, at the rank that training starts from.
    pub fn start(self, weights: &mut Vec<f32>) {
        match self.budget {
            Budget::Nodes(_) => project_rows(weights, self.fan_in, self.radius),
            Budget::Rank(rank) => {
                let rank = self.start_rank(rank, weights.len() / self.fan_in);
                *weights = Factors::of(weights, self.fan_in, rank).product_within(self.radius);
            }
        }
    }
}

impl Structure {
    pub fn new(target: Target, weights: &[f32]) -> Self {
        let nodes = weights.len() / target.fan_in;
        let (start, right) = match target.budget {
            Budget::Nodes(_) => (weights.chunks(target.fan_in).filter(|row| !is_zero(row)).count(), Vec::new()),
            Budget::Rank(rank) => {
                let start = target.start_rank(rank, nodes);
                (start, Factors::of(weights, target.fan_in, start).right)
            }
        };
        Self { step: 0, start, momentum: vec![0.0; weights.len()], second_moment: vec![0.0; nodes], right }
    }

    pub fn advance(&mut self, target: Target, schedule: Schedule, rate: Rate, weights: &mut [f32], gradient: &[f32]) {
        let Target { budget, radius, fan_in } = target;
        self.step += 1;
        self.descend(target, rate, weights, gradient);
        let round = schedule.round(self.step, self.start, budget.count().min(self.start));
        match budget {
            Budget::Nodes(_) => {
                if let Some(round) = round {
                    self.keep_nodes(weights, fan_in, round.budget);
                }
                project_rows(weights, fan_in, radius);
            }
            Budget::Rank(_) => {
                let mut factors = Factors::near(weights, fan_in, &self.right);
                if let Some(round) = round {
                    factors.keep_longest(round.budget);
                }
                weights.copy_from_slice(&factors.product_within(radius));
                self.right = factors.right;
            }
        }
    }

    /// A momentum step. A node that a group ball has emptied stays empty.
    fn descend(&mut self, target: Target, rate: Rate, weights: &mut [f32], gradient: &[f32]) {
        let fan_in = target.fan_in;
        let rows = weights.chunks_mut(fan_in).zip(self.momentum.chunks_mut(fan_in)).zip(gradient.chunks(fan_in));
        for (((weights, momentum), gradient), second_moment) in rows.zip(&mut self.second_moment) {
            if matches!(target.budget, Budget::Nodes(_)) && is_zero(weights) {
                continue;
            }
            *second_moment = running_mean(*second_moment, mean_square(gradient), BETA2);
            let rate = rate.times(rate_scale(moving_edges(gradient))).step_size(*second_moment);
            for ((weight, momentum), &gradient) in weights.iter_mut().zip(momentum).zip(gradient) {
                *momentum = running_mean(*momentum, gradient, BETA1);
                *weight -= rate * *momentum;
            }
        }
    }

    fn keep_nodes(&self, weights: &mut [f32], fan_in: usize, count: usize) {
        let strength = |(length, &second_moment): (f32, &f32)| length * saliency(second_moment);
        let strengths: Vec<f32> =
            row_lengths(weights, fan_in).into_iter().zip(&self.second_moment).map(strength).collect();
        let kept = largest(&strengths, count);
        for (node, row) in weights.chunks_mut(fan_in).enumerate() {
            if kept.binary_search(&node).is_err() {
                row.fill(0.0);
            }
        }
    }
}

impl RecordState for Structure {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, "step", self.step.into());
        out.push_scalar(prefix, "start_count", self.start.into());
        let vectors = [("momentum", &self.momentum), ("second_moment", &self.second_moment), ("right", &self.right)];
        for (name, values) in vectors.into_iter().filter(|(_, values)| !values.is_empty()) {
            out.push_tensor(prefix, name, TensorData::new(values.clone(), [values.len()]));
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, _: &Device) -> Option<Self> {
        let mut count = |name| usize::try_from(source.take_scalar(prefix, name)?).ok();
        let step = count("step")?;
        let start = count("start_count")?;
        let mut vector = |name| source.take_tensor(prefix, name)?.try_to_vec::<f32>().ok();
        let momentum = vector("momentum")?;
        let second_moment = vector("second_moment")?;
        Some(Self { step, start, momentum, second_moment, right: vector("right").unwrap_or_default() })
    }
}
