//! JSON output that several commands have in common.

use sparsewolf::data::Schema;
use sparsewolf::model::Evaluation;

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
        ("precision_at_1", evaluation.tags.map(|tags| tags.precision_at_1)),
        ("precision_at_3", evaluation.tags.map(|tags| tags.precision_at_3)),
        ("precision_at_5", evaluation.tags.map(|tags| tags.precision_at_5)),
        ("micro_f1", evaluation.tags.map(|tags| tags.micro_f1)),
        ("macro_f1", evaluation.tags.map(|tags| tags.macro_f1)),
        ("pinball_loss", evaluation.quantiles.first().map(|_| evaluation.score)),
        ("coverage", evaluation.coverage),
    ] {
        if let Some(value) = value {
            json[format!("{name}_{key}")] = value.into();
        }
    }
    json[name] = serde_json::json!(evaluation);
}

/// Adds what the outputs stand for, beyond any labels.
pub fn add_outputs(json: &mut serde_json::Value, schema: &Schema) {
    if let several @ [_, _, ..] = &schema.targets()[..] {
        json["targets"] = several.into();
    }
    if let levels @ [_, ..] = &schema.quantiles()[..] {
        json["quantiles"] = levels.into();
    }
    if let Some((_, threshold)) = schema.separator_and_threshold() {
        json["threshold"] = threshold.into();
    }
}
