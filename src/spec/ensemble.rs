//! A perceptron that is trained as an ensemble of narrower ones, its members.

use super::{Description, Kind, LayerSpec};
use crate::Result;
use crate::error::require;

impl Description {
    /// One member of an ensemble of `members`, with an equal part of each hidden layer's nodes and each layer's edges.
    pub(crate) fn member(&self, members: usize) -> Result<Self> {
        let mut member = self.clone();
        if members == 1 {
            return Ok(member);
        }
        let is_plain = |layer: &LayerSpec| {
            layer.kind == Kind::Linear && layer.input.is_none() && layer.set.as_ref().is_none_or(|set| set.is_l1())
        };
        require!(
            self.layers.len() > 1 && self.layers.iter().all(is_plain),
            "`members` needs a chain of two or more linear layers, with no sets but l1 balls; remove it"
        );
        let hidden = member.layers.len() - 1;
        for (index, layer) in member.layers[..hidden].iter_mut().enumerate() {
            let outputs = layer.outputs.unwrap_or_default();
            require!(
                outputs.is_multiple_of(members),
                "layer `{}`: {members} members cannot share {outputs} outputs equally; change either number",
                layer.name
            );
            layer.outputs = Some(outputs / members);
            // Between two hidden layers, the ensemble's weight matrix is block-diagonal.
            if index > 0 {
                layer.sparsity = layer.sparsity.map(|sparsity| (1.0 - (1.0 - sparsity) * members as f64).max(0.0));
            }
        }
        Ok(member)
    }
}
