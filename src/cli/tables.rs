//! Results as tables of text.

use comfy_table::{CellAlignment, Table, presets};
use sparsewolf::model::{Evaluation, Measure, Model, QuantileResult, TargetResult};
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
    let Evaluation {
        accuracy,
        log_loss,
        roc_auc,
        rmse,
        mae,
        r2,
        baseline,
        baseline_log_loss,
        baseline_mae,
        coverage,
        tags,
        ..
    } = *evaluation;
    let decimals = |value: f64| format!("{value:.4}");
    let measures = [
        ("accuracy", accuracy, Some(baseline), percent as fn(f64) -> String),
        ("log loss", log_loss, baseline_log_loss, decimals),
        ("ROC AUC", roc_auc, Some(0.5), decimals),
        ("RMSE", rmse, Some(baseline), amount),
        ("MAE", mae, baseline_mae, amount),
        ("R²", r2, Some(0.0), decimals),
        ("pinball loss", evaluation.quantiles.first().map(|_| evaluation.score), Some(baseline), amount),
        ("coverage", coverage, None, percent),
        ("precision at 1", tags.map(|tags| tags.precision_at_1), Some(baseline), percent),
        ("precision at 3", tags.map(|tags| tags.precision_at_3), None, percent),
        ("precision at 5", tags.map(|tags| tags.precision_at_5), None, percent),
        ("micro F1", tags.map(|tags| tags.micro_f1), None, percent),
        ("macro F1", tags.map(|tags| tags.macro_f1), None, percent),
    ];
    let rows = measures.into_iter().filter_map(|(name, ours, guess, show)| {
        Some(vec![name.into(), show(ours?), guess.map(show).unwrap_or_default()])
    });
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

/// The results for each class, target or quantile.
pub fn details(evaluation: &Evaluation) -> String {
    let of_target = |TargetResult { column, evaluation: own, .. }: &TargetResult| {
        if own.rows == 0 {
            return vec![column.clone(), count(0)];
        }
        let r2 = own.r2.map_or("-".into(), |r2| format!("{r2:.4}"));
        let interval = own.interval.map_or("-".into(), |ends| ends.map(amount).join(" to "));
        vec![
            column.clone(),
            count(own.rows),
            amount(own.score),
            interval,
            amount(own.baseline),
            own.mae.map(amount).unwrap_or_default(),
            r2,
        ]
    };
    let of_quantile = |own: &QuantileResult| vec![own.level.to_string(), percent(own.below), amount(own.pinball_loss)];
    match evaluation.measure {
        Measure::RelativeRmse => {
            table(
                ["target", "rows", "RMSE", "95% interval", "trivial guess", "MAE", "R²"],
                evaluation.targets.iter().map(of_target),
            ) + "\n"
        }
        Measure::PinballLoss => {
            table(["quantile", "rows below", "pinball loss"], evaluation.quantiles.iter().map(of_quantile)) + "\n"
        }
        _ => classes(evaluation),
    }
}

/// Each class's recall and precision. If there are many classes, only those with the lowest recall are listed.
fn classes(evaluation: &Evaluation) -> String {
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
