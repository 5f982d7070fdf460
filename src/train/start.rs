//! Fitting a run to the trained weights that it starts from.

use crate::data::{Data, Input, Schema};
use crate::graph::{Graph, LayerSummary, Plan};
use crate::message::key::{INIT, MODEL};
use crate::model::{Evaluation, Model};
use crate::presets::{Design, NetworkChoice, Request, Summary};
use crate::spec::{Description, LayerSpec, Scaling};
use crate::trainer::{Init, ResolvedRun};
use crate::{DeviceKind, Observer, Result};

/// Trained weights fix the scaling and name the layers, and a trained ensemble goes on as a single network.
pub fn adapt(init: &Init, design: &mut Design, data: &Data, observer: &dyn Observer) -> Result<()> {
    let Design { method, network, overrides, .. } = design;
    if init.schema().is_some() {
        if network.scaling.is_some() && network.scaling != init.scaling() {
            observer.say(&format!(
                "{INIT} keeps the scaling that its weights were trained on; the network's `scaling` is not used"
            ));
        }
        network.scaling = init.scaling();
    }
    let own_members = network.recipes.get_mut(&method.to_string()).and_then(|recipe| recipe.members.take());
    if overrides.members.take().or(own_members).is_some() {
        observer.say("the members of a trained network go on as one");
    }
    let plan = Summary::of(data).plan(network)?;
    if overrides.constrained.is_none() { init.name_layers(network, &plan) } else { Ok(()) }
}

/// Unless the user gives a sparsity, raises that of `run` to the start's own. Returns whether `design` has changed.
pub fn keep_sparsity(init: &Init, request: &Request, run: &ResolvedRun, design: &mut Design) -> Result<bool> {
    /// A few of a trained layer's edges are zero by chance.
    const SLACK: f64 = 0.98;
    let has_own = |network: &Description| network.layers.iter().any(|layer| layer.sparsity.is_some());
    let is_given = request.full_recipe().sets_sparsity()
        || matches!(&request.network, NetworkChoice::Given(network) if has_own(network));
    if is_given || !run.settings.strategy.has_sparsity() {
        return Ok(false);
    }
    let start = init.graph(&run.plan)?;
    let mut layers: Vec<LayerSpec> = run.network.layers.clone();
    let mut has_changed = false;
    for (planned, parameters) in run.plan.layers().iter().zip(&start.parameters) {
        let (Some(weights), Some(spec)) =
            (&parameters.weights, layers.iter_mut().find(|spec| spec.name == planned.spec.name))
        else {
            continue;
        };
        let LayerSummary { nonzeros, weights, max_l1, .. } = LayerSummary::new("", weights, true, None);
        let density = (nonzeros as f64 + 0.25) / weights as f64;
        // PyTorch may have pruned a layer that is dense by default, such as the last.
        if init.is_foreign() && spec.constrained.is_none() && !spec.whitens() && nonzeros > 0 && density < 0.75 {
            (spec.constrained, spec.radius, spec.sparsity) = (Some(true), Some(f64::from(max_l1).ceil()), Some(0.0));
        }
        if let Some(sparsity) =
            spec.sparsity.as_mut().filter(|sparsity| nonzeros > 0 && density < SLACK * (1.0 - **sparsity))
        {
            *sparsity = 1.0 - density;
            has_changed = true;
        }
    }
    if has_changed {
        design.network = Description { layers, ..run.network.clone() };
        design.overrides = Default::default();
    }
    Ok(has_changed)
}

/// The start as a model with this schema.
pub fn model(init: &Init, network: &Description, plan: &Plan, schema: Schema) -> Result<Model> {
    let graph = Graph { parameters: init.parameters(plan, &schema)?, plan: plan.clone() };
    Ok(Model { description: network.clone(), schema: schema.without_folds(), method: String::new(), graph })
}

/// A state dict does not say how its inputs were scaled. This takes the first usual way under which it does well.
pub fn find_scaling(init: &Init, network: &Description, data: &Data, observer: &dyn Observer) -> Result<Schema> {
    const MAX_ROWS: usize = 2000;
    let Data { schema, train, .. } = data;
    let sample = train.with_rows(train.rows.iter().copied().step_by(train.rows().div_ceil(MAX_ROWS)).collect());
    let mut inputs: Vec<(&str, Input)> = vec![
        ("as they are", schema.input.scaled(Some(Scaling::None), train)),
        ("divided by 255", schema.input.divided_by(Some(255.0), train)),
        ("divided by their largest value", schema.input.divided_by(None, train)),
        ("standardised", schema.input.scaled(Some(Scaling::Standard), train)),
    ];
    if !init.is_foreign() || schema.input.has_bytes() {
        inputs.insert(
            0,
            (if schema.input.has_bytes() { "divided by 255" } else { "scaled as by default" }, schema.input.clone()),
        );
    }
    let mut targets = vec![
        ("", schema.target.scaled(Some(Scaling::None), train)),
        (" and a standardised target", schema.target.clone()),
    ];
    targets.dedup_by(|a, b| a.1 == b.1);
    if !init.is_foreign() {
        targets.reverse();
    }

    let mut model = model(init, network, &Summary::of(data).plan(network)?, schema.clone())?;
    let mut candidates = Vec::new();
    for ((of_inputs, input), (of_target, target)) in
        inputs.iter().flat_map(|input| targets.iter().map(move |target| (input, target)))
    {
        model.schema = Schema { input: input.clone(), target: target.clone() };
        let evaluation = model.evaluate_briefly(&sample, DeviceKind::Cpu)?;
        candidates.push((format!("inputs {of_inputs}{of_target}"), model.schema.clone(), evaluation));
    }
    let useful = || {
        candidates
            .iter()
            .map(|(.., evaluation)| evaluation)
            .filter(|evaluation| evaluation.loss.is_finite() && evaluation.warning().is_none())
    };
    let chosen =
        candidates.iter().position(|(.., own)| useful().all(|other| !is_clearly_better(other, own))).unwrap_or(0);
    let (scaling, schema, _) = candidates.swap_remove(chosen);
    if init.is_foreign() {
        observer.say(&format!(
            "the state dict is taken to want {scaling}, and so will its export; `scaling` in {MODEL} sets another way"
        ));
    }
    Ok(schema)
}

/// Scaling a ReLU network's inputs changes its confidence far more than its accuracy, so both count.
fn is_clearly_better(one: &Evaluation, other: &Evaluation) -> bool {
    let noise = (one.rows as f64).sqrt().recip();
    let is_as_good = match (one.accuracy, other.accuracy) {
        (Some(better), Some(accuracy)) => accuracy >= better - noise && other.loss <= 4.0 * one.loss + 0.3,
        _ => other.rmse <= one.rmse.map(|rmse| rmse * (1.1 + noise)),
    };
    !is_as_good
}

pub fn announce(start: &Evaluation, observer: &dyn Observer) {
    let score = match start.accuracy {
        Some(accuracy) => format!("an accuracy of {:.2}%", 100.0 * accuracy),
        None => format!("an RMSE of {}", -start.score() as f32),
    };
    observer.say(&format!("before training, the start has {score} on the test rows"));
}
