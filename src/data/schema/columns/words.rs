//! A column with words: categories, free text, identifiers, or numbers with some typos.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Column, Finding, Remark, is_word};
use crate::data::cell::date::is_moment;
use crate::data::cell::name::{folded, identity};
use crate::data::cell::number::{Readings, is_open_end, seconds, unit};
use crate::data::cell::text;
use crate::data::read::{Role, Words};
use crate::data::schema::Field;

/// Rarer categories are treated like unseen ones.
const MAX_CATEGORIES: usize = 10_000;
/// A model stores no category or word that occurs in fewer training rows, since that could identify a person.
const MIN_ROWS: usize = 3;
const MAX_WORDS: usize = 10_000;
/// With fewer distinct numbers, a column could just as well hold codes.
const MANY_NUMBERS: usize = 20;

struct Filled<'a> {
    word: usize,
    cell: &'a str,
    rows: usize,
}

fn rows_of(cells: &[&Filled]) -> usize {
    cells.iter().map(|filled| filled.rows).sum()
}

impl Column<'_> {
    pub(super) fn with_words(&self, words: &Words) -> Result<Finding, String> {
        let cells = words.list.iter().zip(words.counts()).enumerate();
        let filled = cells.map(|(word, (cell, rows))| Filled { word, cell, rows });
        let filled: Vec<Filled> = filled.filter(|filled| !self.missing().among_numbers(filled.cell)).collect();
        let (others, numbers): (Vec<&Filled>, Vec<&Filled>) =
            filled.iter().partition(|filled| is_word(filled.cell, self.missing()));

        if rows_of(&others) > rows_of(&numbers) && are_durations(&others) {
            return self.as_numbers(self.field());
        }
        if let Some(dates) = self.as_dates(words)? {
            return Ok(dates);
        }
        let shared_unit =
            unit(others[0].cell).filter(|&first| others.iter().all(|other| unit(other.cell) == Some(first)));
        if shared_unit.is_some() && others.len() > MANY_NUMBERS {
            return self.as_numbers(Field { unit: shared_unit.map(String::from), ..self.field() });
        }
        let strays: Vec<&Filled> = others.iter().copied().filter(|other| !is_open_end(other.cell)).collect();
        match strays[..] {
            [] if numbers.len() >= 2 => return self.as_numbers(self.field()),
            [word] if is_missing_word(word, &numbers) => {
                return self.as_numbers(Field { missing_word: Some(word.cell.into()), ..self.field() });
            }
            [first, ..] if are_typos(&strays, &numbers) => {
                return Err(self.bad_cell(words.first_row_with(first.word), "numbers", first.cell));
            }
            _ => {}
        }

        let rows = rows_of(&others) + rows_of(&numbers);
        let lone_rows = filled.iter().filter(|filled| filled.rows == 1).count();
        let length: usize = filled.iter().map(|filled| filled.rows * text::length(filled.cell)).sum();
        Ok(if rows >= 10 && 5 * lone_rows > rows && 2 * length >= 3 * rows {
            self.as_text(words)
        } else if rows >= 10 && 100 * lone_rows >= 99 * rows && self.role != Role::Chosen {
            Finding::left_out(Remark::Identifier)
        } else {
            let mut finding = self.as_categories(words);
            finding.remarks.extend((!numbers.is_empty() && !finding.fields.is_empty()).then_some(Remark::Mixed));
            finding
        })
    }

    pub(super) fn as_categories(&self, words: &Words) -> Finding {
        let seen = words.list.iter().zip(self.training_counts(words)).filter(|(_, rows)| *rows > 0);
        let seen: Vec<(&String, usize)> = seen.collect();
        // If a column has both `None` and empty cells, the two may mean different things.
        let markers: HashSet<String> =
            seen.iter().filter(|(cell, _)| self.missing().among_words(cell)).map(|(cell, _)| folded(cell)).collect();
        let merges_missing = (markers.len() == 1 && !self.is_typed()) || self.missing().is_given();
        let mut spellings: BTreeMap<String, Vec<(&str, usize)>> = BTreeMap::new();
        for (cell, rows) in seen {
            let cell = if merges_missing && self.missing().among_words(cell) { "" } else { cell };
            spellings.entry(identity(cell)).or_default().push((cell, rows));
        }
        let mut categories: Vec<Category> =
            spellings.into_iter().map(|(identity, spellings)| Category::new(identity, spellings)).collect();
        let different = categories.len();
        if different < 2 {
            return Finding::left_out(Remark::Constant);
        }

        categories.retain(|category| category.rows >= MIN_ROWS);
        categories.sort_by_key(|category| std::cmp::Reverse(category.rows));
        categories.truncate(MAX_CATEGORIES);
        // A single frequent category is still informative, since the rare ones differ from it.
        if categories.iter().all(|category| category.name.is_empty()) {
            return Finding::left_out(Remark::HardlyRepeats);
        }
        categories.sort_by(|a, b| a.identity.cmp(&b.identity));
        Finding {
            remarks: (categories.len() < different).then_some(Remark::RareCategories).into_iter().collect(),
            merged: categories
                .iter()
                .filter(|category| category.spellings.len() > 1)
                .map(|category| category.spellings.clone())
                .collect(),
            fields: vec![Field {
                categories: Some(categories.into_iter().map(|category| category.name).collect()),
                ..self.field()
            }],
        }
    }

    /// Learns a vocabulary: the most frequent of the words that occur in enough training rows.
    pub(super) fn as_text(&self, words: &Words) -> Finding {
        let mut rows_with: HashMap<String, usize> = HashMap::new();
        let seen = words.list.iter().zip(self.training_counts(words));
        for (cell, rows) in seen.filter(|(cell, rows)| *rows > 0 && !self.missing().among_words(cell)) {
            for word in text::words(cell).into_iter().collect::<HashSet<_>>() {
                *rows_with.entry(word).or_default() += rows;
            }
        }
        let is_informative = |(_, rows): &(String, usize)| (MIN_ROWS..self.train.len()).contains(rows);
        let mut vocabulary: Vec<(String, usize)> = rows_with.into_iter().filter(is_informative).collect();
        vocabulary.sort_by(|(a, a_rows), (b, b_rows)| b_rows.cmp(a_rows).then(a.cmp(b)));
        vocabulary.truncate(MAX_WORDS);
        if vocabulary.is_empty() {
            return Finding::left_out(Remark::HardlyRepeats);
        }
        let field = Field { words: Some(vocabulary.into_iter().map(|(word, _)| word).collect()), ..self.field() };
        Finding { fields: vec![field], remarks: vec![Remark::Text], ..Finding::default() }
    }
}

