//! One HTML page for one or several runs. It has no scripts and loads nothing.

mod chart;
mod inputs;

use minijinja::{Environment, context};
use serde::Serialize;

use self::chart::{Chart, Line};
use self::inputs::Inputs;
use crate::data::{DataConfig, SplitKind};
use crate::model::{Evaluation, Measure};
use crate::optim::LayerSummary;
use crate::train::{EpochMetrics, SavedRun, Scoring, Threshold};
use crate::{DeviceKind, Observer, Result};

/// The palette of Okabe and Ito, which readers with any common colour blindness can distinguish.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444"];

#[derive(Serialize)]
struct Section {
    name: String,
    steps_so_far: Option<usize>,
    colour: &'static str,
    method: String,
    task: String,
    layers: Vec<LayerSummary>,
    sparsity: f64,
    bytes: usize,
    dense_bytes: u64,
    /// Only if some run of the page has a budget.
    flash_bytes: Option<usize>,
    has_budget: bool,
    split: String,
    /// `None` if the run has only training rows.
    test: Option<Evaluation>,
    /// The name of the test's measure, and whether that is a fraction.
    measure: Option<(String, bool)>,
    inputs: Inputs,
    #[serde(skip)]
    history: Vec<EpochMetrics>,
    #[serde(skip)]
    thresholds: Vec<(f64, f64)>,
}

impl Section {
    fn new(run: &SavedRun, colour: &'static str, data: Option<&DataConfig>, observer: &dyn Observer) -> Result<Self> {
        let model = run.model();
        let scoring = Scoring::new(run, data, observer)?;
        let mut levels = Vec::new();
        if scoring.split().kind != SplitKind::None {
            levels = Scoring::until_they_fall(std::slice::from_ref(&scoring), DeviceKind::Cpu)?.concat();
        }
        let point = |Threshold { keep_percent, evaluation, .. }: &Threshold| {
            (*keep_percent, evaluation.score * if evaluation.measure.is_fraction() { 100.0 } else { 1.0 })
        };
        Ok(Self {
            name: run.path().display().to_string(),
            steps_so_far: run.steps_so_far,
            colour,
            method: model.method().into(),
            task: model.schema().to_string(),
            layers: model.layers(),
            sparsity: model.sparsity(),
            bytes: model.to_bytes().len(),
            dense_bytes: model.dense_bytes(),
            flash_bytes: None,
            has_budget: model.max_size().is_some(),
            split: scoring.split().to_string(),
            test: levels.first().map(|whole| whole.evaluation.clone()),
            measure: levels
                .first()
                .map(|whole| whole.evaluation.measure)
                .map(|measure| (measure.to_string(), measure.is_fraction())),
            inputs: Inputs::of(model),
            history: run.history()?,
            thresholds: levels.iter().map(point).collect(),
        })
    }

    fn over_time(&self, dashed: bool, value: impl Fn(&EpochMetrics) -> Option<f64>) -> Line {
        let points = self.history.iter().filter_map(|epoch| Some((epoch.epoch as f64, value(epoch)?)));
        Line { dashed, ..Line::new(self.colour, points.collect()) }
    }
}

/// The percentage of the constrained weights that `count` counts.
fn constrained_percent(epoch: &EpochMetrics, count: fn(&LayerSummary) -> usize) -> Option<f64> {
    let total = |count: fn(&LayerSummary) -> usize| {
        epoch.layers.iter().filter(|layer| layer.constrained).map(count).sum::<usize>() as f64
    };
    Some(100.0 * total(count) / total(|layer| layer.weights))
}

