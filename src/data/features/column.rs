//! Encoding one column's cells as raw values.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use chrono::{DateTime, Datelike};

use crate::data::DateOrder;
use crate::data::cell::Moment;
use crate::data::cell::date::{Calendar, moments};
use crate::data::cell::name::Lookup;
use crate::data::cell::number::Readings;
use crate::data::cell::{CellError, Notation, text};
use crate::data::read::{Cells, Chunk, Options, Places, Words};
use crate::data::rules::v1;
use crate::data::schema::{DatePart, Field};
use crate::error::quoted;
use crate::kernel::parallel;
use crate::message::key::DATE_ORDER;

pub enum Encoded {
    Dense(Vec<f32>),
    /// The vocabulary indices of each row's words, and the size of the vocabulary.
    Words(Vec<Vec<u32>>, usize),
}

pub struct ColumnEncoder<'a> {
    pub fields: Vec<Field>,
    origins: Vec<f64>,
    options: &'a Options<'a>,
    categories: Option<Lookup>,
    vocabulary: Option<HashMap<String, u32>>,
    /// The date order used for this file so far.
    date_order: Option<DateOrder>,
    /// For each row of the last chunk, whether it has a value that the model knows.
    pub is_known: Vec<bool>,
    /// Whether any row so far was not missing.
    pub has_value: bool,
    pub has_unseen: bool,
    pub respelled: BTreeSet<String>,
    pub far_rows: Places,
}

impl<'a> ColumnEncoder<'a> {
    pub fn new(fields: Vec<Field>, origins: Vec<f64>, options: &'a Options<'a>) -> Self {
        let first = &fields[0];
        Self {
            categories: first.categories.as_deref().filter(|_| first.date.is_none()).map(Lookup::new),
            vocabulary: first.words.as_ref().map(|words| words.iter().cloned().zip(0..).collect()),
            fields,
            origins,
            options,
            date_order: None,
            is_known: Vec::new(),
            has_value: false,
            has_unseen: false,
            respelled: BTreeSet::new(),
            far_rows: Places::default(),
        }
    }

    pub fn encode(&mut self, cells: &Cells, chunk: &Chunk, notation: &Notation) -> Result<Vec<Encoded>, String> {
        let encoded = self.encode_by_type(cells, chunk, notation)?;
        let is_filled = |cell: &String| !self.options.missing.among_numbers(cell);
        self.has_value = self.has_value || self.is_known.contains(&true) || cells.to_words().list.iter().any(is_filled);
        Ok(encoded)
    }

    fn encode_by_type(&mut self, cells: &Cells, chunk: &Chunk, notation: &Notation) -> Result<Vec<Encoded>, String> {
        match cells {
            Cells::Numbers(numbers) if self.fields[0].is_number() => {
                self.check_fractions(numbers.iter())?;
                return Ok(vec![self.numbers(0, numbers.iter(), chunk)]);
            }
            Cells::Instants(instants) if self.fields[0].date.is_some() => {
                let calendar = self.calendar();
                let clocks: Vec<_> = instants.iter().map(|instant| Some(calendar.moment((*instant)?))).collect();
                if clocks.iter().flatten().all(|&clock| self.has_all_parts(clock)) {
                    return Ok(self.parts(&clocks, chunk));
                }
            }
            _ => {}
        }
        let words = &*cells.to_words();
        let name = quoted(self.fields[0].column());
        let locate = |error: CellError| {
            format!("{}: in column {name}, {}", chunk.place(words.first_row_with(error.word)), error.problem)
        };
        if self.fields[0].date.is_some() {
            self.dates(words, chunk).map_err(locate)
        } else if self.vocabulary.is_some() {
            Ok(vec![self.text(words)])
        } else if self.categories.is_some() {
            Ok(vec![self.categories(words, notation)])
        } else {
            let bare: Vec<&str> = words.list.iter().map(|word| self.bare_number(word)).collect();
            let mut values = notation.measurements(&bare, &self.options.missing).map_err(locate)?;
            self.settle_percent(&bare, &mut values).map_err(locate)?;
            self.check_fractions(words.per_row(&values).flatten())?;
            // Without a training range, nothing can replace an infinite value.
            let is_usable = |word: usize| match values[word] {
                Some(seconds) if bare[word].contains(':') => seconds.abs() <= self.fields[0].max_duration(),
                value => value.is_some_and(|value| !(value as f32).is_infinite() || self.fields[0].range.is_some()),
            };
            if let Some(word) = (0..values.len()).find(|&word| !is_usable(word)) {
                return Err(locate(self.bad_cell(word, "a number", words)));
            }
            Ok(vec![self.numbers(0, words.per_row(&values).flatten(), chunk)])
        }
    }

