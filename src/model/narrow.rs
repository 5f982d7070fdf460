//! Making a finished model as small as its zeros allow.

use super::Model;
use crate::kernel::Csr;
use crate::kernel::norm::{EPSILON, Moments};
use crate::nn::{Operation, Parameters, Stage};
use crate::spec::Constraint;

impl Model {
    /// The same function without zero weights, and without the nodes that a group ball emptied.
    pub(crate) fn compacted(mut self) -> Self {
        for parameters in &mut self.parameters {
            if let Parameters::Affine { weights, .. } = parameters {
                *weights = weights.without_zeros();
            }
        }
        for layer in 0..self.stages.len() {
            if matches!(self.stages[layer].layer.set, Some(Constraint::GroupL1)) {
                self.remove_empty_nodes(layer);
            }
        }
        self
    }

    /// A node without weights gives a constant, which moves into the bias of the next layer with weights.
    fn remove_empty_nodes(&mut self, layer: usize) -> Option<()> {
        let next = (layer + 1..self.stages.len()).find(|&later| self.stages[later].layer.has_weights())?;
        let Operation::Affine { window, padding, bias: has_bias } = self.stages[next].operation else { return None };
        let support = self.parameters[layer].weights()?.support.clone();
        let constant = |node: usize| {
            (layer..next).fold(0.0, |value, at| constant_after(&self.stages[at], &self.parameters[at], node, value))
        };
        let constants: Vec<f32> = (0..support.nodes()).map(constant).collect();
        // At a padded border, a constant channel does not act as a bias.
        let removable =
            |node: usize| support.edges_of(node).is_empty() && (constants[node] == 0.0 || (has_bias && padding == 0));
        let kept: Vec<usize> = Some((0..support.nodes()).filter(|&node| !removable(node)).collect())
            .filter(|kept: &Vec<_>| !kept.is_empty())?;

        self.parameters[layer..next].iter_mut().for_each(|parameters| keep_nodes(parameters, &kept));
        let Parameters::Affine { weights, bias } = &mut self.parameters[next] else { return None };
        let area = window.extent[0] * window.extent[1];
        let row = |node: usize| {
            let mut edges = Vec::new();
            for (input, weight) in weights.row(node) {
                let (channel, place) = (input as usize / area, input as usize % area);
                match (kept.binary_search(&channel), bias.as_mut()) {
                    (Ok(channel), _) => edges.push(((channel * area + place) as u32, weight)),
                    (Err(_), Some(bias)) => bias[node] += weight * constants[channel],
                    (Err(_), None) => {}
                }
            }
            edges
        };
        *weights = Csr::from_rows(kept.len() * area, (0..window.nodes).map(row));
        self.description.layers[layer].outputs = Some(kept.len());
        self.stages = self
            .description
            .plan(self.schema.input.shape, self.schema.target.outputs())
            .expect("a narrower layer fits where the wider one did");
        Some(())
    }
}

/// What a layer makes of a channel that is `value` everywhere. For a layer with weights, of an empty node.
fn constant_after(stage: &Stage, parameters: &Parameters, node: usize, value: f32) -> f32 {
    let value = match parameters {
        Parameters::None => value,
        Parameters::Affine { bias, .. } => bias.as_ref().map_or(0.0, |bias| bias[node]),
        Parameters::Norm { scale, shift, moments } => {
            scale[node] * (value - moments.mean[node]) / (moments.variance[node] + EPSILON).sqrt() + shift[node]
        }
    };
    stage.layer.activation.map_or(value, |activation| activation.of(value))
}

fn keep_nodes(parameters: &mut Parameters, kept: &[usize]) {
    let select = |vector: &mut Vec<f32>| *vector = kept.iter().map(|&node| vector[node]).collect();
    match parameters {
        Parameters::None => {}
        Parameters::Affine { weights, bias } => {
            *weights = Csr::from_rows(weights.support.fan_in(), kept.iter().map(|&node| weights.row(node)));
            bias.iter_mut().for_each(select);
        }
        Parameters::Norm { scale, shift, moments: Moments { mean, variance } } => {
            [scale, shift, mean, variance].into_iter().for_each(select)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Input, Layout, Schema, Target};
    use crate::random::{Purpose, generator};
    use crate::spec::Description;

    #[test]
    fn empty_filters_and_nodes_go_and_the_function_stays() {
        let group = "constrained = true, set = 'group-l1'";
        let layers = format!(
            "layers = [{{ type = 'conv', outputs = 6, kernel = 2, {group} }}, {{ type = 'batch-norm', activation = 'tanh' }}, {{ type = 'max-pool', kernel = 2 }}, \
             {{ type = 'linear', outputs = 8, activation = 'sigmoid', {group} }}, {{ type = 'linear' }}]"
        );
        let (description, shape): (Description, _) = (layers.parse().unwrap(), [2, 5, 5].into());
        let stages = description.plan(shape, 1).unwrap();
        let odd_nodes_only =
            |stage: &Stage| match Parameters::random(stage, true, &mut generator(0, Purpose::Weights, 0)) {
                Parameters::Affine { weights, bias } if stage.layer.is_constrained() => {
                    let edges: Vec<usize> =
                        (0..stage.weights()).filter(|edge| edge / weights.support.fan_in() % 2 == 1).collect();
                    Parameters::Affine { weights: weights.select(&edges), bias }
                }
                other => other,
            };
        let schema = Schema {
            input: Input::unscaled(shape, Layout::Array),
            target: Target::Number { column: String::new(), offset: 0.0, scale: 1.0 },
        };
        let wide = Model {
            description,
            schema,
            method: String::new(),
            parameters: stages.iter().map(odd_nodes_only).collect(),
            stages,
        };
        let narrow = Model::from_bytes(&wide.clone().compacted().to_bytes()).unwrap();

        assert_eq!(narrow.layers().iter().map(|layer| layer.nodes).collect::<Vec<_>>(), [3, 4, 1]);
        let rows: Vec<f32> = (0..3 * 50).map(|at| (at as f32).sin()).collect();
        crate::testing::assert_close(
            &narrow.predictor().outputs(&rows).unwrap(),
            &wide.predictor().outputs(&rows).unwrap(),
            1e-5,
        );
    }
}
