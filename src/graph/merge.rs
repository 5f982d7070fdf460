//! Merges an ensemble of multilayer perceptrons into one sparse perceptron.

use super::{Graph, Parameters, Plan, Weights};
use crate::kernel::Csr;

impl Graph {
    /// The graph that outputs the mean of the outputs of `members`. `plan` must have all their hidden nodes.
    pub fn side_by_side(plan: &Plan, members: Vec<Self>) -> Self {
        let members = match <[Self; 1]>::try_from(members) {
            Ok([only]) => return only,
            Err(several) => several,
        };
        let last = plan.layers().len() - 1;
        let merge = |index: usize| {
            let parts: Vec<&Parameters> = members.iter().map(|member| &member.parameters[index]).collect();
            let weights: Vec<_> = parts.iter().filter_map(|part| Some(part.weights.as_ref()?.to_csr())).collect();
            let biases: Option<Vec<&[f32]>> = parts.iter().map(|part| part.bias.as_deref()).collect();
            let fan_in = plan.layers()[index].fan_in();
            // Every member's first layer reads the network's input. Later layers read only their own member's nodes.
            let stride = if index == 0 { 0 } else { fan_in / members.len() };
            let row = |member: usize, node: usize| {
                weights[member].row(node).map(move |(input, weight)| (input + (member * stride) as u32, weight))
            };
            let nodes = weights[0].support.nodes();
            let (csr, bias) = if index < last {
                let rows = (0..members.len()).flat_map(|member| (0..nodes).map(move |node| row(member, node)));
                (Csr::from_rows(fan_in, rows), biases.map(|biases| biases.concat()))
            } else {
                let scale = 1.0 / members.len() as f32;
                let all_edges = |node| (0..members.len()).flat_map(move |member| row(member, node));
                let rows = (0..nodes).map(|node| all_edges(node).map(|(input, weight)| (input, scale * weight)));
                let mean = |biases: &[&[f32]], node: usize| scale * biases.iter().map(|bias| bias[node]).sum::<f32>();
                (
                    Csr::from_rows(fan_in, rows),
                    biases.map(|biases| (0..nodes).map(|node| mean(&biases, node)).collect()),
                )
            };
            Parameters { weights: Some(Weights::Sparse(csr)), bias, ..Parameters::default() }
        };
        Self { plan: plan.clone(), parameters: (0..=last).map(merge).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Executor;
    use crate::kernel::Shape;
    use crate::kernel::layout::tile;
    use crate::random::{Purpose, generator};
    use crate::spec::Description;

    fn plan(members: usize) -> Plan {
        let hidden =
            |width: usize| format!("{{ type = 'linear', outputs = {}, activation = 'tanh' }}", members * width);
        let text = format!("layers = [{}, {}, {{ type = 'linear' }}]", hidden(4), hidden(3));
        Plan::new(&Description::from_toml(&text).unwrap(), Shape::flat(5), 2).unwrap()
    }

    fn outputs(graph: &Graph) -> Vec<f32> {
        Executor::new(graph).on_tiles(tile(&[0.5, -1.0, 2.0, 0.0, 1.5], Shape::flat(5)), 1).to_vec()
    }

    #[test]
    fn a_merged_ensemble_outputs_the_mean_of_its_members() {
        let member = |seed: u64| {
            let random = &mut generator(seed, Purpose::Weights, 0);
            let start = |layer: &crate::graph::Layer| {
                let bias = (0..layer.output.size()).map(|node| 0.1 * (seed as f32 - node as f32)).collect();
                Parameters { bias: Some(bias), ..layer.op.start(true, random) }
            };
            Graph { parameters: plan(1).layers().iter().map(start).collect(), plan: plan(1) }
        };
        let members = [1, 2, 3].map(member);
        let mean = [0, 1].map(|output| members.iter().map(|member| outputs(member)[output]).sum::<f32>() / 3.0);
        crate::testing::assert_close(&outputs(&Graph::side_by_side(&plan(3), members.into())), &mean, 1e-5);
    }
}
