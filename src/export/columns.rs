//! What C and ONNX must know of a table's columns to read their cells as `predict` does.

use crate::data::cell::Missing;
use crate::data::cell::name::{Lookup, folded};
use crate::data::cell::number::Readings;
use crate::data::{DateOrder, DatePart, Field, Input, Layout, Rules};

pub(super) struct Table<'a> {
    /// Only the columns that the model uses.
    pub columns: Vec<Column<'a>>,
    pub missing: Missing,
    pub decimal_mark: char,
    pub rules: Rules,
}

pub(super) struct Column<'a> {
    /// The index of the column's first value in a raw row.
    pub raw_index: usize,
    /// Several only for a date.
    pub fields: &'a [Field],
    /// One for each field.
    pub origins: Vec<f64>,
}

impl<'a> Table<'a> {
    /// `None` if the data was not a table.
    pub fn of(input: &'a Input) -> Option<Self> {
        let Layout::Table { dialect, .. } = &input.layout else { return None };
        let origins = input.raw_origins();
        let column = |(fields, range): (&'a [Field], std::ops::Range<usize>)| Column {
            raw_index: range.start,
            fields,
            origins: origins[range.start..][..fields.len()].into(),
        };
        let columns = input.fields_by_column().zip(input.columns()).map(column);
        Some(Self {
            columns: columns.filter(|column| !column.fields[0].is_unused).collect(),
            missing: Missing::new(dialect.as_ref().and_then(|dialect| dialect.missing.as_deref())),
            decimal_mark: dialect.as_ref().and_then(|dialect| dialect.decimal).unwrap_or('.'),
            rules: input.rules,
        })
    }

    /// Every spelling that `predict` accepts for a category, with the category's index.
    pub fn spellings(&self, categories: &[String]) -> Vec<(String, u32)> {
        const BOOLEANS: [&str; 10] = ["true", "t", "yes", "y", "1", "false", "f", "no", "n", "0"];
        let lookup = Lookup::new(categories);
        let without_stop = categories.iter().filter_map(|name| name.strip_suffix('.'));
        let other = |word: &str| {
            let index = if self.missing.among_words(word) { lookup.same("") } else { lookup.alike(word) };
            Some((folded(word), index.filter(|_| lookup.same(word).is_none())?))
        };
        let others = self.missing.words().into_iter().chain(BOOLEANS).chain(without_stop).filter_map(other);
        categories.iter().cloned().zip(0..).chain(others).collect()
    }
}

/// The categories that are numbers, for cells that spell them another way.
pub(super) fn numeric_categories(categories: &[String]) -> Vec<(f64, u32)> {
    let lookup = Lookup::new(categories);
    let numbers = categories.iter().filter_map(|name| Readings::of(name).any()).filter(|number| number.abs() < 1e15);
    let index_of = |spelled: String| lookup.same(&spelled).or_else(|| lookup.alike(&spelled));
    numbers.filter_map(|number| Some((number, index_of(number.to_string())?))).collect()
}

impl Column<'_> {
    pub fn name(&self) -> &str {
        self.fields[0].column()
    }

    /// Empty unless the column holds dates or times.
    pub fn date_parts(&self) -> Vec<DatePart> {
        self.fields.iter().filter_map(|field| Some(field.date.as_ref()?.part)).collect()
    }

    /// Whether a time without a date is accepted.
    pub fn takes_bare_times(&self) -> bool {
        self.date_parts().iter().all(|part| matches!(part, DatePart::TimeOfDay | DatePart::Hour))
    }

    /// Whether a year-last date starts with the day, for `[slashes or dashes, dots]`. `None` if unknown from training.
    pub fn is_day_first(&self) -> [Option<bool>; 2] {
        let Some(date) = &self.fields[0].date else { return [None; 2] };
        let trained = date.order.filter(|&order| order != DateOrder::Ymd).map(|order| order == DateOrder::Dmy);
        [trained, if date.defied_dots { trained } else { Some(true) }]
    }
}

/// For a categorical date part, the category index of each of its values.
pub(super) fn date_indices(field: &Field) -> Option<Vec<f32>> {
    let count = match field.date.as_ref()?.part {
        DatePart::Month => 12,
        DatePart::Weekday => 7,
        DatePart::Hour => 24,
        _ => return None,
    };
    Some((0..count).map(|value| field.date_value(value.into()).map_or(f32::NAN, |index| index as f32)).collect())
}
