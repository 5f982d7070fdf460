//! Removes unused nodes and inputs for an export, without changing the outputs.

use super::narrow::{keep_input_channels, keep_nodes, read_channels};
use super::{Graph, Plan};
use crate::kernel::Shape;
use crate::spec::{Description, Source};

impl Graph {
    /// Drops the nodes and filters that no edge reads, and edgeless ones whose constant output can become a bias.
    /// `description` must be the one that the graph was planned from, and receives the new widths.
    pub fn prune(&mut self, description: &mut Description) {
        loop {
            let size_before = self.dense_size();
            for index in (0..self.parameters.len()).rev() {
                if self.plan.layers()[index].affine().is_some() {
                    self.remove_unread_nodes(index, description);
                    self.remove_empty_nodes(index, description);
                }
            }
            if self.dense_size() == size_before {
                return;
            }
        }
    }

    /// Drops the inputs that no edge reads, if only linear layers read the input. Returns the kept inputs' indices.
    pub fn prune_inputs(&mut self, description: &Description) -> Vec<usize> {
        let size = self.plan.input().size();
        if !self.plan.reads_flat_input() {
            return (0..size).collect();
        }
        let readers: Vec<usize> = self.plan.readers(Source::Input).collect();
        let kept = self.keep_read_channels(&readers, size);
        self.plan = Plan::new(description, Shape::flat(kept.len()), self.plan.last().output.size())
            .expect("linear layers take any input");
        kept
    }

    fn remove_unread_nodes(&mut self, index: usize, description: &mut Description) {
        let tied = self.plan.tied_channels(Source::Layer(index));
        if tied.contains(&Source::Input) || tied.contains(&Source::Layer(self.parameters.len() - 1)) {
            return;
        }
        let readers = tied.iter().flat_map(|&source| self.plan.readers(source));
        let readers: Vec<usize> = readers.filter(|&reader| self.plan.layers()[reader].affine().is_some()).collect();
        let kept = self.keep_read_channels(&readers, self.plan.layers()[index].output.channels);
        let layers: Vec<usize> =
            (0..self.parameters.len()).filter(|&layer| tied.contains(&Source::Layer(layer))).collect();
        layers.iter().for_each(|&layer| keep_nodes(&mut self.parameters[layer], &kept));
        self.set_width(&layers, kept.len(), description);
    }

    /// Narrows `readers` to the channels that any of them reads, or to channel 0 if none. Returns the kept channels.
    fn keep_read_channels(&mut self, readers: &[usize], channels: usize) -> Vec<usize> {
        let weights = readers.iter().filter_map(|&reader| self.parameters[reader].weights.as_ref());
        let is_read: Vec<Vec<bool>> = weights.map(|weights| read_channels(weights, channels)).collect();
        let mut kept: Vec<usize> = (0..channels).filter(|&channel| is_read.iter().any(|read| read[channel])).collect();
        kept.resize(kept.len().max(1), 0);
        for &reader in readers {
            keep_input_channels(&mut self.parameters[reader], &kept, &vec![0.0; channels]);
        }
        kept
    }
}

impl Plan {
    /// The values that share their channel numbering with `source`, because no weights lie between them.
    fn tied_channels(&self, source: Source) -> Vec<Source> {
        let mut tied = vec![source];
        loop {
            let count_before = tied.len();
            for (index, layer) in self.layers().iter().enumerate().filter(|(_, layer)| layer.affine().is_none()) {
                let ends = [&layer.sources[..], &[Source::Layer(index)]].concat();
                if ends.iter().any(|end| tied.contains(end)) {
                    for end in ends {
                        tied.extend(Some(end).filter(|end| !tied.contains(end)));
                    }
                }
            }
            if tied.len() == count_before {
                return tied;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Executor, Layer, Weights};
    use crate::kernel::layout::tile;
    use crate::random::{Purpose, generator};
    use crate::testing::assert_close;

    /// The widths of the input and the layers after pruning. `has_edge(layer, node, channel)` defines the edges.
    fn widths_after_pruning(layers: &str, has_edge: impl Fn(&str, usize, usize) -> bool) -> Vec<usize> {
        let mut description = Description::from_toml(&format!("layers = [{layers}]")).unwrap();
        let shape = Shape::from([3, 4, 4]);
        let plan = Plan::new(&description, shape, 1).unwrap();
        let thinned = |layer: &Layer| {
            let mut parameters = layer.op.start(true, &mut generator(0, Purpose::Weights, 0));
            let area = layer.fan_in() / layer.input.channels;
            let is_edge = |at: &usize| has_edge(&layer.spec.name, at / layer.fan_in(), at % layer.fan_in() / area);
            let edges: Vec<usize> = (0..layer.weight_count()).filter(is_edge).collect();
            parameters.weights = parameters.weights.map(|all| Weights::Sparse(all.into_csr().select(&edges)));
            parameters
        };
        let whole = Graph { parameters: plan.layers().iter().map(thinned).collect(), plan };
        let mut pruned = whole.clone();
        pruned.prune(&mut description);
        let kept = pruned.prune_inputs(&description);

        let row: Vec<f32> = (0..shape.size()).map(|at| (at as f32).sin()).collect();
        let kept_row: Vec<f32> = kept.iter().map(|&at| row[at]).collect();
        let outputs = |graph: &Graph, row| Executor::new(graph).on_tiles(tile(row, graph.plan.input()), 1);
        assert_close(&outputs(&pruned, &kept_row), &outputs(&whole, &row), 1e-5);
        [kept.len()].into_iter().chain(pruned.summary().iter().map(|layer| layer.nodes)).collect()
    }

    #[test]
    fn constant_and_unread_nodes_are_removed() {
        let layers = "{ type = 'linear', outputs = 3, activation = 'tanh' },
            { type = 'linear', outputs = 4, activation = 'sigmoid' },
            { type = 'linear' }";
        let diagonal = |layer: &str, node, channel| if layer == "fc3" { channel != 1 } else { node == channel };
        assert_eq!(widths_after_pruning(layers, diagonal), [32, 2, 2, 1]);
        assert_eq!(widths_after_pruning(layers, |_, _, _| false), [1, 1, 1, 1]);
    }

    #[test]
    fn filters_joined_by_an_add_layer_are_removed_together() {
        let layers = "{ type = 'conv', outputs = 6, kernel = 1 },
            { name = 'trunk', type = 'batch-norm', activation = 'tanh' },
            { type = 'conv', outputs = 6, kernel = 3, padding = 1 },
            { type = 'add', with = 'trunk' },
            { type = 'max-pool', kernel = 2 },
            { type = 'linear' }";
        let has_edge = |layer: &str, _, channel| match layer {
            "conv2" => channel == 5,
            "fc1" => channel < 2,
            _ => true,
        };
        assert_eq!(widths_after_pruning(layers, has_edge), [48, 3, 3, 1]);
    }
}
