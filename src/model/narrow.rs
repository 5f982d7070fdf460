//! Making a finished model as small as its zeros allow.

use super::Model;
use crate::kernel::Matrix;
use crate::kernel::norm::{EPSILON, Moments};
use crate::nn::{Operation, Parameters, Stage};
use crate::optim::Constraint;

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
        *weights = Matrix::from_rows(kept.len() * area, (0..window.nodes).map(row));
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
            *weights = Matrix::from_rows(weights.support.fan_in(), kept.iter().map(|&node| weights.row(node)));
            bias.iter_mut().for_each(select);
        }
        Parameters::Norm { scale, shift, moments: Moments { mean, variance } } => {
            [scale, shift, mean, variance].into_iter().for_each(select)
        }
    }
}