struct Category {
    identity: String,
    /// The most frequent spelling.
    name: String,
    spellings: Vec<String>,
    rows: usize,
}

impl Category {
    fn new(identity: String, mut spellings: Vec<(&str, usize)>) -> Self {
        let rows = spellings.iter().map(|(_, rows)| rows).sum();
        spellings.sort_by(|(a, a_rows), (b, b_rows)| b_rows.cmp(a_rows).then(a.cmp(b)));
        spellings.dedup_by_key(|(spelling, _)| *spelling);
        let spellings: Vec<String> = spellings.into_iter().map(|(spelling, _)| spelling.into()).collect();
        Self { identity, name: spellings[0].clone(), spellings, rows }
    }
}

/// Whether `words` are mistakes in a numeric column, rather than categories alongside `numbers`.
fn are_typos(words: &[&Filled], numbers: &[&Filled]) -> bool {
    let recur = words.iter().all(|word| word.rows >= MIN_ROWS);
    if recur && numbers.len() < MANY_NUMBERS {
        return false;
    }
    let are_rare = rows_of(words) == 1 || 10 * rows_of(words) <= rows_of(numbers);
    let has_fraction = |filled: &&&Filled| Readings::of(filled.cell).any().is_some_and(|number| number.fract() != 0.0);
    let are_measurements = numbers.iter().filter(has_fraction).count() >= MANY_NUMBERS;
    let look_like_markers = words.len() <= 2 && numbers.len() >= MANY_NUMBERS;
    look_like_markers || (rows_of(numbers) > rows_of(words) && (are_rare || are_measurements))
}

/// Whether one word among many numbers is too frequent to be a typo.
fn is_missing_word(word: &Filled, numbers: &[&Filled]) -> bool {
    numbers.len() >= MANY_NUMBERS && word.rows >= 10 && 20 * word.rows >= rows_of(numbers)
}

/// Whether the cells are durations. Times of day look similar, but never have days or reach 24 hours.
fn are_durations(words: &[&Filled]) -> bool {
    let is_no_time = |word: &&Filled| !is_moment(word.cell);
    words.iter().all(|word| seconds(word.cell).is_some()) && words.iter().any(is_no_time)
}
