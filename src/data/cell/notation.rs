//! Infers a file's decimal mark.

use std::sync::OnceLock;

use super::number::{Readings, last_digit, open_end, seconds, shifted};
use super::{CellError, Missing};
use crate::error::quoted;
use crate::kernel::parallel;
use crate::message::key::DECIMAL;

/// The evidence for a decimal mark. Priority: the user's setting, proof in the column, proof in the file, a guess.
#[derive(Clone, Debug, Default)]
pub struct Notation {
    pub given: Option<char>,
    pub proven: Option<char>,
    /// The training file's mark, and its delimiter.
    pub remembered: Option<(char, Option<char>)>,
    /// `None` for a file that is not delimited text.
    pub delimiter: Option<char>,
    /// Whether the point in `1.234` is a decimal point whatever the delimiter.
    pub trusts_points: bool,
    /// Whether `80%` is 80, and not 0.8.
    pub ignores_percent: bool,
    /// The mark that was assumed for an ambiguous cell.
    pub assumed: OnceLock<char>,
}

impl Notation {
    /// The cells that prove a decimal point, minus those that prove a comma. 0 unless most cells are numbers.
    pub fn votes<'a>(cells: impl IntoIterator<Item = &'a str>) -> isize {
        let mut lead_of_numbers = 0;
        let mut lead_of_points = 0;
        for cell in cells.into_iter().filter(|cell| !Missing::default().among_numbers(cell)) {
            let readings = Readings::of(cell);
            lead_of_numbers += if readings.any().is_some() { 1 } else { -1 };
            lead_of_points += readings.proven_mark().map_or(0, |mark| if mark == '.' { 1 } else { -1 });
        }
        if lead_of_numbers > 0 { lead_of_points } else { 0 }
    }

    pub fn winner(votes: isize) -> Option<char> {
        (votes != 0).then_some(if votes > 0 { '.' } else { ',' })
    }

    /// Adds the votes of more rows. Fails if they contradict the mark that was assumed for earlier rows.
    pub fn observe(&mut self, votes: impl FnOnce() -> isize) -> Result<(), String> {
        if self.given.is_none() && self.proven.is_none() {
            self.proven = Self::winner(votes());
        }
        match (self.assumed.get(), self.proven) {
            (Some(&assumed), Some(proven)) if assumed != proven => Err(format!(
                "its first rows were read with the decimal mark `{assumed}`, but later ones have `{proven}`; pass {}",
                DECIMAL.is(proven)
            )),
            _ => Ok(()),
        }
    }

    /// The file's decimal mark, if it has been given, proven or assumed.
    pub fn mark(&self) -> Option<char> {
        self.given.or(self.proven).or(self.assumed.get().copied())
    }

    /// Parses one column's `words`: NaN for a missing value, and `None` for a word that is not a number.
    pub fn numbers(&self, words: &[&str], missing: &Missing) -> Result<Vec<Option<f64>>, CellError> {
        let readings = parallel::map_small(words, 500, |word| Readings::of(word));
        let proves = |mark| readings.iter().any(|readings| readings.proven_mark() == Some(mark));
        let own_mark = (proves('.') != proves(',')).then(|| if proves('.') { '.' } else { ',' });
        let mark = self.given.or(own_mark).or(self.proven);
        let has_whole_numbers = readings.iter().any(|readings| readings.is_certain());

        let number = |(word, (&cell, &readings)): (usize, (&&str, &Readings))| {
            if missing.among_numbers(cell) {
                return Ok(Some(f64::NAN));
            }
            let value = match (mark, readings) {
                // A sheet or a Parquet file stores typed numbers, which its reader formats with a point.
                _ if self.delimiter.is_none() && cell.parse::<f64>().is_ok() => readings.point,
                (Some(mark), _) => readings.under(mark),
                (None, Readings { point: Some(point), comma: Some(comma) }) if point != comma => {
                    let problem = || {
                        format!("{} could be {point} or {comma}; name the decimal mark with {DECIMAL}", quoted(cell))
                    };
                    let mark = self
                        .suggested(cell, has_whole_numbers)
                        .ok_or_else(|| CellError { word, problem: problem() })?;
                    readings.under(mark)
                }
                (None, _) => readings.any(),
            };
            Ok(value
                .map(|value| missing.screened(value))
                .map(|value| if self.is_percent(cell) { shifted(value, -2) } else { value }))
        };
        words.iter().zip(&readings).enumerate().map(number).collect()
    }

    /// Like [`numbers`](Self::numbers), but also parses durations and bounds. `<1` is 1 minus one in its last digit.
    pub fn measurements(&self, words: &[&str], missing: &Missing) -> Result<Vec<Option<f64>>, CellError> {
        let (bounds, sides): (Vec<&str>, Vec<f64>) = words.iter().map(|word| open_end(word)).unzip();
        let value = |((number, side), word): ((Option<f64>, f64), &&str)| match number {
            Some(bound) if side != 0.0 && self.is_percent(word) => {
                Some(bound + side * last_digit(shifted(bound, 2)) / 100.0)
            }
            Some(bound) if side != 0.0 => Some(bound + side * last_digit(bound)),
            _ => number.or_else(|| seconds(word)),
        };
        Ok(self.numbers(&bounds, missing)?.into_iter().zip(sides).zip(words).map(value).collect())
    }

    fn is_percent(&self, cell: &str) -> bool {
        cell.contains('%') && !self.ignores_percent
    }

    /// Guesses the mark for an ambiguous cell such as `1.234`, in a file that proves neither mark.
    fn suggested(&self, cell: &str, beside_whole_numbers: bool) -> Option<char> {
        let usual_mark = match self.delimiter {
            Some(',') => Some('.'),
            Some(';') => Some(','),
            _ => None,
        };
        let mark = match (self.remembered, cell.contains('.'), self.delimiter) {
            (Some((mark, delimiter)), ..)
                if delimiter == self.delimiter || usual_mark.map_or(cell.contains(mark), |usual| usual == mark) =>
            {
                mark
            }
            (Some(_), ..) => return None,
            (None, true, Some(',') | None) => '.',
            (None, true, _) if self.trusts_points => '.',
            (None, true, Some(delimiter)) if delimiter != ';' && !beside_whole_numbers => '.',
            (None, false, Some(';')) if self.trusts_points || !beside_whole_numbers => ',',
            _ => return None,
        };
        Some(*self.assumed.get_or_init(|| mark)).filter(|&assumed| assumed == mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_digits_after_a_mark_are_guessed_only_where_the_file_or_the_model_suggests_it() {
        let cases = [
            ("1.234", ',', None, Some(1.234)),
            ("1,234", ',', None, None),
            ("1.234", ';', None, None),
            ("1.234", ';', Some((',', Some(';'))), Some(1234.0)),
            ("$1,234", ',', Some(('.', Some(','))), Some(1234.0)),
            ("1.234", ',', Some((',', Some(';'))), None),
            ("1.234", '\t', Some((',', Some(';'))), None),
            ("1,234", '\t', Some((',', Some(';'))), Some(1.234)),
        ];
        for (cell, delimiter, remembered, expected) in cases {
            let notation = Notation { delimiter: Some(delimiter), remembered, ..Notation::default() };
            let value = notation.numbers(&[cell, "750"], &Missing::default()).ok().and_then(|values| values[0]);
            assert_eq!(value, expected, "{cell} in a file with {delimiter}");
        }
        let of_a_sheet = Notation { remembered: Some((',', Some(';'))), ..Notation::default() };
        assert_eq!(of_a_sheet.numbers(&["1.125"], &Missing::default()).ok(), Some(vec![Some(1.125)]));
    }
}
