//! Notes for the user on how layers with `nodes` or `rank` were saved.

use crate::graph::{Layer, Plan};
use crate::spec::Budget;

pub(super) fn notes(trained: &Plan, saved: &Plan) -> Vec<String> {
    let mut notes: Vec<String> = trained.layers().iter().filter_map(|layer| note(layer, saved)).collect();
    let [before, after] = [trained, saved].map(|plan| plan.layers().iter().map(Layer::weight_count).sum::<usize>());
    if after < before {
        notes.push(format!("the saved network has {after} weights in place of {before}; its figures are of those"));
    }
    notes
}

fn note(layer: &Layer, saved: &Plan) -> Option<String> {
    let name = &layer.spec.name;
    let outputs = layer.output.channels;
    let saved_layer = saved.layers().iter().find(|other| other.spec.name == *name)?;
    let saved_outputs = saved_layer.output.channels;
    let is_factored = saved_layer.spec.rank.is_none();
    Some(match layer.spec.budget()? {
        Budget::Nodes(nodes) if saved_outputs > nodes => {
            format!("`{name}` is saved with its empty nodes, since they go into a sum or two layers read them")
        }
        Budget::Nodes(_) => format!("`{name}` keeps {saved_outputs} of its {outputs} nodes"),
        Budget::Rank(_) if is_factored => format!("`{name}` is saved as two thin layers, with `{name}-factor` first"),
        Budget::Rank(rank) => format!("`{name}` is saved whole, since factors of rank {rank} would be no smaller"),
    })
}
