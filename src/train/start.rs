//! Fitting a run to the trained weights that it starts from.

use crate::data::{Data, Input, Schema};
use crate::error::listing;
use crate::graph::{Graph, LayerSummary, Plan};
use crate::message::key::{INIT, MODEL};
use crate::model::{Evaluation, Measure, Model};
use crate::presets::{Design, NetworkChoice, Request, Summary};
use crate::spec::{Description, LayerSpec, Scaling};
use crate::trainer::{Init, ResolvedRun};
use crate::{DeviceKind, Error, Observer, Result};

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

/// Raises the default sparsities of `run` to the start's own, and for foreign weights the default radii too.
/// Returns whether `design` has changed.
pub fn keep_sparsity_and_norms(init: &Init, request: &Request, run: &ResolvedRun, design: &mut Design) -> Result<bool> {
    /// A few of a trained layer's edges are zero by chance.
    const SLACK: f64 = 0.98;
    let recipe = request.full_recipe();
    let is_given = |key: fn(&LayerSpec) -> Option<f64>| matches!(&request.network, NetworkChoice::Given(network) if network.layers.iter().any(|layer| key(layer).is_some()));
    let keeps_sparsity =
        run.settings.strategy.has_sparsity() && !recipe.sets_sparsity() && !is_given(|layer| layer.sparsity);
    let keeps_norms = init.is_foreign() && recipe.radius.is_none() && !is_given(|layer| layer.radius);

    let start = init.graph(&run.plan)?;
    let mut network = run.network.clone();
    for (planned, parameters) in run.plan.layers().iter().zip(&start.parameters) {
        let spec = network.layers.iter_mut().find(|spec| spec.name == planned.spec.name);
        let (Some(weights), Some(spec)) = (&parameters.weights, spec) else { continue };
        let LayerSummary { nonzeros, weights, max_l1, .. } = LayerSummary::new("", weights, true, None);
        let density = (nonzeros as f64 + 0.25) / weights as f64;
        // Pruning leaves fewer edges to do the same work, so the ball has some room.
        let radius = (1.5 * f64::from(max_l1)).ceil();
        if keeps_sparsity && nonzeros > 0 {
            // PyTorch may have pruned a layer that is dense by default, such as the last.
            if init.is_foreign() && spec.constrained.is_none() && !spec.whitens() && density < 0.75 {
                (spec.constrained, spec.radius, spec.sparsity) = (Some(true), Some(radius), Some(0.0));
            }
            spec.sparsity =
                spec.sparsity.map(|sparsity| if density < SLACK * (1.0 - sparsity) { 1.0 - density } else { sparsity });
        }
        if keeps_norms && spec.set.is_none() {
            spec.radius = spec.radius.map(|default| default.max(radius));
        }
    }
    let has_changed = network.to_toml() != run.network.to_toml();
    if has_changed {
        (design.network, design.overrides) = (network, Default::default());
    }
    Ok(has_changed)
}

/// The start as a model with this schema.
pub fn model(init: &Init, network: &Description, schema: Schema) -> Result<Model> {
    let plan = Plan::new(network, schema.shape(), schema.target.outputs()).map_err(Error::mismatch)?;
    let graph = Graph { parameters: init.parameters(&plan, &schema)?, plan };
    Ok(Model::new(network.clone(), schema.without_folds(), String::new(), graph))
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
        ("scaled from 0 to 1", schema.input.min_max_scaled(train)),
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

    let mut model = model(init, network, schema.clone())?;
    let mut candidates = Vec::new();
    for ((of_inputs, input), (of_target, target)) in
        inputs.iter().flat_map(|input| targets.iter().map(move |target| (input, target)))
    {
        model.schema = Schema { input: input.clone(), target: target.clone() };
        let evaluation = model.evaluate_briefly(&sample, DeviceKind::Cpu)?;
        candidates.push((format!("inputs {of_inputs}{of_target}"), model.schema.clone(), evaluation));
    }
    if init.is_foreign() {
        check_class_order(candidates.iter().map(|(.., evaluation)| evaluation))?;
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

/// Fails if the module is good only once its outputs are matched to other classes than ours, which are sorted.
fn check_class_order<'a>(evaluations: impl Iterator<Item = &'a Evaluation> + Clone) -> Result<()> {
    let best = evaluations.clone().filter_map(|evaluation| evaluation.accuracy).fold(0.0, f64::max);
    for Evaluation { confusion, classes, rows, baseline, .. } in evaluations {
        let outputs: Vec<usize> =
            confusion.iter().filter_map(|counts| (0..counts.len()).max_by_key(|&output| counts[output])).collect();
        let right: usize = confusion.iter().zip(&outputs).map(|(counts, &output)| counts[output]).sum();
        let order: Option<Vec<&String>> = (0..outputs.len())
            .map(|output| Some(&classes[outputs.iter().position(|&own| own == output)?].label))
            .collect();
        let is_far_better = right as f64 / *rows as f64 > best.max(*baseline) + 0.2 + (*rows as f64).sqrt().recip();
        if let (Some(order), true) = (order, is_far_better) {
            return Err(Error::mismatch(format!(
                "the state dict's outputs seem to stand for {}; write the labels as 0, 1, 2 and so on in that order",
                listing(order)
            )));
        }
    }
    Ok(())
}

/// Scaling a ReLU network's inputs changes its confidence far more than its accuracy, so both count.
fn is_clearly_better(one: &Evaluation, other: &Evaluation) -> bool {
    let noise = (one.rows as f64).sqrt().recip();
    let is_as_good = match (one.accuracy, other.accuracy) {
        (Some(better), Some(accuracy)) => accuracy >= better - noise && other.loss <= 4.0 * one.loss + 0.3,
        _ if one.measure.is_fraction() => other.loss <= one.loss * (1.1 + noise),
        _ => other.score <= one.score * (1.1 + noise),
    };
    !is_as_good
}

pub fn announce(start: &Evaluation, observer: &dyn Observer) {
    let score = match start.measure {
        Measure::Accuracy => format!("an accuracy of {:.2}%", 100.0 * start.score),
        Measure::Rmse => format!("an RMSE of {}", start.score as f32),
        other => format!("a {other} of {}", start.score as f32),
    };
    observer.say(&format!("before training, the start has {score} on the test rows"));
}