    /// As [`Field::bare_number`], but reads `false` and `true` as 0 and 1.
    fn bare_number<'w>(&mut self, cell: &'w str) -> &'w str {
        let field = &self.fields[0];
        let boolean = [("false", "0"), ("true", "1")].into_iter().find(|(word, _)| word.eq_ignore_ascii_case(cell));
        match boolean.filter(|_| field.takes_booleans() && !self.options.missing.among_numbers(cell)) {
            Some((_, digit)) => {
                self.respelled.insert(format!("{} is read as {}", quoted(cell), quoted(digit)));
                digit
            }
            None => field.bare_number(cell),
        }
    }

    /// Rescales percentages: `80%` was parsed as 0.8, but is 80 if training had plain percentage points.
    fn settle_percent(&self, cells: &[&str], values: &mut [Option<f64>]) -> Result<(), CellError> {
        let field = &self.fields[0];
        let marked: Vec<usize> =
            (0..cells.len()).filter(|&word| cells[word].contains('%') && values[word].is_some()).collect();
        let is_far_as_points = |&word: &usize| {
            field.near_range().zip(values[word]).is_some_and(|(near, value)| near.excludes(100.0 * value))
        };
        match field.one_percent() {
            _ if marked.is_empty() || !self.options.rules().scales_percent => {}
            Some(1.0) => marked.iter().for_each(|&word| values[word] = values[word].map(|value| 100.0 * value)),
            None if !marked.iter().any(is_far_as_points) => {
                let problem = format!(
                    "{} could be a fraction or percentage points; write it as in training, without the sign",
                    quoted(cells[marked[0]])
                );
                return Err(CellError { word: marked[0], problem });
            }
            _ => {}
        }
        Ok(())
    }

    /// Fails if training had cells such as `80%`, and `values` are mostly like 80.
    fn check_fractions(&self, values: impl Iterator<Item = f64>) -> Result<(), String> {
        let field = &self.fields[0];
        let Some(near) = field.near_range().filter(|_| field.has_percent) else { return Ok(()) };
        let filled = values.filter(|&value| value != 0.0 && !value.is_nan());
        let lead: i64 =
            filled.map(|value| if near.excludes(value) && !near.excludes(value / 100.0) { 1 } else { -1 }).sum();
        if lead <= 0 {
            return Ok(());
        }
        Err(format!(
            "column {} had a percent sign in training, and lacks it here; write 80% or 0.8, and not 80",
            quoted(field.column())
        ))
    }

    pub fn all_missing(&mut self, rows: usize) -> Vec<Encoded> {
        self.is_known = vec![false; rows];
        let missing = |field: &Field| match &field.words {
            Some(words) => Encoded::Words(vec![Vec::new(); rows], words.len()),
            None => Encoded::Dense(vec![f32::NAN; rows]),
        };
        self.fields.iter().map(missing).collect()
    }

    fn bad_cell(&self, word: usize, expected: &str, words: &Words) -> CellError {
        let cell = &words.list[word];
        let flag = self.options.missing.flag_with(cell);
        CellError {
            word,
            problem: format!(
                "{} is not {expected}; correct the cell, or pass {flag} if it means that there is no value",
                quoted(cell)
            ),
        }
    }

    fn numbers(&mut self, field: usize, values: impl Iterator<Item = f64>, chunk: &Chunk) -> Encoded {
        let range = self.fields[field].range;
        let near = self.fields[0].near_range().filter(|_| field == 0);
        let origin = self.origins[field];
        let mut centre = |(row, value): (usize, f64)| {
            if near.is_some_and(|near| near.excludes(value)) {
                self.far_rows.add(|| chunk.place(row));
            }
            let value =
                range.filter(|_| (value as f32).is_infinite()).map_or(value, |range| value.clamp(range.min, range.max));
            if value.is_nan() { f32::NAN } else { (value - origin) as f32 }
        };
        let values: Vec<f32> = values.enumerate().map(&mut centre).collect();
        if field == 0 {
            self.is_known = values.iter().map(|value| !value.is_nan()).collect();
        }
        Encoded::Dense(values)
    }

    fn categories(&mut self, words: &Words, notation: &Notation) -> Encoded {
        let lookup = self.categories.as_ref().expect("the column has categories");
        let known = self.fields[0].categories.as_deref().unwrap_or_default();
        let missing = &self.options.missing;
        let mut code = |cell: &str| {
            let code = if !self.options.rules().matches_spellings {
                v1::category(cell, known, notation)
            } else if let Some(code) = lookup.same(cell) {
                Some(code)
            } else if missing.among_words(cell) {
                lookup.same("")
            } else {
                lookup.alike(cell).inspect(|&code| {
                    self.respelled.insert(format!("{} is read as {}", quoted(cell), quoted(&known[code as usize])));
                })
            };
            self.has_unseen |= code.is_none() && !missing.among_words(cell);
            code.map_or(f32::NAN, |code| code as f32)
        };
        let codes: Vec<f32> = words.list.iter().map(|cell| code(cell)).collect();
        let is_known: Vec<bool> =
            codes.iter().map(|&code| !code.is_nan() && !known[code as usize].is_empty()).collect();
        self.is_known = words.per_row(&is_known).collect();
        Encoded::Dense(words.per_row(&codes).collect())
    }

    fn text(&mut self, words: &Words) -> Encoded {
        let vocabulary = self.vocabulary.as_ref().expect("the column has a vocabulary");
        let indices = |cell: &String| -> Vec<u32> {
            let words = if self.options.missing.among_words(cell) { Vec::new() } else { text::words(cell) };
            words
                .iter()
                .filter_map(|word| vocabulary.get(word).copied())
                .collect::<BTreeSet<u32>>()
                .into_iter()
                .collect()
        };
        let of_cell: Vec<Vec<u32>> = parallel::map_small(&words.list, 1000, indices);
        let rows: Vec<Vec<u32>> = words.rows.iter().map(|&cell| of_cell[cell as usize].clone()).collect();
        self.is_known = rows.iter().map(|row| !row.is_empty()).collect();
        Encoded::Words(rows, vocabulary.len())
    }

    fn dates(&mut self, words: &Words, chunk: &Chunk) -> Result<Vec<Encoded>, CellError> {
        let is_missing = |cell: &str| self.options.missing.among_numbers(cell);
        let spelled: Vec<Cow<str>> =
            words.list.iter().map(|cell| if is_missing(cell) { "".into() } else { as_date(cell) }).collect();
        let cells: Vec<&str> = spelled.iter().map(AsRef::as_ref).collect();
        let read = moments(&cells, self.calendar())?;
        if let (Some(earlier), Some(later)) = (self.date_order, read.order)
            && earlier != later
        {
            return Err(CellError {
                word: 0,
                problem: format!(
                    "the dates from here on are {later}, and those above were read as {earlier}; pass {DATE_ORDER}"
                ),
            });
        }
        self.date_order = read.order.or(self.date_order);
        let fits = |word: usize| read.values[word].is_some_and(|moment| self.has_all_parts(moment));
        if let Some(word) = (0..cells.len()).find(|&word| !cells[word].is_empty() && !fits(word)) {
            return Err(self.bad_cell(
                word,
                if self.date_parts().next() == Some(DatePart::TimeOfDay) {
                    "a time such as 14:30"
                } else {
                    "a date such as 2024-03-05"
                },
                words,
            ));
        }

        Ok(self.parts(&words.per_row(&read.values).collect::<Vec<_>>(), chunk))
    }

    fn calendar(&self) -> Calendar {
        let Field { date, range, .. } = &self.fields[0];
        let days = range.filter(|_| self.date_parts().next() == Some(DatePart::Days));
        let middle = days.and_then(|days| DateTime::from_timestamp((days.min.midpoint(days.max) * 86_400.0) as i64, 0));
        Calendar {
            given: self.options.config.date_order,
            remembered: self.date_order.or(date.as_ref().and_then(|date| date.order)),
            defied_dots: self.date_order.is_some() || date.as_ref().is_some_and(|date| date.defied_dots),
            middle_year: middle.map(|middle| middle.year()),
            in_utc: !self.options.rules().keeps_local_time,
        }
    }

    fn date_parts(&self) -> impl Iterator<Item = DatePart> {
        self.fields.iter().filter_map(|field| Some(field.date.as_ref()?.part))
    }

    fn has_all_parts(&self, moment: Moment) -> bool {
        self.date_parts().all(|part| part.of(moment).is_some())
    }

    /// Encodes each date part of `clocks`, which has one entry for each row.
    fn parts(&mut self, clocks: &[Option<Moment>], chunk: &Chunk) -> Vec<Encoded> {
        let parts: Vec<DatePart> = self.date_parts().collect();
        let encode = |(field, part): (usize, DatePart)| {
            let value = |clock: &Option<Moment>| self.fields[field].date_value(part.of((*clock)?)?);
            let values: Vec<f64> = clocks.iter().map(|clock| value(clock).unwrap_or(f64::NAN)).collect();
            self.numbers(field, values.into_iter(), chunk)
        };
        parts.into_iter().enumerate().map(encode).collect()
    }
}

/// 20240305 may come in any spelling of that number, since pandas adds `.0` in a column with missing values.
fn as_date(cell: &str) -> Cow<'_, str> {
    let packed = Readings::of(cell).any().filter(|number| number.fract() == 0.0 && (1e7..1e8).contains(number));
    packed.map_or(cell.into(), |number| number.to_string().into())
}
