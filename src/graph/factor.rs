//! Replaces a low-rank layer by two thin layers.

use std::collections::HashMap;

use super::{Graph, Layer, Parameters, Plan, Weights};
use crate::fw::structured::Factors;
use crate::spec::{Description, Kind, LayerSpec};

impl Graph {
    /// Splits each layer that has reached its `rank`, if the factors are smaller, without changing the outputs.
    /// `description` must be the one that the graph was planned from, and receives the new layers.
    pub(super) fn factorise(&mut self, description: &mut Description) {
        for layer in self.plan.clone().layers() {
            let Some((_, parameters)) = self.layers().find(|(other, _)| other.spec.name == layer.spec.name) else {
                continue;
            };
            let Some(factors) = smaller_factors(layer, parameters) else { continue };
            let [first, second] = two_layers(&layer.spec, factors.rank(), description);
            let first_parameters =
                Parameters { weights: Some(Weights::dense(&*factors.right, layer.fan_in())), ..Parameters::default() };
            let second_parameters =
                Parameters { weights: Some(Weights::dense(factors.left(), factors.rank())), ..parameters.clone() };

            let mut by_name: HashMap<String, Parameters> =
                self.layers().map(|(layer, parameters)| (layer.spec.name.clone(), parameters.clone())).collect();
            by_name.insert(first.name.clone(), first_parameters);
            by_name.insert(second.name.clone(), second_parameters);
            // The network may already have the maximum number of layers.
            let Ok(longer) = description.with_layer_replaced(&layer.spec.name, [first, second]) else { return };
            *description = longer;
            self.plan = Plan::new(description, self.plan.input(), self.plan.last().output.size())
                .expect("the factors fit where their product did");
            self.parameters = self.plan.layers().iter().map(|layer| by_name[&layer.spec.name].clone()).collect();
        }
    }
}

fn smaller_factors(layer: &Layer, parameters: &Parameters) -> Option<Factors> {
    let rank = layer.spec.rank?;
    let factors = Factors::exactly(&parameters.weights.as_ref()?.to_dense(), layer.fan_in(), rank)?;
    let stored = factors.rank() * (layer.output.channels + layer.fan_in());
    (1..layer.weight_count()).contains(&stored).then_some(factors)
}

/// The first layer keeps the window and the constraint. The second keeps the name, the bias and the activation.
fn two_layers(whole: &LayerSpec, rank: usize, description: &Description) -> [LayerSpec; 2] {
    let mut name = format!("{}-factor", whole.name);
    while description.layers.iter().any(|layer| layer.name == name) {
        name.push('_');
    }
    let first = LayerSpec {
        name,
        kind: whole.kind,
        input: whole.input.clone(),
        outputs: Some(rank),
        kernel: whole.kernel,
        stride: whole.stride,
        padding: whole.padding,
        bias: Some(false),
        constrained: whole.constrained,
        set: whole.set.clone(),
        // The second factor is orthonormal, so the first has the whole layer's nuclear norm.
        radius: whole.radius,
        rank: Some(rank),
        ..LayerSpec::default()
    };
    let second = LayerSpec {
        name: whole.name.clone(),
        kind: whole.kind,
        outputs: whole.outputs,
        kernel: (whole.kind == Kind::Conv).then_some(1),
        bias: whole.bias,
        activation: whole.activation,
        dropout: whole.dropout,
        ..LayerSpec::default()
    };
    [first, second]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Executor;
    use crate::kernel::layout::tile;
    use crate::random::{Purpose, generator};
    use crate::testing::assert_close;

    /// The layers' names and widths after compacting a network whose constrained layers have rank 2.
    fn after_compacting(layers: &str) -> String {
        let layers = layers.replace("RANK", "constrained = true, set = 'nuclear', rank");
        let mut description = Description::from_toml(&format!("layers = [{layers}]")).unwrap();
        let shape = [2, 5, 5].into();
        let plan = Plan::new(&description, shape, 1).unwrap();
        let of_rank_2 = |layer: &Layer| {
            let mut parameters = layer.op.start(true, &mut generator(0, Purpose::Weights, 0));
            if layer.spec.is_constrained() {
                // sin(a + b) is a sum of two products.
                let angle = |at: usize| (at / layer.fan_in()) as f32 + 0.7 * (at % layer.fan_in()) as f32;
                let weights: Vec<f32> = (0..layer.weight_count()).map(|at| angle(at).sin() / 4.0).collect();
                parameters.weights = Some(Weights::dense(weights, layer.fan_in()));
            }
            parameters
        };
        let whole = Graph { parameters: plan.layers().iter().map(of_rank_2).collect(), plan };
        let mut split = whole.clone();
        split.compact(&mut description);

        let rows: Vec<f32> = (0..3 * 50).map(|at| (at as f32).sin()).collect();
        let outputs = |graph: &Graph| Executor::new(graph).on_tiles(tile(&rows, shape), 3);
        assert_close(&outputs(&split), &outputs(&whole), 1e-4);
        split.summary().iter().map(|layer| format!("{} {}", layer.name, layer.nodes)).collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn layers_split_in_a_branch_too_without_changing_the_outputs() {
        let layers = "{ type = 'conv', outputs = 8, kernel = 1, stride = 2 },
            { type = 'conv', input = 'input', outputs = 8, kernel = 3, stride = 2, padding = 1, activation = 'tanh', RANK = 2 },
            { type = 'add', with = 'conv1' },
            { type = 'linear', outputs = 9, activation = 'gelu', RANK = 5 },
            { type = 'linear' }";
        assert_eq!(after_compacting(layers), "conv1 8, conv2-factor 2, conv2 8, fc1-factor 2, fc1 9, fc2 1");
    }

    #[test]
    fn a_layer_stays_whole_above_its_rank_and_where_factors_are_no_smaller() {
        let layers = "{ type = 'linear', outputs = 4, RANK = 1 }, { type = 'linear', outputs = 4, RANK = 2 }, { type = 'linear' }";
        assert_eq!(after_compacting(layers), "fc1 4, fc2 4, fc3 1");
    }
}
