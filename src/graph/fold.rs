//! Batch norm folding: in prediction a batch norm is affine per channel, so the preceding weights can absorb it.

use super::ops::Op;
use super::{Graph, Parameters, Plan};
use crate::spec::{Activation, LayerSpec, Source};

/// A batch norm that can be folded, and the layers that absorb it.
struct Fold {
    norm: usize,
    /// The norm's source: the layer with the weights, or a max pool after that layer.
    source: usize,
    affine: usize,
    slopes: Vec<f32>,
    intercepts: Vec<f32>,
}

impl Graph {
    /// An equivalent graph with its batch norms folded where possible. For prediction only: do not save it.
    pub fn folded(&self) -> Self {
        let mut graph = self.clone();
        // Go backwards, since a fold renumbers the later layers.
        for norm in (0..self.parameters.len()).rev() {
            if let Some(fold) = graph.fold_of(norm) {
                graph = graph.after(&fold);
            }
        }
        graph
    }

    fn fold_of(&self, norm: usize) -> Option<Fold> {
        let layers = self.plan.layers();
        let Op::BatchNorm(op) = &layers[norm].op else { return None };
        let prepared = op.prepare(&self.parameters[norm]);
        let (slopes, intercepts): (Vec<f32>, _) = (0..op.shape.channels).map(|channel| prepared.line(channel)).unzip();

        let source = self.exclusive_source(norm)?;
        // A negative slope would turn the maximum into the minimum.
        let passes_pool = layers[source].is_max_pool() && slopes.iter().all(|&slope| slope >= 0.0);
        let affine = if passes_pool { self.exclusive_source(source)? } else { source };
        layers[affine].affine().map(|_| Fold { norm, source, affine, slopes, intercepts })
    }

    /// The layer that feeds `reader`, if that layer has no other reader and no activation.
    fn exclusive_source(&self, reader: usize) -> Option<usize> {
        let source @ Source::Layer(index) = self.plan.layers()[reader].sources[0] else { return None };
        let is_exclusive = self.plan.readers(source).count() == 1;
        (is_exclusive && self.plan.layers()[index].spec.activation.is_none()).then_some(index)
    }

    fn after(self, fold: &Fold) -> Self {
        let Self { plan, mut parameters } = self;
        let Parameters { weights, bias, .. } = &mut parameters[fold.affine];
        let old_bias = |node: usize| bias.as_ref().map_or(0.0, |bias| bias[node]);
        let new_bias = |node: usize| fold.slopes[node] * old_bias(node) + fold.intercepts[node];
        *bias = Some((0..fold.slopes.len()).map(new_bias).collect());
        *weights = weights.as_ref().map(|weights| weights.scaled(&fold.slopes));
        parameters.remove(fold.norm);
        Self { plan: plan_after(&plan, fold), parameters }
    }
}

fn plan_after(plan: &Plan, fold: &Fold) -> Plan {
    let mut specs: Vec<LayerSpec> = plan.layers().iter().map(|layer| layer.spec.clone()).collect();
    let activation = specs[fold.norm].activation;
    // A ReLU commutes with the max pool, and costs nothing before it.
    let activated = if activation == Some(Activation::Relu) { fold.affine } else { fold.source };
    specs[activated].activation = activation;
    specs[fold.affine].bias = Some(true);

    let renumbered = |&source: &Source| match source {
        Source::Layer(index) if index == fold.norm => Source::Layer(fold.source),
        Source::Layer(index) if index > fold.norm => Source::Layer(index - 1),
        earlier => earlier,
    };
    let kept = (0..specs.len()).filter(|&index| index != fold.norm);
    let wired = kept.map(|index| (&specs[index], plan.layers()[index].sources.iter().map(renumbered).collect()));
    Plan::of_wired(wired, plan.input(), plan.last().output.size()).expect("a norm changes no shape")
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::graph::{Executor, Layer, Weights};
    use crate::kernel::Shape;
    use crate::kernel::layout::tile;
    use crate::kernel::norm::Moments;
    use crate::random::{Purpose, generator};
    use crate::spec::Description;
    use crate::testing::assert_close;

    /// The names of the layers left after folding. Checks that the outputs do not change.
    fn after_folding(layers: &str, scales: std::ops::Range<f32>) -> String {
        let shape = Shape::from([2, 6, 6]);
        let plan = Plan::new(&Description::from_toml(&format!("layers = [{layers}]")).unwrap(), shape, 3).unwrap();
        let random = &mut generator(0, Purpose::Weights, 0);
        let trained = |layer: &Layer| {
            let mut parameters = layer.op.start(true, random);
            let mut draw = |range: std::ops::Range<f32>| -> Vec<f32> {
                (0..layer.output.channels).map(|_| random.random_range(range.clone())).collect()
            };
            if parameters.moments.is_some() {
                parameters.moments = Some(Moments { mean: draw(-1.0..1.0), variance: draw(0.1..2.0) });
                parameters.scale = Some(draw(scales.clone()));
                parameters.bias = Some(draw(-1.0..1.0));
            } else if layer.spec.padding.is_some() {
                parameters.weights = parameters.weights.as_ref().map(|weights: &Weights| weights.largest(0.6));
            }
            parameters
        };
        let graph = Graph { parameters: plan.layers().iter().map(trained).collect(), plan };
        let folded = graph.folded();

        let rows: Vec<f32> = (0..5 * shape.size()).map(|at| (at as f32).sin()).collect();
        let outputs = |graph: &Graph| Executor::new(graph).on_tiles(tile(&rows, shape), 5);
        assert_close(&outputs(&folded), &outputs(&graph), 1e-5);
        folded.layers().map(|(layer, _)| layer.spec.name.as_str()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn norms_fold_into_filters_and_nodes_and_their_readers_follow() {
        let layers = "{ type = 'conv', outputs = 4, kernel = 3, padding = 1, bias = false },
            { type = 'batch-norm', activation = 'gelu' },
            { type = 'conv', outputs = 4, kernel = 1 },
            { type = 'batch-norm', activation = 'relu' },
            { type = 'add', with = 'norm1' },
            { type = 'linear', outputs = 3 },
            { type = 'batch-norm' }";
        assert_eq!(after_folding(layers, -2.0..2.0), "conv1 conv2 add1 fc1");
    }

    #[test]
    fn only_a_norm_with_positive_slopes_folds_through_a_max_pool() {
        for activation in ["relu", "gelu"] {
            let layers = format!(
                "{{ type = 'conv', outputs = 8, kernel = 3, padding = 1 }}, {{ type = 'max-pool', kernel = 2 }},
                {{ type = 'batch-norm', activation = '{activation}' }}, {{ type = 'linear' }}"
            );
            assert_eq!(after_folding(&layers, 0.1..2.0), "conv1 pool1 fc1");
            assert_eq!(after_folding(&layers, -2.0..1.0), "conv1 pool1 norm1 fc1");
        }
    }

    #[test]
    fn a_norm_stays_after_the_input_an_activation_or_a_layer_with_another_reader() {
        let layers = "{ type = 'batch-norm' },
            { type = 'conv', outputs = 4, kernel = 1, activation = 'relu' },
            { type = 'batch-norm' },
            { type = 'conv', outputs = 4, kernel = 1 },
            { type = 'batch-norm' },
            { type = 'add', with = 'conv2' },
            { type = 'linear' }";
        assert_eq!(after_folding(layers, 0.1..2.0), "norm1 conv1 norm2 conv2 norm3 add1 fc1");
    }
}
