//! Results as tables of text.

use comfy_table::{CellAlignment, Table, presets};
use sparsewolf::model::{Evaluation, Model};
use sparsewolf::optim::LayerSummary;

use super::format::{amount, count, percent};

/// Formats a table, with names aligned on the left and numbers on the right.
pub fn table<T: Into<String>>(
    header: impl IntoIterator<Item = T>,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    // A name from a file must not send escape sequences to the terminal.
    let plain = |cell: String| cell.replace(char::is_control, " ");
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.into_iter().map(|cell| plain(cell.into())));
    table.add_rows(rows.into_iter().map(|row| row.into_iter().map(plain)));
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table.trim_fmt() + "\n"
}

/// The model's metrics beside those of a baseline that ignores the inputs.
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
    let rows =
        measures.into_iter().filter_map(|(name, ours, guess, show)| Some(vec![name.into(), show(ours?), show(guess?)]));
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

/// Each class's recall and precision. If there are many classes, only those with the lowest recall are listed.
pub fn classes(evaluation: &Evaluation) -> String {
    const MAX: usize = 20;
    let mut classes: Vec<_> = evaluation.classes.iter().collect();
    let mut title = "class";
    if classes.len() > MAX {
        classes.sort_by(|a, b| a.recall.unwrap_or(2.0).total_cmp(&b.recall.unwrap_or(2.0)));
        classes.truncate(MAX);
        title = "worst classes";
    }
    let cell = |fraction: Option<f64>| fraction.map_or("-".into(), percent);
    let rows = classes
        .iter()
        .map(|class| vec![class.label.clone(), count(class.rows), cell(class.recall), cell(class.precision)]);
    if classes.is_empty() { String::new() } else { table([title, "rows", "recall", "precision"], rows) + "\n" }
}
