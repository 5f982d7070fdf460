//! Cells as people and spreadsheets spell them.

/// Whether a trimmed cell says that its value is missing.
pub fn is_missing(cell: &str) -> bool {
    const SPELLINGS: [&str; 16] = [
        "", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "\\n", "?", "-", "--", "\u{2013}",
        "\u{2014}",
    ];
    cell.len() <= 4 && SPELLINGS.iter().any(|spelling| spelling.eq_ignore_ascii_case(cell))
}

/// A cell's sign and digits, without a currency or percent sign, and without spaces between the thousands.
fn bare(cell: &str) -> Option<String> {
    let (cell, negative) =
        cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).map_or((cell, ""), |inner| (inner, "-"));
    let cell = cell.replace('\u{2212}', "-").replacen(['$', '€', '£', '¥', '%'], "", 1);
    let mut groups = cell.trim().split([' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}']);
    let first = groups.next()?;
    let thousands = groups.clone().all(|group| group.bytes().take_while(u8::is_ascii_digit).count() == 3);
    let bare: String = [negative, first].into_iter().chain(groups).collect();
    (thousands && bare.bytes().all(|byte| b"0123456789+-.,eE".contains(&byte))).then_some(bare)
}

/// The value of a bare cell, if `mark` is its decimal mark and the other mark groups its thousands.
fn value(bare: &str, mark: char) -> Option<f64> {
    let (whole, fraction) = bare.split_once(mark).unwrap_or((bare, ""));
    let mut groups = whole.split(if mark == '.' { ',' } else { '.' });
    let lead = groups.next()?;
    let digits = lead.trim_start_matches(['+', '-']);
    let grouped =
        (1..=3).contains(&digits.len()) && !digits.starts_with('0') && groups.clone().all(|group| group.len() == 3);
    let plain = groups.clone().next().is_none();
    let point = if fraction.is_empty() { "" } else { "." };
    let text: String = [lead].into_iter().chain(groups).chain([point, fraction]).collect();
    text.parse().ok().filter(|number: &f64| (plain || grouped) && (*number as f32).is_finite())
}

/// The decimal mark that a cell proves, as `0,5` and `1.234,5` do but `1,234` does not.
pub fn proven_mark(cell: &str) -> Option<char> {
    let bare = bare(cell)?;
    match (value(&bare, '.'), value(&bare, ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}

/// Whether a cell is a number under either decimal mark.
pub fn is_number(cell: &str) -> bool {
    bare(cell).is_some_and(|bare| value(&bare, '.').or(value(&bare, ',')).is_some())
}

/// Reads the numbers of one file, which has one decimal mark.
pub struct Numbers {
    /// Unknown until the user or a cell tells.
    pub mark: Option<char>,
    /// Whether the file's delimiter is the one that goes with decimal commas.
    pub semicolons: bool,
}

impl Numbers {
    /// `None` for a word. Fails on a number that could be read in two ways.
    #[inline]
    pub fn parse(&mut self, cell: &str) -> Result<Option<f64>, String> {
        if (self.mark == Some('.') || !cell.contains('.'))
            && let Ok(number) = cell.parse::<f64>()
        {
            return Ok(Some(number).filter(|number| (*number as f32).is_finite()));
        }
        let Some(bare) = cell.bytes().any(|byte| byte.is_ascii_digit()).then(|| bare(cell)).flatten() else {
            return Ok(None);
        };
        if self.mark.is_none() {
            let (point, comma) = (value(&bare, '.'), value(&bare, ','));
            self.mark = match (point, comma) {
                _ if point == comma => return Ok(point),
                (Some(_), Some(_)) if bare.contains('.') => Some('.'),
                (Some(_), Some(_)) if self.semicolons => Some(','),
                (Some(point), Some(comma)) => {
                    return Err(format!("`{cell}` could be {point} or {comma}; name the decimal mark with --decimal"));
                }
                _ => proven_mark(cell),
            };
        }
        Ok(self.mark.and_then(|mark| value(&bare, mark)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(mark: Option<char>, cell: &str) -> Result<Option<f64>, String> {
        Numbers { mark, semicolons: false }.parse(cell)
    }

    #[test]
    fn numbers_are_read_as_people_write_them() {
        let cases = [
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("0,125", 0.125),
            ("1 234,5", 1234.5),
            ("$1,234,567", 1234567.0),
            ("12%", 12.0),
        ];
        for (cell, expected) in
            cases.into_iter().chain([("\u{2212}3", -3.0), ("(2.5)", -2.5), ("1,5E-3", 0.0015), ("1.234", 1.234)])
        {
            assert_eq!(parse(None, cell), Ok(Some(expected)), "{cell}");
        }
        assert_eq!(parse(Some(','), "1.234"), Ok(Some(1234.0)));
    }

    #[test]
    fn dates_codes_and_the_other_mark_are_words() {
        for cell in ["2024-01-02", "01.02.2024", "1.2.3", "12 34", "e5", "inf", "1e99", "1,5"] {
            assert_eq!(parse(Some('.'), cell), Ok(None), "{cell}");
        }
    }

    #[test]
    fn a_comma_before_three_digits_is_not_guessed() {
        assert!(parse(None, "1,234").unwrap_err().contains("--decimal"));
    }
}