/// A line through the runs with a budget, a dot for every run, and the trivial guess.
fn errors_by_flash(runs: &[Section], measure: Measure) -> Vec<Line> {
    const GREY: &str = "#888888";
    let error = |score: f64| if measure.is_fraction() { 100.0 * (1.0 - score) } else { score };
    let point = |run: &Section| {
        let test = run.test.as_ref().filter(|test| test.measure == measure)?;
        Some((run.flash_bytes? as f64 / 1000.0, error(test.score), error(test.baseline)))
    };
    let mut points: Vec<_> = runs.iter().filter_map(|run| Some((run, point(run)?))).collect();
    points.sort_by_key(|(run, _)| run.flash_bytes);

    let guess = points.iter().map(|&(_, (size, _, guess))| (size, guess)).collect();
    let curve = points.iter().filter(|(run, _)| run.has_budget).map(|&(_, (size, error, _))| (size, error)).collect();
    let dot = |&(run, (size, error, _)): &(&Section, _)| Line {
        label: if run.has_budget { "" } else { "default" },
        ..Line::new(run.colour, vec![(size, error)])
    };
    let lines = [Line { dashed: true, label: "trivial guess", ..Line::new(GREY, guess) }, Line::new(GREY, curve)];
    lines.into_iter().chain(points.iter().map(dot)).collect()
}

/// Renders the HTML page. Each run is scored on `data`, or else on its own test rows.
pub fn page(runs: &[SavedRun], data: Option<&DataConfig>, observer: &dyn Observer) -> Result<String> {
    let sections =
        runs.iter().zip(COLOURS.into_iter().cycle()).map(|(run, colour)| Section::new(run, colour, data, observer));
    let mut sections: Vec<Section> = sections.collect::<Result<_>>()?;
    if sections.iter().any(|run| run.has_budget) {
        sections.iter_mut().zip(runs).for_each(|(section, run)| section.flash_bytes = Some(run.model().flash_bytes()));
    }
    let lines = |of: &dyn Fn(&Section) -> Vec<Line>| sections.iter().flat_map(of).collect::<Vec<Line>>();
    let thresholds = |measure: Measure| {
        let line = |run: &Section| Line::new(run.colour, run.thresholds.clone());
        sections.iter().filter(|run| run.test.as_ref().is_some_and(|test| test.measure == measure)).map(line).collect()
    };
    let nonzeros = |run: &Section| {
        vec![
            run.over_time(false, |epoch| constrained_percent(epoch, |layer| layer.nonzeros)),
            run.over_time(true, |epoch| constrained_percent(epoch, |layer| layer.above_threshold)),
        ]
    };
    let mut measures: Vec<Measure> = Vec::new();
    for test in sections.iter().filter_map(|run| run.test.as_ref()) {
        measures.extend(Some(test.measure).filter(|measure| !measures.contains(measure)));
    }
    let by_flash = |&measure: &Measure| {
        let title = if measure.is_fraction() {
            "Test error against bytes, %".into()
        } else {
            format!("Test {measure} against bytes")
        };
        Chart::by_flash(title, errors_by_flash(&sections, measure))
    };
    let by_weights_kept = |&measure: &Measure| {
        let unit = if measure.is_fraction() { ", %" } else { "" };
        Chart::by_weights_kept(format!("Test {measure} against weights kept{unit}"), thresholds(measure))
    };
    let by_epoch = [
        Chart::by_epoch(
            "Loss: training, and test dashed",
            true,
            lines(&|run| {
                vec![run.over_time(false, |epoch| Some(epoch.loss)), run.over_time(true, |epoch| epoch.test_loss)]
            }),
        ),
        Chart::by_epoch(
            "Test accuracy, %",
            false,
            lines(&|run| vec![run.over_time(false, |epoch| epoch.test_accuracy.map(|accuracy| 100.0 * accuracy))]),
        ),
        Chart::by_epoch("Non-zeros, %; above 0.001 dashed", false, lines(&nonzeros)),
        Chart::by_epoch("Modified Frank-Wolfe gap", true, lines(&|run| vec![run.over_time(false, |epoch| epoch.gap)])),
    ];
    let charts = measures.iter().map(by_flash).chain(by_epoch).chain(measures.iter().map(by_weights_kept));

    // The `.html` extension turns on escaping, so text from users' files cannot become markup.
    let context = context! { runs => sections, charts => charts.flatten().collect::<Vec<Chart>>() };
    Ok(Environment::new()
        .render_named_str("page.html", include_str!("page.html"), context)
        .expect("the template is built in"))
}
