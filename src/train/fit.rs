//! Fitting a sparse linear model to a data source, and saving it as any other model.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Serialize;

use crate::data::{Data, DataConfig, Dataset, Layout, Number, Prior, Schema, Split, Target, Targets, Task};
use crate::error::{listing, require};
use crate::graph::{Graph, Parameters, Plan, Weights};
use crate::message::key::{LOSS, MAX_ITERATIONS, RADIUS};
use crate::model::{Evaluation, MODEL_FILE, Model};
use crate::observer::WithoutNotes;
use crate::solve::linear::{Fit, LinearProblem, Loss, Regulariser, Rows, Solver};
use crate::solve::{Limits, Stop};
use crate::spec::{Description, LayerSpec, Scaling};
use crate::store::{CONFIG, Destination, Folder, HOLDOUTS, SPLIT, SavedSplit, encode_holdouts, to_toml};
use crate::{Error, Observer, Result};

/// A linear model to fit. It is the `[fit]` table of the run's `config.toml`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FitConfig {
    /// The loss. The default is logistic for two classes, and squared for numbers.
    pub loss: Option<Loss>,
    /// The l1 radius. If there is no radius or penalty, a radius is chosen on a held-out 20% of the rows.
    pub radius: Option<f64>,
    /// The weight of an l1 penalty, in place of the radius.
    pub l1: f64,
    /// The weight of a squared l2 penalty, in place of the radius.
    pub l2: f64,
    /// Whether to fit an intercept.
    pub intercept: bool,
    /// Whether to scale the features as `train` does. LIBSVM features are never scaled.
    pub scale: bool,
    /// The method.
    pub solver: Solver,
    /// The gap to stop at.
    pub tolerance: f64,
    /// An objective to stop at.
    pub objective: Option<f64>,
    /// The iteration limit. The default amounts to some thousands of passes over the rows.
    pub max_iterations: Option<usize>,
    /// Seeds the minibatches and the validation split.
    pub seed: u64,
}

impl Default for FitConfig {
    fn default() -> Self {
        let solver = Solver::default();
        Self {
            loss: None,
            radius: None,
            l1: 0.0,
            l2: 0.0,
            intercept: true,
            scale: true,
            solver,
            tolerance: 1e-6,
            objective: None,
            max_iterations: None,
            seed: 0,
        }
    }
}

/// The result of fitting a linear model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The model, for prediction and export.
    pub model: Model,
    /// The solver's result, for the scaled features.
    pub fit: Fit,
    /// The radius, as given or as chosen.
    pub radius: Option<f64>,
    /// The features with non-zero weights, largest magnitude first. The weights apply to the scaled values.
    pub features: Vec<(String, f64)>,
    /// The results on the test rows, if the data has any.
    pub test: Option<Evaluation>,
    /// How the test rows were chosen.
    pub split: Split,
    /// The time in the solver.
    pub seconds: f64,
    /// The files of the run besides the model, by name.
    files: Vec<(&'static str, Vec<u8>)>,
}

impl FitConfig {
    /// Fits to all training rows of `source`. Test rows are held out only if `source` has a `split`, `group` or `time`.
    pub fn fit(&self, source: &DataConfig, observer: &dyn Observer) -> Result<Fitted> {
        require!(self.radius.is_none() || !self.has_penalty(), "give a radius or a penalty, not both");
        let mut source = source.clone().absolute();
        source.task = self
            .loss
            .map(|loss| if loss == Loss::Logistic { Task::Classification } else { Task::Regression })
            .or(source.task);
        let holds_out = source.split.is_some() || source.group.is_some() || source.time.is_some();
        let data = Data::load_as(&source, Prior::Nothing, holds_out.then_some(self.seed), observer)?;
        let is_plain = matches!(data.schema.target, Target::Classes { .. } | Target::Number(_))
            && !data.schema.target.needs_calibration();
        require!(
            is_plain && data.train.weights.is_empty(),
            "the solvers fit one class or mean, with all rows alike; use `train` for tags, several targets, quantiles or weights"
        );
        if let Some(labels) = data.schema.labels().filter(|labels| labels.len() != 2) {
            let problem = format!(
                "a linear model tells two classes apart, and there are {}: {}; use `train`, or {} for numbers",
                labels.len(),
                listing(labels),
                LOSS.is("squared")
            );
            return Err(Error::file(&source.source, problem));
        }
        observer.say(&format!("{}; {} rows", data.schema, data.train.rows()));

        let (last, holdouts) = data.clone().with_holdouts(None, self.seed)?;
        let split = SavedSplit::new(&data, &last, &Default::default());
        let mut fitted = self.fit_to(last, source.clone(), observer)?;
        fitted.files.push((SPLIT, split.to_bytes()));
        for holdout in holdouts {
            let Fitted { model, test, .. } = self.fit_to(holdout, source.clone(), &WithoutNotes(observer))?;
            fitted.test = test;
            fitted.files.push((HOLDOUTS, encode_holdouts(&[model], split.fingerprints)));
        }
        fitted.test.iter().filter_map(Evaluation::warning).for_each(|warning| observer.say(&warning));
        Ok(fitted)
    }

