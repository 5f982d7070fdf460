//! Results as text.

use comfy_table::{CellAlignment, Table, presets};
use sparsewolf::model::{Evaluation, Model};
use sparsewolf::optim::LayerSummary;

/// Names on the left, and figures aligned on the right.
pub fn table<T: Into<String>>(
    header: impl IntoIterator<Item = T>,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    // A name from a file must not steer the terminal.
    let plain = |cell: String| cell.replace(char::is_control, " ");
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.into_iter().map(|cell| plain(cell.into())));
    table.add_rows(rows.into_iter().map(|row| row.into_iter().map(plain)));
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table.trim_fmt() + "\n"
}

pub fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

pub fn count(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

pub fn size(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

/// Accuracy, or RMSE.
pub fn score(evaluation: &Evaluation) -> String {
    evaluation.accuracy.map(percent).or(evaluation.rmse.map(amount)).unwrap_or_default()
}

/// With four digits or so.
fn amount(amount: f64) -> String {
    if amount.is_normal() && amount < 1e-5 {
        return format!("{amount:.3e}");
    }
    format!("{:.*}", (4.0 - amount.log10()).clamp(0.0, 9.0) as usize, amount)
}

pub fn headline(what: &str, evaluation: &Evaluation) -> String {
    let (score, rows) = (score(evaluation), count(evaluation.rows));
    match evaluation.balanced_accuracy {
        Some(balanced) => format!("{what} accuracy {score} on {rows} rows (balanced {})\n", percent(balanced)),
        None => format!("{what} RMSE {score} on {rows} rows\n"),
    }
}

/// The model's figures beside those of a guess that knows only the targets.
pub fn measures(evaluation: &Evaluation) -> String {
    let Evaluation { accuracy, log_loss, roc_auc, rmse, mae, r2, baseline, baseline_log_loss, baseline_mae, .. } =
        *evaluation;
    let decimals = |value: f64| format!("{value:.4}");
    let measures = [
        ("accuracy", accuracy, Some(baseline), percent as fn(f64) -> String),
        ("log loss", log_loss, baseline_log_loss, decimals),
        ("ROC AUC", roc_auc, Some(0.5), decimals),
        ("RMSE", rmse, Some(baseline), amount),
        ("MAE", mae, baseline_mae, amount),
        ("R²", r2, Some(0.0), decimals),
    ];
    let rows = measures
        .into_iter()
        .filter_map(|(name, ours, guess, spell)| Some(vec![name.into(), spell(ours?), spell(guess?)]));
    table(["", "model", "trivial guess"], rows) + "\n"
}

/// Each layer, and then the whole network.
pub fn layers(model: &Model) -> String {
    let layers = model.layers();
    let counts = |layers: &[LayerSummary]| {
        let total = |of: fn(&LayerSummary) -> usize| count(layers.iter().map(of).sum());
        [total(|layer| layer.weights), total(|layer| layer.nonzeros), total(|layer| layer.above_threshold)]
    };
    let row = |layer: &LayerSummary| {
        let mut row = vec![layer.name.clone()];
        row.extend(counts(std::slice::from_ref(layer)));
        row.push(percent(layer.sparsity()));
        row.extend(layer.radius.into_iter().flat_map(|radius| [format!("{:.3}", layer.max_l1), radius.to_string()]));
        row
    };
    let whole = [&["whole network".into()], &counts(&layers)[..], &[percent(model.sparsity())]].concat();
    let header = ["layer", "weights", "non-zeros", "above 0.001", "sparsity", "max l1", "radius"];
    table(header, layers.iter().map(row).chain([whole]))
}

/// The classes that were found least, if there are many.
pub fn classes(evaluation: &Evaluation) -> String {
    const MOST: usize = 20;
    let mut classes: Vec<_> = evaluation.classes.iter().collect();
    let mut title = "class";
    if classes.len() > MOST {
        classes.sort_by(|a, b| a.recall.unwrap_or(2.0).total_cmp(&b.recall.unwrap_or(2.0)));
        classes.truncate(MOST);
        title = "worst classes";
    }
    let share = |share: Option<f64>| share.map_or("-".into(), percent);
    let rows = classes
        .iter()
        .map(|class| vec![class.label.clone(), count(class.rows), share(class.recall), share(class.precision)]);
    if classes.is_empty() { String::new() } else { table([title, "rows", "recall", "precision"], rows) + "\n" }
}

pub fn sizes(saved: u64, dense: u64) -> String {
    let factor = dense as f64 / saved as f64;
    let verdict = if factor >= 1.05 { format!(", {factor:.1} times smaller") } else { String::new() };
    format!("{} against {} for dense layers of its shapes{verdict}", size(saved), size(dense))
}

/// A path as a shell would need it.
pub fn argument(path: &std::path::Path) -> String {
    let text = path.to_string_lossy();
    if text.chars().all(|c| c.is_alphanumeric() || "/\\:._-".contains(c)) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// Adds an evaluation to a JSON result under `name`, and its headline figures as `name_accuracy` and so on.
pub fn add_scores(json: &mut serde_json::Value, name: &str, evaluation: Option<&Evaluation>) {
    let Some(evaluation) = evaluation else { return };
    for (key, value) in [
        ("accuracy", evaluation.accuracy),
        ("balanced_accuracy", evaluation.balanced_accuracy),
        ("log_loss", evaluation.log_loss),
        ("roc_auc", evaluation.roc_auc),
        ("rmse", evaluation.rmse),
        ("mae", evaluation.mae),
        ("r2", evaluation.r2),
    ] {
        if let Some(value) = value {
            json[format!("{name}_{key}")] = value.into();
        }
    }
    json[name] = serde_json::json!(evaluation);
}
