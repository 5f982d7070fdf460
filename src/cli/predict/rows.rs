//! Predictions as rows of CSV, or as lists in JSON.

use std::borrow::Cow;

use serde_json::{Value, json};
use sparsewolf::data::{Schema, Task};
use sparsewolf::model::{Explanation, Predictions};

/// What is written for each row.
pub struct Columns<'a> {
    pub schema: &'a Schema,
    pub kept: &'a [String],
    pub top: usize,
    pub reasons: Option<usize>,
    pub has_probabilities: bool,
    pub has_logits: bool,
}

impl Columns<'_> {
    /// The tags above the threshold, or the top ones if those were asked for.
    fn tags<'p>(&self, predictions: &'p Predictions, row: usize) -> Vec<&'p str> {
        match self.top {
            0 => predictions.tags(row),
            count => predictions.top(row, count).into_iter().map(|(tag, _)| tag).collect(),
        }
    }

    pub fn append(&self, json: &mut Value, predictions: &Predictions) {
        let push = |list: &mut Value, value: Value| match list {
            Value::Array(values) => values.push(value),
            empty => *empty = json!([value]),
        };
        let has_one_target = self.schema.targets().len() <= 1;
        for row in 0..predictions.rows() {
            let prediction = match self.schema.task() {
                Task::MultiLabel => json!(self.tags(predictions, row)),
                Task::Classification => json!(predictions.label(row)),
                _ if has_one_target && self.schema.quantiles().is_empty() => json!(predictions.number(row)),
                _ => json!(predictions.numbers(row)),
            };
            let explanations = predictions.explanations(row);
            for (key, value) in [
                ("predictions", Some(prediction)),
                ("top", (self.top > 0).then(|| json!(predictions.top(row, self.top)))),
                ("probabilities", self.has_probabilities.then(|| predictions.probabilities(row).into())),
                ("logits", self.has_logits.then(|| predictions.outputs(row).into())),
                (
                    "explanations",
                    explanations.first().map(|first| if has_one_target { json!(first) } else { json!(explanations) }),
                ),
                ("files", predictions.file(row).map(Value::from)),
            ] {
                value.into_iter().for_each(|value| push(&mut json[key], value));
            }
            for (name, cell) in self.kept.iter().zip(predictions.kept(row)) {
                push(&mut json["columns"][name], cell.into());
            }
        }
    }

    pub fn csv(&self, predictions: &Predictions, with_header: bool) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let header = with_header.then(|| self.header(predictions.file(0).is_some()));
        for cells in header.into_iter().chain((0..predictions.rows()).map(|row| self.cells(predictions, row))) {
            writer.write_record(cells).expect("rows of one width go into memory");
        }
        writer.into_inner().expect("memory takes all that is written")
    }

    fn header(&self, has_files: bool) -> Vec<String> {
        let endings =
            |names: Vec<String>| -> Vec<String> { names.into_iter().map(|name| format!("_{name}")).collect() };
        let of_targets = match self.schema.targets() {
            several if several.len() > 1 => endings(several.into_iter().map(String::from).collect()),
            _ => vec![String::new()],
        };
        let of_quantiles = endings(self.schema.quantiles().iter().map(f64::to_string).collect());
        let (stem, of_predictions) =
            if of_quantiles.is_empty() { ("prediction", &of_targets) } else { ("quantile", &of_quantiles) };

        let mut names: Vec<String> = self.kept.iter().map(|name| as_text(name).into()).collect();
        names.extend(of_predictions.iter().map(|ending| format!("{stem}{ending}")));
        names.extend((1..=self.top).flat_map(|rank| [format!("top_{rank}"), format!("top_{rank}_probability")]));
        for (stem, _) in
            [("probability", self.has_probabilities), ("logit", self.has_logits)].into_iter().filter(|extra| extra.1)
        {
            let of_outputs = self.schema.labels().map_or(of_predictions.clone(), |labels| endings(labels.into()));
            names.extend(of_outputs.iter().map(|ending| format!("{stem}{ending}")));
        }
        for (count, ending) in
            self.reasons.into_iter().flat_map(|count| of_targets.iter().map(move |ending| (count, ending)))
        {
            names.extend(self.schema.labels().map(|_| "log_odds".into()));
            names.push(format!("baseline{ending}"));
            names.extend(
                (1..=count).flat_map(|rank| [format!("reason_{rank}{ending}"), format!("amount_{rank}{ending}")]),
            );
            names.push(format!("remainder{ending}"));
        }
        names.extend(has_files.then(|| "file".into()));
        names
    }

    fn cells(&self, predictions: &Predictions, row: usize) -> Vec<String> {
        let text = |text: &str| as_text(text).into_owned();
        let decimals = |number: f32| format!("{number:.6}");
        let mut cells: Vec<String> = predictions.kept(row).map(text).collect();
        match self.schema.separator_and_threshold() {
            Some((separator, _)) => cells.push(text(&self.tags(predictions, row).join(separator))),
            None => cells.extend(predictions.label(row).map(text)),
        }
        cells.extend(predictions.numbers(row).iter().copied().map(shortest));
        if self.top > 0 {
            cells.extend(
                predictions
                    .top(row, self.top)
                    .into_iter()
                    .flat_map(|(label, probability)| [text(label), decimals(probability)]),
            );
        }
        if self.has_probabilities {
            cells.extend(predictions.probabilities(row).into_iter().map(decimals));
        }
        if self.has_logits {
            cells.extend(predictions.outputs(row).iter().copied().map(decimals));
        }
        for Explanation { output, baseline, reasons, remainder, .. } in predictions.explanations(row) {
            let amount = |amount: f64| (amount as f32).to_string();
            cells.extend(self.schema.labels().map(|_| amount(*output)));
            cells.push(if self.schema.labels().is_some() { amount(*baseline) } else { shortest(*baseline) });
            for rank in 0..self.reasons.unwrap_or(0) {
                cells.extend(
                    reasons.get(rank).map_or_else(Default::default, |&(column, own)| [text(column), amount(own)]),
                );
            }
            cells.push(amount(*remainder));
        }
        cells.extend(predictions.file(row).map(text));
        cells
    }
}

/// Most predictions are exactly an `f32`, and are formatted as one to avoid spurious digits.
fn shortest(number: f64) -> String {
    if f64::from(number as f32) == number { (number as f32).to_string() } else { number.to_string() }
}

/// A leading apostrophe keeps a spreadsheet from running a name as a formula. Numbers such as `-1` need none.
pub fn as_text(name: &str) -> Cow<'_, str> {
    let is_formula =
        name.len() > 1 && name.starts_with(['=', '+', '-', '@', '\t', '\r']) && name.parse::<f64>().is_err();
    if is_formula { format!("'{name}").into() } else { name.into() }
}