    fn fit_to(&self, mut data: Data, source: DataConfig, observer: &dyn Observer) -> Result<Fitted> {
        self.rescale(&mut data);
        let loss = if data.schema.labels().is_some() { Loss::Logistic } else { Loss::Squared };
        let radius = if self.has_penalty() || self.radius.is_some() {
            self.radius
        } else {
            Some(self.choose_radius(&data, loss, observer)?)
        };
        let regulariser = radius.map_or(Regulariser::Penalty { l1: self.l1, l2: self.l2 }, Regulariser::L1Ball);
        let (rows, targets) = design(&data.schema, &data.train)?;
        let start = Instant::now();
        let fit = self.problem(&rows, &targets, loss, regulariser)?.solve(self.solver, self.limits(), self.seed)?;
        let seconds = start.elapsed().as_secs_f64();
        match fit.stop {
            Stop::Gap | Stop::Objective => {}
            Stop::NotFinite => {
                return Err(Error::Diverged {
                    step: fit.iterations,
                    remedy: format!("scale the data, or lower {RADIUS}").into(),
                });
            }
            _ => observer.say(&format!(
                "stopped after {} iterations at a gap of {:.1e}, above the tolerance; {MAX_ITERATIONS} allows more",
                fit.iterations, fit.gap
            )),
        }

        let mut features: Vec<(String, f64)> = data
            .schema
            .input
            .channel_names()
            .into_iter()
            .zip(fit.weights.iter().copied())
            .filter(|(_, weight)| *weight != 0.0)
            .collect();
        features.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let model = as_model(&fit, radius, self.solver, data.schema)?.without_unused_columns();
        let test = (data.test.rows() > 0).then(|| model.evaluate(&data.test)).transpose()?;
        #[derive(Serialize)]
        struct Saved {
            version: u32,
            data: DataConfig,
            fit: FitConfig,
        }
        let saved = Saved {
            version: crate::FORMAT_VERSION,
            data: source,
            fit: Self { loss: Some(loss), radius, ..self.clone() },
        };
        let files = vec![(CONFIG, to_toml(&saved)?.into_bytes())];
        Ok(Fitted { model, fit, radius, features, test, split: data.split, seconds, files })
    }

    fn has_penalty(&self) -> bool {
        self.l1 != 0.0 || self.l2 != 0.0
    }

    /// The target stays in its own units, and without an intercept nothing is centred.
    fn rescale(&self, Data { schema, train, .. }: &mut Data) {
        if !self.scale || matches!(schema.input.layout, Layout::Sparse { .. }) {
            schema.input = schema.input.scaled(Some(Scaling::None), train);
        } else if !self.intercept {
            schema.input.uncentre();
        }
        schema.target = schema.target.scaled(Some(Scaling::None), train);
        // An intercept can absorb the target's offset, whose digits an `f32` would not hold.
        if let (Target::Number(Number { offset, .. }), true) = (&mut schema.target, self.intercept) {
            *offset = 0.0;
        }
    }

    fn limits(&self) -> Limits {
        let iterations = self.max_iterations.unwrap_or(match self.solver {
            Solver::Corrective => 1000,
            Solver::Substitute | Solver::Scgm => 300_000,
            _ => 10_000,
        });
        Limits::iterations(iterations)
            .with_gap(self.tolerance)
            .with_objective(self.objective.unwrap_or(f64::NEG_INFINITY))
    }

