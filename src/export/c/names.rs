//! The user's labels, column names and categories. They appear in string literals only.

use super::code::{Code, fill, float, string};
use crate::data::{RawValue, Schema};

/// Defines those that the schema has, and returns their declarations for the header.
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

    let categories: Vec<String> = values.iter().enumerate().flat_map(|(place, value)| rows(place, value)).collect();
    if !categories.is_empty() {
        code.add("struct category {\n    uint32_t place;\n    float index;\n    const char *name;\n};\n");
        code.array("static const struct category categories", &categories);
        code.add(&fill(include_str!("templates/category.c"), &[("prefix", &prefix), ("count", &categories.len())]));
        declarations += "\n/* What to put at a place of a row for a category, spelled exactly as in training. Give \"\" for a gap. */\n";
        declarations += &format!("float {prefix}_category(size_t place, const char *name);\n");
    }
    declarations
}

fn rows(place: usize, value: &RawValue) -> Vec<String> {
    let categories = value.categories.filter(|_| value.used).unwrap_or_default();
    let row = |(index, name): (usize, &String)| format!("{{{place}, {}, {}}}", float(index as f32), string(name));
    categories.iter().enumerate().map(row).collect()
}
