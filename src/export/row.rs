//! What the user of an export must know to make its input.

use std::collections::HashSet;

use crate::data::{Layout, RawValue};
use crate::error::{listing, quoted};
use crate::model::Model;

impl Model {
    /// How an export's input differs from a row of the training table: it lacks the columns that training left out,
    /// and takes only numbers. [`Schema::raw_values`](crate::data::Schema::raw_values) lists it in full.
    pub fn export_notes(&self) -> Vec<String> {
        let Layout::Table { columns: fields, width, dialect } = &self.schema.input.layout else { return Vec::new() };
        let values = self.schema.raw_values();
        let mut notes = Vec::new();

        let kept: HashSet<usize> = fields.iter().map(|field| field.position).collect();
        if kept.len() < *width {
            let left_out = (0..*width).filter(|place| !kept.contains(place)).map(|place| (place + 1).to_string());
            notes.push(format!(
                "a row lacks the columns that training left out: {}, counted from 1 without the target",
                listing(left_out)
            ));
        }
        if values.iter().any(|value| !value.used) {
            notes.push("a row keeps its places for the columns that the model does not need; give NaN there".into());
        }
        let markers = dialect.iter().flat_map(|dialect| dialect.missing.iter().flatten());
        let numeric_markers: Vec<&String> = markers.filter(|marker| marker.parse().is_ok_and(f64::is_finite)).collect();
        if !numeric_markers.is_empty() {
            notes.push(format!("give NaN in place of {}", listing(numeric_markers)));
        }
        let used = || values.chunk_by(|a, b| a.column == b.column).filter(|values| values[0].used);
        let categorical: Vec<&str> =
            used().filter(|values| values[0].kind == "category").map(|values| values[0].column).collect();
        if !categorical.is_empty() {
            notes.push(format!("give a category as its index, in {}", listing(categorical)));
        }
        notes.extend(used().filter_map(how_to_give));
        if !notes.is_empty() {
            notes.push("`sparsewolf inspect --json` lists the values of a row in order, with their categories".into());
        }
        notes
    }
}

/// For the values of one column, if it has dates or text.
fn how_to_give(values: &[RawValue]) -> Option<String> {
    let how = match values[0].kind {
        "text" => format!(
            "{} values, one for each word: {}. Words are runs of letters in lower case, runs of digits with each as 0, and other signs",
            values.len(),
            values[0].given_as
        ),
        "date" | "time" => values.iter().map(|value| value.given_as).collect::<Vec<_>>().join("; then "),
        _ => return None,
    };
    Some(format!("give column {} as {how}", quoted(values[0].column)))
}
