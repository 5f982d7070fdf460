//! JSON output that several commands have in common.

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
    ] {
        if let Some(value) = value {
            json[format!("{name}_{key}")] = value.into();
        }
    }
    json[name] = serde_json::json!(evaluation);
}
