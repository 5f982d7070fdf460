//! Shrinks a trained graph as far as its zeros allow.

use super::ops::Op;
use super::{Graph, Parameters, Plan, Weights};
use crate::kernel::Csr;
use crate::spec::{Constraint, Description};

impl Graph {
    /// Drops zero edges and the nodes that a group ball emptied, and splits low-rank layers. Outputs do not change.
    /// `description` must be the one that the graph was planned from, and receives the new widths.
    pub fn compact(&mut self, description: &mut Description) {
        for parameters in &mut self.parameters {
            if let Some(Weights::Sparse(csr)) = &mut parameters.weights {
                *csr = csr.without_zeros();
            }
        }
        for index in 0..self.parameters.len() {
            if matches!(self.plan.layers()[index].spec.set, Some(Constraint::GroupL1)) {
                self.remove_empty_nodes(index, description);
            }
        }
        self.factorise(description);
    }

    /// Replans the graph, with `width` nodes in each of `layers` that has weights.
    pub(super) fn set_width(&mut self, layers: &[usize], width: usize, description: &mut Description) {
        for planned in layers.iter().map(|&index| &self.plan.layers()[index]).filter(|layer| layer.affine().is_some()) {
            let narrowed = description.layers.iter_mut().filter(|layer| layer.name == planned.spec.name);
            narrowed.for_each(|layer| layer.outputs = Some(width));
        }
        self.plan = Plan::new(description, self.plan.input(), self.plan.last().output.size())
            .expect("a narrower layer fits where the wider one did");
    }

    /// Removes nodes without edges. Their constant outputs move into the bias of the next layer with weights.
    pub(super) fn remove_empty_nodes(&mut self, first: usize, description: &mut Description) {
        let Some((path, reader)) = self.plan.path_to_next_weights(first) else { return };
        let reader_op = *self.plan.layers()[reader].affine().expect("the path ends at weights");
        let weights_of = |index: usize| self.parameters[index].weights.as_ref().expect("both ends have weights");
        let weights = weights_of(first);
        let constants = self.outputs_of_empty_nodes(&path);

        // At a padded border, a constant channel does not act as a bias.
        let absorbs_constants = reader_op.has_bias && reader_op.padding == 0;
        let is_read = read_channels(weights_of(reader), weights.nodes());
        let is_needed = |&node: &usize| {
            let is_empty = weights.edge_values(node).is_empty();
            !is_empty || (is_read[node] && constants[node] != 0.0 && !absorbs_constants)
        };
        let kept: Vec<usize> = (0..weights.nodes()).filter(is_needed).collect();
        if kept.is_empty() {
            return;
        }
        for index in path {
            keep_nodes(&mut self.parameters[index], &kept);
        }
        keep_input_channels(&mut self.parameters[reader], &kept, &constants);
        self.set_width(&[first], kept.len(), description);
    }

    /// The constant that each node of the path's first layer would give at the path's end, if the node had no edges.
    fn outputs_of_empty_nodes(&self, path: &[usize]) -> Vec<f32> {
        let nodes = self.plan.layers()[path[0]].output.channels;
        let mut constants = self.parameters[path[0]].bias.clone().unwrap_or_else(|| vec![0.0; nodes]);
        for &index in path {
            let layer = &self.plan.layers()[index];
            if let Op::BatchNorm(op) = &layer.op {
                let norm = op.prepare(&self.parameters[index]);
                for (channel, constant) in constants.iter_mut().enumerate() {
                    let (slope, intercept) = norm.line(channel);
                    *constant = slope * *constant + intercept;
                }
            }
            if let Some(activation) = layer.spec.activation {
                activation.apply(&mut constants);
            }
        }
        constants
    }
}

/// For each input channel, whether any non-zero weight reads it.
pub(super) fn read_channels(weights: &Weights, channels: usize) -> Vec<bool> {
    let inputs_per_channel = weights.fan_in() / channels;
    let mut is_read = vec![false; channels];
    for &input in weights.to_csr().without_zeros().support.inputs() {
        is_read[input as usize / inputs_per_channel] = true;
    }
    is_read
}

