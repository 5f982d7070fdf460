//! The user's labels and column names. They appear in string literals only.

use super::code::{Code, string};
use crate::data::Schema;

/// Defines the labels and names that the schema has, and returns their declarations for the header.
pub(super) fn define(code: &mut Code, schema: &Schema, prefix: &str) -> String {
    let constant = prefix.to_uppercase();
    let mut declarations = String::new();
    if let Some(labels) = schema.labels() {
        code.array(&format!("const char *const {prefix}_labels"), labels.iter().map(|label| string(label)));
        declarations += "\n/* The class of each output, in UTF-8. */\n";
        declarations += &format!("extern const char *const {prefix}_labels[{constant}_OUTPUTS];\n");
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