    fn problem<'a>(
        &self,
        rows: &'a Rows,
        targets: &'a [f64],
        loss: Loss,
        regulariser: Regulariser,
    ) -> Result<LinearProblem<'a>> {
        LinearProblem::new(rows, targets, loss, regulariser)
            .map(|problem| if self.intercept { problem.with_intercept() } else { problem })
    }

    /// Grows the radius by 50% at a time, until the validation loss has twice failed to fall by 0.1%.
    fn choose_radius(&self, data: &Data, loss: Loss, observer: &dyn Observer) -> Result<f64> {
        let split = data.clone().with_validation(0.2, self.seed)?;
        let (rows, targets) = design(&data.schema, &split.train)?;
        let (held_rows, held_targets) = design(&data.schema, split.validation.as_ref().unwrap_or(&split.train))?;
        let unit = match data.schema.target.scaled(None, &data.train) {
            Target::Number(Number { scale, .. }) => f64::from(scale),
            _ => 1.0,
        };
        let limits = Limits::iterations(100).with_gap(1e-5 * unit * unit);

        let mut best_radius = 0.0;
        let mut min_loss = f64::INFINITY;
        let mut failures = 0;
        for radius in (0..40).map(|step| unit * 0.1 * 1.5f64.powi(step)) {
            crate::observer::check_interrupt(observer)?;
            let ball = || Regulariser::L1Ball(radius);
            let fit = self.problem(&rows, &targets, loss, ball())?.solve(Solver::Corrective, limits, 0)?;
            let held_loss =
                self.problem(&held_rows, &held_targets, loss, ball())?.mean_loss(&fit.weights, fit.intercept);
            if held_loss < min_loss * 0.999 {
                best_radius = radius;
                min_loss = held_loss;
                failures = 0;
            } else {
                failures += 1;
            }
            if failures >= 2 && radius > unit {
                break;
            }
        }
        observer.say(&format!("radius {best_radius:.4} has the lowest loss on {} validation rows", held_targets.len()));
        Ok(best_radius)
    }
}

/// The design matrix and the targets. The second class is the positive one.
fn design(schema: &Schema, data: &Dataset) -> Result<(Rows, Vec<f64>)> {
    let mut rows = Rows::new(schema.shape().size());
    let mut entries = Vec::new();
    for &row in &data.rows {
        schema.input.for_each(data.features.view(), row as usize, |at, value| {
            entries.extend((value != 0.0).then_some((at, value.into())))
        });
        rows.push(entries.drain(..))?;
    }
    let offset = if let Target::Number(Number { offset, .. }) = schema.target { offset.into() } else { 0.0 };
    let target = |&row: &u32| match &*data.targets {
        Targets::Classes(classes) => 2.0 * f64::from(classes[row as usize]) - 1.0,
        numbers => f64::from(numbers.numbers()[0][row as usize]) - offset,
    };
    Ok((rows, data.rows.iter().map(target).collect()))
}

/// The fit as one linear layer. For two classes the first logit is zero, so the softmax is the logistic function.
fn as_model(fit: &Fit, radius: Option<f64>, solver: Solver, schema: Schema) -> Result<Model> {
    let description =
        Description::new("linear", vec![LayerSpec { constrained: Some(true), radius, ..LayerSpec::linear(None) }])?;
    let plan = Plan::new(&description, schema.shape(), schema.target.outputs()).map_err(Error::mismatch)?;
    let after_zero_rows = |row: &[f64]| {
        let mut rows = vec![0.0; row.len() * (schema.target.outputs() - 1)];
        rows.extend(row.iter().map(|&value| value as f32));
        rows
    };
    let parameters = Parameters {
        weights: Some(Weights::dense(after_zero_rows(&fit.weights), fit.weights.len())),
        bias: Some(after_zero_rows(&[fit.intercept])),
        ..Parameters::default()
    };
    Ok(Model::new(description, schema, solver.to_string(), Graph { plan, parameters: vec![parameters] }))
}

impl Fitted {
    /// Writes the run, and returns its folder.
    pub fn save(&self, destination: &Destination) -> Result<PathBuf> {
        let folder = Folder::create(destination)?;
        folder.write(MODEL_FILE, &self.model.to_bytes())?;
        self.files.iter().try_for_each(|(name, bytes)| folder.write(name, bytes))?;
        let root = Path::to_owned(folder.root());
        folder.publish().map(|()| root)
    }
}