pub(super) fn keep_nodes(parameters: &mut Parameters, kept: &[usize]) {
    let Parameters { weights, scale, bias, moments } = parameters;
    if let Some(weights) = weights {
        let csr = weights.to_csr();
        *weights = Weights::Sparse(Csr::from_rows(weights.fan_in(), kept.iter().map(|&node| csr.row(node))));
    }
    let statistics = moments.iter_mut().flat_map(|moments| [&mut moments.mean, &mut moments.variance]);
    for vector in scale.iter_mut().chain(bias).chain(statistics) {
        *vector = kept.iter().map(|&node| vector[node]).collect();
    }
}

/// Renumbers the edges from the `kept` channels. Edges from other channels become bias, using `constants[channel]`.
pub(super) fn keep_input_channels(parameters: &mut Parameters, kept: &[usize], constants: &[f32]) {
    let Some(old) = parameters.weights.take().map(Weights::into_csr) else { return };
    let area = old.support.fan_in() / constants.len();
    let row = |node: usize| {
        let mut edges = Vec::new();
        for (input, weight) in old.row(node) {
            let channel = input as usize / area;
            let position = input as usize % area;
            if let Ok(new_channel) = kept.binary_search(&channel) {
                edges.push(((new_channel * area + position) as u32, weight));
            } else if let Some(bias) = &mut parameters.bias {
                bias[node] += weight * constants[channel];
            }
        }
        edges
    };
    let narrowed = Csr::from_rows(kept.len() * area, (0..old.support.nodes()).map(row));
    parameters.weights = Some(Weights::Sparse(narrowed));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Executor, Layer};
    use crate::kernel::layout::tile;
    use crate::random::{Purpose, generator};
    use crate::testing::assert_close;

    /// The widths after compacting a network in which the even nodes of the constrained layers are empty.
    fn widths_after_compacting(layers: &str) -> Vec<usize> {
        let layers = layers.replace("GROUP", "constrained = true, set = 'group-l1'");
        let mut description = Description::from_toml(&format!("layers = [{layers}]")).unwrap();
        let shape = [2, 5, 5].into();
        let plan = Plan::new(&description, shape, 1).unwrap();
        let odd_nodes_only = |layer: &Layer| {
            let mut parameters = layer.op.start(true, &mut generator(0, Purpose::Weights, 0));
            if layer.spec.is_constrained() {
                let edges: Vec<usize> =
                    (0..layer.weight_count()).filter(|edge| edge / layer.fan_in() % 2 == 1).collect();
                parameters.weights = parameters.weights.map(|all| Weights::Sparse(all.into_csr().select(&edges)));
            }
            parameters
        };
        let wide = Graph { parameters: plan.layers().iter().map(odd_nodes_only).collect(), plan };
        let mut narrow = wide.clone();
        narrow.compact(&mut description);

        let rows: Vec<f32> = (0..3 * 50).map(|at| (at as f32).sin()).collect();
        let outputs = |graph: &Graph| Executor::new(graph).on_tiles(tile(&rows, shape), 3);
        assert_close(&outputs(&narrow), &outputs(&wide), 1e-5);
        narrow.summary().iter().map(|layer| layer.nodes).collect()
    }

    #[test]
    fn empty_filters_and_nodes_are_removed_without_changing_the_outputs() {
        let layers = "{ type = 'conv', outputs = 6, kernel = 2, GROUP },
            { type = 'batch-norm', activation = 'tanh' },
            { type = 'max-pool', kernel = 2 },
            { type = 'linear', outputs = 8, activation = 'sigmoid', GROUP },
            { type = 'linear' }";
        assert_eq!(widths_after_compacting(layers), [3, 4, 1]);
    }

    #[test]
    fn nodes_that_feed_an_add_layer_are_kept() {
        let layers = "{ type = 'linear', outputs = 6, GROUP },
            { type = 'linear', outputs = 8, activation = 'tanh', GROUP },
            { type = 'linear', outputs = 6, GROUP },
            { type = 'add', with = 'fc1' },
            { type = 'linear' }";
        assert_eq!(widths_after_compacting(layers), [6, 4, 6, 1]);
    }
}
