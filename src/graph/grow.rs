//! Gives a trained graph more inputs or outputs. The new ones have no edges, so the old outputs do not change.

use super::{Graph, Parameters, Plan, Weights};
use crate::kernel::Csr;
use crate::spec::Source;

impl Graph {
    /// The parameters for a `plan` with the same layers, in which input `i` has become `inputs[i]`.
    /// `None` unless only linear layers read the input.
    pub fn with_inputs_moved(mut self, plan: &Plan, inputs: &[Option<u32>]) -> Option<Self> {
        for reader in self.plan.reads_flat_input().then(|| self.plan.readers(Source::Input))? {
            let weights = &mut self.parameters[reader].weights;
            let old = weights.take()?.into_csr();
            let row = |node: usize| {
                let mut edges: Vec<_> =
                    old.row(node).filter_map(|(input, weight)| Some((inputs[input as usize]?, weight))).collect();
                edges.sort_by_key(|&(input, _)| input);
                edges
            };
            *weights = Some(Weights::Sparse(Csr::from_rows(plan.input().size(), (0..old.support.nodes()).map(row))));
        }
        Some(self)
    }

    /// Makes output `i` a copy of `outputs[i]`, or a new one. `None` unless the last layer has weights.
    pub fn with_outputs(mut self, outputs: &[Option<usize>]) -> Option<Self> {
        let Parameters { weights, bias, .. } = self.parameters.last_mut()?;
        let old = weights.take()?.into_csr();
        let rows = outputs.iter().map(|output| output.iter().flat_map(|&node| old.row(node)));
        *weights = Some(Weights::Sparse(Csr::from_rows(old.support.fan_in(), rows)));
        if let Some(bias) = bias {
            let lowest = bias.iter().copied().fold(f32::INFINITY, f32::min);
            *bias = outputs.iter().map(|output| output.map_or(lowest, |node| bias[node])).collect();
        }
        Some(self)
    }
}
