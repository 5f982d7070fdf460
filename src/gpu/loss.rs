//! Each row's loss, and its gradient.

use cubecl::prelude::*;

use super::team::{Team, Teams};
use super::{Buffer, Gpu, HUGE, QUAD, Quad, padded, quads};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    CrossEntropy,
    SquaredError,
    /// The network outputs the logarithm of the prediction.
    PoissonDeviance,
}

/// The targets of a batch.
#[derive(Clone)]
pub struct Targets {
    kind: Kind,
    rows: usize,
    /// The rows' targets, the rows' weights and the classes' label smoothing, concatenated for a single upload.
    values: Buffer,
    /// The probability that label smoothing leaves to the true class.
    rest: f32,
}

impl Targets {
    /// Each row's loss is multiplied by its weight. `smoothing` is the fraction of every label that each class gets.
    pub fn new(gpu: &Gpu, kind: Kind, targets: &[f32], weights: &[f32], smoothing: &[f32]) -> Self {
        let rows = targets.len();
        let padding = &[0.0; QUAD][..padded(rows) - rows];
        let values = gpu.upload(&[targets, padding, weights, padding, smoothing].concat());
        Self { kind, rows, values, rest: 1.0 - smoothing.iter().sum::<f32>() }
    }

    /// The loss of each row, padded with zeros to a whole quad.
    pub fn losses(&self, outputs: &Buffer) -> Buffer {
        let losses = outputs.gpu().stale(padded(self.rows));
        self.launch(outputs, &losses, None);
        losses
    }

    /// The gradient of the outputs, given the gradient `delta` of the [`losses`](Self::losses).
    pub fn gradient(&self, outputs: &Buffer, delta: &Buffer) -> Buffer {
        let gradient = outputs.gpu().stale(outputs.len());
        self.launch(outputs, delta, Some(&gradient));
        gradient
    }

    fn launch(&self, outputs: &Buffer, losses: &Buffer, gradient: Option<&Buffer>) {
        const CLASSES_PER_THREAD: usize = 16;
        let teams = Teams::interleaved(outputs.len() / padded(self.rows) / CLASSES_PER_THREAD);
        let (count, dim) = teams.grid(quads(self.rows));
        let gradient = gradient.map(Buffer::quads).into();
        let Self { kind, ref values, rest, .. } = *self;
        loss::launch(
            outputs.client(),
            count,
            dim,
            outputs.quads(),
            values.arg(),
            losses.quads(),
            gradient,
            rest,
            kind,
            teams,
        );
    }
}

/// Writes `losses`, or `gradient` if that is given. In the second case `losses` is an input: the losses' gradient.
#[cube(launch)]
fn loss(
    outputs: &[Quad],
    targets: &[f32],
    losses: &mut [Quad],
    gradient: ComptimeOption<&mut [Quad]>,
    rest: f32,
    #[comptime] kind: Kind,
    #[comptime] teams: Teams,
) {
    let quads = losses.len();
    let width = outputs.len() / quads;
    let mut team = Team::new(quads, teams);
    let quad = team.task;
    let target = quad_at(targets, quad);
    let weight = quad_at(targets, quads + quad);
    let smoothing = 2 * quads * QUAD;

    let output = outputs[quad];
    let mut log_normaliser = Quad::new(0.0);
    let row_loss = match kind {
        Kind::SquaredError => (output - target) * (output - target),
        Kind::PoissonDeviance => {
            let minimum = target - target * max(target, Quad::new(f32::MIN_POSITIVE)).ln();
            Quad::new(2.0) * (output.exp() - output * target - minimum)
        }
        Kind::CrossEntropy => {
            let mut largest = Quad::new(-HUGE);
            let mut expected = Quad::new(0.0);
            for class in range_stepped(team.member, width, teams.size) {
                let logit = outputs[class * quads + quad];
                largest = max(largest, logit);
                expected += logit * label(target, class, targets[smoothing + class], rest);
            }
            largest = team.maximum(largest);
            let mut sum = Quad::new(0.0);
            for class in range_stepped(team.member, width, teams.size) {
                sum += (outputs[class * quads + quad] - largest).exp();
            }
            log_normaliser = largest + team.sum(sum).ln();
            log_normaliser - team.sum(expected)
        }
    };

    #[comptime]
    match gradient {
        ComptimeOption::None => {
            if team.is_leader() {
                losses[quad] = weighted(row_loss, weight);
            }
        }
        ComptimeOption::Some(gradient) => {
            for class in range_stepped(team.member, width, teams.size) {
                let slope = match kind {
                    Kind::SquaredError => Quad::new(2.0) * (output - target),
                    Kind::PoissonDeviance => Quad::new(2.0) * (output.exp() - target),
                    Kind::CrossEntropy => {
                        let probability = (outputs[class * quads + quad] - log_normaliser).exp();
                        probability - label(target, class, targets[smoothing + class], rest)
                    }
                };
                gradient[class * quads + quad] = weighted(slope * losses[quad], weight);
            }
        }
    }
}

/// The smoothed label of `class`, for rows whose classes are `target`.
#[cube]
fn label(target: Quad, class: usize, smoothing: f32, rest: f32) -> Quad {
    let is_right = target.equal(&Quad::new(f32::cast_from(class)));
    select_many(is_right, Quad::new(rest + smoothing), Quad::new(smoothing))
}

/// A row of weight zero gives zero, even if its value has overflowed.
#[cube]
fn weighted(value: Quad, weight: Quad) -> Quad {
    select_many(weight.equal(&Quad::new(0.0)), Quad::new(0.0), value * weight)
}

#[cube]
fn quad_at(values: &[f32], quad: usize) -> Quad {
    let mut result = Quad::new(0.0);
    #[unroll]
    for lane in 0..QUAD {
        result.insert(lane, values[quad * QUAD + lane]);
    }
    result
}
