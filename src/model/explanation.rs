//! Why a row got its prediction: Shapley values of its columns, against a baseline row.

use std::collections::BTreeMap;
use std::ops::Range;

use rand::seq::SliceRandom;
use serde::Serialize;

use super::Model;
use crate::Result;
use crate::data::{Dataset, Schema, Target, View};
use crate::error::require;
use crate::graph::Executor;
use crate::kernel::layout::build_tiles;
use crate::kernel::{Buffer, LANES, SparseRows, softmax};
use crate::message::key::EXPLAIN;
use crate::objective::top;
use crate::random::{Purpose, generator};

/// The orders in which a row's columns are switched on. Each is also used backwards, which makes the amounts exact if
/// columns interact only in pairs.
const ORDERS: usize = 4;
/// The rows that go through the network at a time.
const BATCH: usize = 4 * LANES;

/// How a row's columns took one output from its baseline. The amounts and the remainder add up to that distance.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Explanation<'a> {
    /// The predicted number, or the log odds of the predicted class or of the most probable tag.
    pub output: f64,
    /// The same output for the baseline row, which has the mean of each feature in training.
    pub baseline: f64,
    /// The columns that moved the output most, the largest first, each with its signed amount.
    pub reasons: Vec<(&'a str, f64)>,
    /// The sum of the other columns' amounts.
    pub remainder: f64,
}

impl Model {
    /// Measures the baseline row of a table. Other inputs are centred already, or sparse with a baseline of zeros.
    pub(crate) fn measure_baseline(&mut self, train: &Dataset) {
        const MAX_ROWS: usize = 4096;
        let input = &self.schema.input;
        if input.fields().is_empty() && (input.basis.is_none() || input.is_sparse(train.features.view())) {
            return;
        }
        let rows = train.sample(MAX_ROWS);
        let mut means = vec![0.0; input.shape.size()];
        for &row in &rows {
            input.for_each(train.features.view(), row as usize, |channel, value| {
                means[channel] += value / rows.len() as f32
            });
        }
        // A text's baseline is the empty one, and an unused feature must leave no trace of its column.
        let fields = input.field_of_values();
        for ((mean, (raw_index, _)), influence) in means.iter_mut().zip(input.functions()).zip(self.graph.influence()) {
            let is_word = fields[raw_index].is_some_and(|field| field.words.is_some());
            *mean = if is_word || influence == 0.0 { 0.0 } else { half::bf16::from_f32(*mean).to_f32() };
        }
        self.baseline = Some(means).filter(|means| means.iter().all(|mean| mean.is_finite()));
    }
}

#[derive(Clone, Debug)]
pub(super) struct Explainer {
    count: usize,
    names: Vec<String>,
    /// The column of each of the network's inputs, and of each slope of the trend.
    column_of_channels: Vec<usize>,
    column_of_slopes: Vec<usize>,
    /// The baseline row's inputs that are not zero.
    baseline: Vec<(u32, f32)>,
}

/// A column that differs from the baseline.
#[derive(Default)]
struct Player {
    /// Its inputs that differ, with their values in the row.
    inputs: Vec<(u32, f32)>,
    trend: f32,
}

impl Explainer {
    pub fn new(model: &Model, count: usize) -> Result<Self> {
        let input = &model.schema.input;
        require!(input.shape.positions() == 1, "pictures have no columns to name as reasons; leave out {EXPLAIN}");
        require!(model.integers.is_none(), "reasons are computed in `f32`; leave out {EXPLAIN}, or predict in that");
        require!(count > 0, "{EXPLAIN} must be at least 1");
        let columns = input.columns();
        let column_of = |raw_index: usize| columns.partition_point(|column| column.end <= raw_index);
        Ok(Self {
            count,
            names: input.column_names(),
            column_of_channels: input.functions().into_iter().map(|(raw_index, _)| column_of(raw_index)).collect(),
            column_of_slopes: model.schema.target.trend().iter().map(|slope| column_of(slope.raw_index)).collect(),
            baseline: (0..).zip(model.baseline.iter().flatten().copied()).filter(|&(_, mean)| mean != 0.0).collect(),
        })
    }

    /// `outputs` are the row's prediction, less any origins.
    pub fn explain(
        &self,
        schema: &Schema,
        executor: &Executor,
        view: View,
        row: usize,
        outputs: &[f32],
    ) -> Vec<Explanation<'_>> {
        let (columns, players): (Vec<usize>, Vec<Player>) = self.players(schema, view, row).into_iter().unzip();
        let explained: Vec<usize> = match &schema.target {
            Target::Classes { .. } | Target::Tags(_) => top(outputs, 1),
            Target::Several(numbers) => (0..numbers.len()).collect(),
            number => vec![number.output_near(0.5)],
        };
        let game = Game {
            schema,
            executor,
            players: &players,
            explained: &explained,
            is_sparse: schema.input.is_sparse(view),
        };

