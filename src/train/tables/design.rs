//! The default network for a table, and its recipe. `docs/accuracy.md` says how the figures were chosen.

use crate::Result;
use crate::data::Data;
use crate::spec::{Description, Recipe};
use crate::train::{Method, defaults};

/// The nodes of a member in each of its two hidden layers.
const WIDTH: usize = 128;
/// A node's edges on average. In the first layer, many inputs get more.
const EDGES: usize = 16;
const INPUTS_PER_EDGE: usize = 200;
/// The second layer's radius, over the first's.
pub(super) const SECOND_RADIUS: f64 = 0.75;
const EPOCHS: usize = 30;
/// A smaller ball takes smaller steps.
const RATE_PER_RADIUS: f64 = 0.0025;
/// It keeps a network that fits its training rows from becoming sure of itself.
const SMOOTHING: f64 = 0.02;

#[derive(Clone)]
pub(super) struct Design {
    radius: f64,
    /// A trial run is smaller and shorter.
    is_trial: bool,
    /// The user's settings.
    given: Recipe,
}

impl Design {
    pub fn new(radius: f64, given: &Recipe) -> Self {
        Self { radius, is_trial: false, given: given.clone() }
    }

    /// It heeds only settings that are the same in a resolved config, so a resumed run chooses the same columns.
    pub fn to_rank_columns(given: &Recipe) -> Self {
        Self::new(3.0, &Recipe { max_steps: given.max_steps, class_weight: given.class_weight, ..Recipe::default() })
    }

    pub fn on_trial(&self) -> Self {
        Self { is_trial: true, ..self.clone() }
    }

    fn members(&self) -> usize {
        if self.is_trial { 2 } else { 4 }
    }

    pub fn description(&self, data: &Data) -> Result<Description> {
        let inputs = data.schema.shape().size();
        let first_edges = (inputs / INPUTS_PER_EDGE).clamp(EDGES, 8 * EDGES);
        let nodes = self.members() * WIDTH;
        let mut layers = defaults::perceptron(&[nodes; 2]);
        let settings = [(self.radius, first_edges, inputs), (SECOND_RADIUS * self.radius, EDGES, nodes)];
        for (layer, (radius, edges, fan_in)) in layers.iter_mut().zip(settings) {
            layer.radius = Some(radius);
            layer.sparsity = Some(1.0 - edges.min(fan_in) as f64 / fan_in as f64);
        }
        let mut description = Description::new("table", layers)?;
        description.recipes.insert(Method::Blended.to_string(), self.recipe(data));
        Ok(description)
    }

    fn recipe(&self, data: &Data) -> Recipe {
        let Recipe { epochs, max_steps, batch_size, learning_rate, class_weight, .. } = self.given;
        let rows = data.train.rows();
        let batch_size = batch_size.unwrap_or((rows / 20).next_multiple_of(16).clamp(16, 256));
        let per_epoch = rows.div_ceil(batch_size);
        let usual_steps = (EPOCHS * per_epoch).clamp(600, 20_000);
        let run_steps = epochs.map_or(usual_steps, |epochs| epochs * per_epoch).min(max_steps.unwrap_or(usize::MAX));
        let steps = if self.is_trial { (3 * run_steps.min(usual_steps)).div_ceil(5) } else { run_steps };
        Recipe {
            epochs: Some(steps.div_ceil(per_epoch)),
            max_steps: self.is_trial.then_some(steps),
            batch_size: Some(batch_size),
            learning_rate: learning_rate.or(Some(RATE_PER_RADIUS * self.radius)),
            oracle_interval: Some(defaults::oracle_interval(steps, 25)),
            members: Some(self.members()),
            class_weight,
            label_smoothing: data.schema.labels().map(|_| SMOOTHING),
            ..Recipe::default()
        }
    }
}
