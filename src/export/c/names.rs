//! The user's labels and column names. They appear in string literals only.

use super::code::{Code, float, string};
use crate::data::Schema;

/// Defines the labels and names that the schema has, and returns their declarations for the header.
pub(super) fn define(code: &mut Code, schema: &Schema, prefix: &str) -> String {
    let constant = prefix.to_uppercase();
    let mut declarations = String::new();
    if let Some(labels) = schema.labels() {
        code.array(&format!("const char *const {prefix}_labels"), labels.iter().map(|label| string(label)));
        declarations += "\n/* The class or tag of each output, in UTF-8. */\n";
        declarations += &format!("extern const char *const {prefix}_labels[{constant}_OUTPUTS];\n");
    }

    if let Some((_, threshold)) = schema.separator_and_threshold() {
        declarations += "\n/* A row has the tags whose logits are above this. */\n";
        declarations += &format!("#define {constant}_THRESHOLD ({})\n", float((threshold / (1.0 - threshold)).ln()));
    }
    if let targets @ [_, _, ..] = &schema.targets()[..] {
        code.array(&format!("const char *const {prefix}_targets"), targets.iter().map(|name| string(name)));
        declarations += "\n/* The target of each output, in UTF-8. */\n";
        declarations += &format!("extern const char *const {prefix}_targets[{constant}_OUTPUTS];\n");
    }
    if let levels @ [_, ..] = &schema.quantiles()[..] {
        code.array(&format!("const float {prefix}_quantiles"), levels.iter().map(|&level| float(level as f32)));
        declarations += "\n/* The level of each output. */\n";
        declarations += &format!("extern const float {prefix}_quantiles[{constant}_OUTPUTS];\n");
    }

    let values = schema.raw_values();
    if !values.is_empty() {
        code.array(&format!("const char *const {prefix}_input_names"), values.iter().map(|value| string(value.name)));
        declarations +=
            "\n/* What each place of a row holds. `sparsewolf inspect --json` says more, under `columns`. */\n";
        declarations += &format!("extern const char *const {prefix}_input_names[{constant}_INPUTS];\n");
    }

    declarations
}
