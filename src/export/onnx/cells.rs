//! From a table's cells to a raw row, in ONNX.
//!
//! ONNX cannot fold a string's case and spaces without a locale, but it can match regular expressions. So an integer
//! that depends on a string, such as a category's index, is built from one match for each of its bits.

use super::proto::{self, Attribute, TensorProto, ValueInfo};
use super::{Builder, patterns};
use crate::data::cell::name::Lookup;
use crate::data::cell::text;
use crate::export::columns::{Column, Table, numeric_categories};

impl Builder {
    /// Returns the raw row minus its origins, and whether a date was unreadable. `is_used` has a flag per raw value.
    pub(super) fn cells(&mut self, table: &Table, width: usize, is_used: &[bool]) -> (String, Option<String>) {
        let mut values: Vec<(usize, String)> = Vec::new();
        let mut unreadable = Vec::new();
        for column in &table.columns {
            let field = &column.fields[0];
            let cell = self.input(table, column, if field.is_number() { proto::DOUBLE } else { proto::STRING });
            let raw_indices = column.raw_index..;
            if field.date.is_some() {
                let (parts, is_unreadable) = self.date(&cell, table, column);
                values.extend(raw_indices.zip(parts));
                unreadable.push(is_unreadable);
            } else if let Some(vocabulary) = &field.words {
                let words = raw_indices.zip(vocabulary).filter(|&(raw_index, _)| is_used[raw_index]);
                values.extend(words.map(|(raw_index, word)| (raw_index, self.has_word(&cell, word, table))));
            } else if let Some(categories) = &field.categories {
                values.push((column.raw_index, self.category(&cell, categories, table)));
            } else {
                values.push((column.raw_index, self.number(cell, column, table)));
            }
        }

        // An unused value may as well be a copy of the first.
        let mut sources = vec![0; width];
        values.iter().enumerate().for_each(|(source, (raw_index, _))| sources[*raw_index] = source);
        let all: Vec<String> = values.into_iter().map(|(_, value)| value).collect();
        let all = self.node_with("Concat", all, vec![Attribute::integer("axis", 1)]);
        (self.columns(all, &sources), unreadable.into_iter().reduce(|a, b| self.node("Or", [a, b])))
    }

    /// Adds a graph input named after the column, with `_` appended if the graph has a tensor of that name.
    fn input(&mut self, table: &Table, column: &Column, element: i32) -> String {
        let is_tensor = |name: &str| {
            let is_node = name.split_once('/').is_some_and(|(stem, number)| {
                number.parse::<u32>().is_ok() && stem.bytes().all(|byte| byte.is_ascii_alphabetic())
            });
            let is_parameter =
                name.rsplit_once('.').is_some_and(|(stem, _)| self.layer_names.iter().any(|layer| layer == stem));
            is_node || is_parameter
        };
        let mut name = column.name().to_owned();
        let is_taken = |name: &str| table.columns.iter().any(|other| other.name() == name);
        while is_tensor(column.name()) && is_taken(&name) {
            name.push('_');
        }
        self.graph.inputs.push(ValueInfo::batch(&name, element, &[1]));
        name
    }

    pub(super) fn matches(&mut self, cell: &str, pattern: String) -> String {
        self.node_with("RegexFullMatch", [cell.to_owned()], vec![Attribute::string("pattern", pattern)])
    }

    pub(super) fn is_one_of(&mut self, cell: &str, words: &[&str]) -> String {
        self.matches(cell, patterns::any_of(words.iter().map(|word| patterns::literal(word))))
    }

    /// Decodes an integer up to `max`, or 0. `pattern_of(numbers)` must match the cells that spell any of `numbers`.
    pub(super) fn integer(&mut self, cell: &str, max: usize, pattern_of: impl Fn(&[usize]) -> String) -> String {
        let bit = |bit: u32| {
            let with_bit: Vec<usize> = (0..=max).filter(|number| number >> bit & 1 == 1).collect();
            let is_set = self.matches(cell, pattern_of(&with_bit));
            let one = self.cast(is_set, proto::INT64);
            self.with_integer("Mul", one, 1 << bit)
        };
        let terms: Vec<String> = (0..=max.ilog2()).map(bit).collect();
        terms.into_iter().reduce(|sum, term| self.node("Add", [sum, term])).expect("it has a bit")
    }

    pub(super) fn with_integer(&mut self, operator: &str, x: String, integer: usize) -> String {
        let constant = self.constant(TensorProto::integers(&[integer]));
        self.node(operator, [x, constant])
    }

    pub(super) fn with_double(&mut self, operator: &str, x: String, double: f64) -> String {
        let constant = self.constant(TensorProto::double(double));
        self.node(operator, [x, constant])
    }

    /// Subtracts `origin` from a `double` and casts the result to `float`.
    pub(super) fn centred(&mut self, x: String, origin: f64) -> String {
        let centred = self.with_double("Sub", x, origin);
        self.cast(centred, proto::FLOAT)
    }

    fn number(&mut self, mut x: String, column: &Column, table: &Table) -> String {
        let markers = table.missing.markers().iter().map(|&marker| ("Equal", marker, f64::NAN));
        let ends = column.fields[0].range.into_iter();
        let infinities =
            ends.flat_map(|range| [("Less", f32::MIN.into(), range.min), ("Greater", f32::MAX.into(), range.max)]);
        for (comparison, value, replacement) in markers.chain(infinities) {
            let is_replaced = self.with_double(comparison, x.clone(), value);
            let replacement = self.constant(TensorProto::double(replacement));
            x = self.node("Where", [is_replaced, replacement, x]);
        }
        self.centred(x, column.origins[0])
    }

    /// The index of the cell's category, or -1.
    fn category(&mut self, cell: &str, categories: &[String], table: &Table) -> String {
        let lookup = Lookup::new(categories);
        let mut alternatives = vec![Vec::new(); categories.len()];
        for (name, index) in table.spellings(categories) {
            alternatives[index as usize].push(patterns::spelling(&name, index, &lookup));
        }
        for (number, index) in numeric_categories(categories) {
            alternatives[index as usize].extend(patterns::number(number, index, &lookup));
        }
        let pattern_of =
            |numbers: &[usize]| patterns::any_of(numbers.iter().flat_map(|number| alternatives[number - 1].clone()));
        let from_one = self.integer(cell, categories.len(), pattern_of);
        let index = self.with_integer("Sub", from_one, 1);
        self.cast(index, proto::FLOAT)
    }

    fn has_word(&mut self, cell: &str, word: &str, table: &Table) -> String {
        let mut has_word = self.matches(cell, patterns::text_with(word));
        let markers = table.missing.words();
        // A missing-value marker such as `n/a` must not count as words.
        if markers.iter().any(|marker| text::words(marker).iter().any(|part| part == word)) {
            let is_missing = self.is_one_of(cell, &markers);
            let is_filled = self.node("Not", [is_missing]);
            has_word = self.node("And", [has_word, is_filled]);
        }
        self.cast(has_word, proto::FLOAT)
    }
}