        let mut amounts = vec![vec![0.0; players.len()]; explained.len()];
        let mut baselines = Vec::new();
        let mut order: Vec<usize> = (0..players.len()).collect();
        // The same orders for every row, so that its reasons do not depend on its place in the file.
        let mut random = generator(0, Purpose::Samples, 0);
        for turn in 0..2 * ORDERS {
            if turn % 2 == 0 {
                order.shuffle(&mut random)
            } else {
                order.reverse()
            }
            let values = game.values_along(&self.baseline, &order);
            for (&player, step) in order.iter().zip(values.windows(2)) {
                for (index, amounts) in amounts.iter_mut().enumerate() {
                    amounts[player] += (step[1][index] - step[0][index]) / (2 * ORDERS) as f64;
                }
            }
            baselines.clone_from(&values[0]);
        }

        let explanation = |((&output, baseline), amounts): ((&usize, f64), Vec<f64>)| {
            let mut reasons: Vec<(&str, f64)> =
                columns.iter().map(|&column| &*self.names[column]).zip(amounts).collect();
            reasons.retain(|&(_, amount)| amount != 0.0);
            reasons.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            reasons.truncate(self.count);
            let output = value_of(&schema.target, outputs, output);
            let remainder = reasons.iter().fold(output - baseline, |rest, (_, amount)| rest - amount);
            Explanation { output, baseline, reasons, remainder }
        };
        explained.iter().zip(baselines).zip(amounts).map(explanation).collect()
    }

    fn players(&self, schema: &Schema, view: View, row: usize) -> BTreeMap<usize, Player> {
        let mut inputs: BTreeMap<u32, [f32; 2]> =
            self.baseline.iter().map(|&(channel, mean)| (channel, [mean, 0.0])).collect();
        schema.input.for_each(view, row, |channel, value| inputs.entry(channel as u32).or_default()[1] = value);
        let mut players = BTreeMap::<usize, Player>::new();
        for (channel, [_, value]) in inputs.into_iter().filter(|(_, [mean, value])| mean != value) {
            players.entry(self.column_of_channels[channel as usize]).or_default().inputs.push((channel, value));
        }
        for (slope, &column) in schema.target.trend().iter().zip(&self.column_of_slopes) {
            players.entry(column).or_default().trend += slope.at(view, row, schema.width());
        }
        players
    }
}

/// What is explained of an output, which is after the link.
fn value_of(target: &Target, outputs: &[f32], output: usize) -> f64 {
    let reference = match target {
        Target::Classes { labels, .. } if labels.len() > 1 => {
            -f64::from(softmax(&mut [&outputs[..output], &outputs[output + 1..]].concat()))
        }
        _ => target.number_of_outputs().nth(output).map_or(0.0, |number| number.origin),
    };
    f64::from(outputs[output]) + reference
}

/// One row, whose columns can be switched from the baseline's values to its own.
struct Game<'a> {
    schema: &'a Schema,
    executor: &'a Executor,
    players: &'a [Player],
    explained: &'a [usize],
    is_sparse: bool,
}

impl Game<'_> {
    /// The explained values at the baseline, and after each player of `order` has joined.
    fn values_along(&self, baseline: &[(u32, f32)], order: &[usize]) -> Vec<Vec<f64>> {
        let target = &self.schema.target;
        let mut current: BTreeMap<u32, f32> = baseline.iter().copied().collect();
        let mut trend = 0.0;
        let mut values = Vec::new();
        let nobody = Player::default();
        let joining: Vec<&Player> =
            [&nobody].into_iter().chain(order.iter().map(|&player| &self.players[player])).collect();
        for players in joining.chunks(BATCH) {
            let mut rows = SparseRows::default();
            for player in players {
                current.extend(player.inputs.iter().copied());
                rows.push(current.iter().map(|(&channel, &value)| (channel, value)));
            }
            for (outputs, player) in self.run(&rows).chunks_mut(target.outputs()).zip(players) {
                trend += player.trend;
                target.link(trend, outputs);
                values.push(self.explained.iter().map(|&output| value_of(target, outputs, output)).collect());
            }
        }
        values
    }

    fn run(&self, rows: &SparseRows) -> Buffer {
        if self.is_sparse && self.executor.plan().reads_flat_input() {
            return self.executor.on_sparse_rows(rows);
        }
        let fill = |tile: &mut [f32], range: Range<usize>| {
            tile.fill(0.0);
            for (lane, row) in range.enumerate() {
                rows.row(row).iter().for_each(|&(channel, value)| tile[channel as usize * LANES + lane] = value);
            }
        };
        self.executor.on_tiles(build_tiles(rows.rows(), self.schema.shape(), fill), rows.rows())
    }
}
