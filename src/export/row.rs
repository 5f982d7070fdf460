//! Notes on how to build the input of an exported model.

use std::collections::HashSet;

use crate::data::{Field, Layout, RawValue};
use crate::error::{listing, quoted};
use crate::model::Model;

impl Model {
    /// A warning for models before version 3, which may name categories or words that occurred in a single row.
    pub fn privacy_note(&self) -> Option<&'static str> {
        let has_names =
            self.schema.input.needed_columns().any(|fields| fields[0].date.is_none() && !fields[0].is_number());
        (has_names && !self.schema.input.rules.hides_rare_values).then_some(
            "this model is of an earlier version, so its export may name categories and words that a single row had; train it again before you share it",
        )
    }

    /// Notes on how an export's input differs from a row of the training table: it lacks the columns that training left
    /// out, and takes only numbers. [`Schema::raw_values`](crate::data::Schema::raw_values) lists the input in full.
    pub fn export_notes(&self) -> Vec<String> {
        if let Some((all, used)) = self.schema.used_features() {
            let used = used.len();
            return vec![format!(
                "a row has only the {used} of the {all} features that occur in training; `sparsewolf inspect --json` lists them under `features`"
            )];
        }
        let Layout::Table { columns: fields, width, dialect } = &self.schema.input.layout else { return Vec::new() };
        let values = self.schema.raw_values();
        let mut notes = Vec::new();

        let kept: HashSet<usize> = fields.iter().map(|field| field.position).collect();
        if let Some(dialect) = dialect.as_ref().filter(|dialect| dialect.header && !dialect.left_out.is_empty()) {
            notes.push(format!("a row lacks the columns that training left out: {}", listing(&dialect.left_out)));
        } else if kept.len() < *width {
            let left_out = (0..*width).filter(|index| !kept.contains(index)).map(|index| (index + 1).to_string());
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
        let is_too_fine = |field: &&Field| {
            field.range.is_some_and(|range| !range.is_one_value() && range.span() * 1e4 < range.size())
        };
        let too_fine: Vec<&str> = fields.iter().filter(is_too_fine).map(Field::column).collect();
        if !too_fine.is_empty() {
            notes.push(format!("a float loses digits that matter in {}", listing(too_fine)));
        }
        if !notes.is_empty() {
            notes.push("or give the table's own cells: to NAME_encode in C, or to ONNX with raw inputs".into());
            notes.extend(self.date_note());
            notes.push("`sparsewolf inspect --json` lists the values of a row in order, with their categories".into());
        }
        notes
    }

    /// Notes on the cells that [`to_raw_onnx`](Self::to_raw_onnx) accepts only in certain spellings.
    pub fn raw_onnx_notes(&self) -> Vec<String> {
        let has_numbers = self.schema.input.needed_columns().any(|fields| fields[0].is_number());
        let numbers =
            "give numbers as doubles: NaN for a gap, 0.8 for 80%, seconds for a duration, 0 for <1 and 21 for >20";
        has_numbers.then(|| numbers.into()).into_iter().chain(self.date_note()).collect()
    }

    fn date_note(&self) -> Option<String> {
        let dates: Vec<&str> = self
            .schema
            .input
            .needed_columns()
            .filter(|fields| fields[0].date.is_some())
            .map(|fields| fields[0].column())
            .collect();
        (!dates.is_empty()).then(|| format!(
            "as cells, the dates in {} need all four digits of the year, the month as a number and a 24-hour clock, as in 2024-03-05 14:30; any other is reported as unreadable",
            listing(dates)
        ))
    }
}

/// A note on how to compute one column's raw values, if the column has dates or text.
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
