use serde_json::json;
use sparsewolf::Result;
use sparsewolf::solve::linear::{Loss, Solver};
use sparsewolf::train::{FitConfig, Fitted};

use super::arguments::{Learning, Output, count, positive};
use super::console::Console;
use super::json::add_scores;
use super::{format, tables};

#[derive(clap::Args)]
#[command(mut_arg("data", |data| data.required(true).help("A table, or a LIBSVM or NumPy file")))]
#[command(mut_arg("test_data", |test| test.help("Test data [default: the data's own test part, if it has one]")))]
#[command(mut_arg("split", |split| split.help("Hold out test rows in this way [default: none]")))]
#[command(after_help = "Examples:
  sparsewolf fit --data a9a --loss logistic --radius 5
  sparsewolf fit --data houses.csv --target price        chooses the radius")]
pub struct Arguments {
    /// [default: logistic for two classes, squared for numbers]
    #[arg(long)]
    loss: Option<Loss>,
    /// The l1 radius of the weights [default: chosen on validation rows]
    #[arg(long, value_name = "R", value_parser = positive, conflicts_with_all = ["l1", "l2"], allow_negative_numbers = true)]
    radius: Option<f64>,
    /// An l1 penalty, in place of the radius
    #[arg(long, value_name = "WEIGHT", value_parser = positive)]
    l1: Option<f64>,
    /// A squared l2 penalty, in place of the radius
    #[arg(long, value_name = "WEIGHT", value_parser = positive)]
    l2: Option<f64>,
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
    /// Leave the features in their own units
    #[arg(long)]
    no_scale: bool,
    /// The method
    #[arg(long, value_name = "S", default_value = "corrective")]
    solver: Solver,
    /// Stop once the duality gap is this small
    #[arg(long, value_name = "GAP", default_value = "1e-6", value_parser = positive)]
    tolerance: f64,
    /// Stop once the objective is this small
    #[arg(long, value_name = "VALUE")]
    objective: Option<f64>,
    /// Stop after this many iterations
    #[arg(long, value_name = "N", value_parser = count())]
    max_iterations: Option<usize>,
    /// Seeds the minibatches and the validation rows
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u32,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    learning: Learning,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let (mut config, data) = (FitConfig::default(), arguments.learning.config());
    (config.loss, config.radius, config.solver) = (arguments.loss, arguments.radius, arguments.solver);
    (config.l1, config.l2) = (arguments.l1.unwrap_or(0.0), arguments.l2.unwrap_or(0.0));
    (config.intercept, config.scale, config.seed) =
        (!arguments.no_intercept, !arguments.no_scale, arguments.seed.into());
    (config.tolerance, config.objective, config.max_iterations) =
        (arguments.tolerance, arguments.objective, arguments.max_iterations);
    let fitted = config.fit(&data, console)?;
    let folder = fitted.save(&arguments.output.destination(&data.source))?;

    let Fitted { fit, features, radius, seconds, test, .. } = &fitted;
    let mut json = json!({
        "run": folder.to_string_lossy(),
        "solver": config.solver,
        "radius": radius,
        "split": fitted.split,
        "objective": fit.objective,
        "gap": fit.gap,
        "stop": fit.stop,
        "iterations": fit.iterations,
        "oracle_calls": fit.oracle_calls,
        "sample_gradients": fit.sample_gradients,
        "seconds": seconds,
        "nonzeros": features.len(),
        "intercept": fit.intercept,
        "features": features.iter().map(|(name, weight)| json!({ "name": name, "weight": weight })).collect::<Vec<_>>(),
    });
    add_scores(&mut json, "test", test.as_ref());
    console.result(json, || {
        const MAX: usize = 40;
        let weights =
            features.iter().take(MAX).cloned().chain(config.intercept.then(|| ("(intercept)".into(), fit.intercept)));
        let shown = if features.len() > MAX {
            format!("; the strongest {MAX} follow, and --json lists all")
        } else {
            String::new()
        };
        [
            format!(
                "Objective {:.9}, gap {:.1e}, after {} iterations in {seconds:.2} s\n",
                fit.objective, fit.gap, fit.iterations
            ),
            format!("Split: {}\n", fitted.split),
            test.as_ref().map_or(String::new(), |test| format::headline("Test", test)),
            format!("{} of {} features are in use{shown}\n\n", features.len(), fit.weights.len()),
            tables::table(["feature", "weight"], weights.map(|(name, weight)| vec![name, format!("{weight:.4}")])),
            format!("\nSaved {}", folder.join("model.safetensors").display()),
        ]
        .concat()
    })
}
