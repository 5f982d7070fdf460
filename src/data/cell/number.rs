//! Parses numbers as people and spreadsheets write them.

pub const CURRENCY_NAMES: [&str; 15] =
    ["USD", "EUR", "GBP", "CHF", "INR", "JPY", "CAD", "AUD", "US$", "R$", "Rs.", "Rs", "kr", "zł", "Kč"];
const SPACES: [char; 6] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '\u{2019}'];

/// A cell's value under each decimal mark. The other mark may group the thousands.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Readings {
    pub point: Option<f64>,
    pub comma: Option<f64>,
}

impl Readings {
    pub fn of(cell: &str) -> Self {
        if !cell.contains(['.', ','])
            && let Ok(number) = cell.parse::<f64>()
        {
            let number = Some(number).filter(|number| !number.is_nan());
            return Self { point: number, comma: number };
        }
        let bare = cell.bytes().any(|byte| byte.is_ascii_digit()).then(|| bare(cell)).flatten();
        bare.map_or_else(Self::default, |bare| Self { point: value(&bare, '.'), comma: value(&bare, ',') })
    }

    pub fn under(self, mark: char) -> Option<f64> {
        if mark == ',' { self.comma } else { self.point }
    }

    pub fn any(self) -> Option<f64> {
        self.point.or(self.comma)
    }

    /// The mark that the cell proves, as `0,5` and `1.234,5` do but `1,234` does not.
    pub fn proven_mark(self) -> Option<char> {
        match (self.point, self.comma) {
            (Some(_), None) => Some('.'),
            (None, Some(_)) => Some(','),
            _ => None,
        }
    }

    /// Whether the cell is the same number under both marks.
    pub fn is_certain(self) -> bool {
        self.point.is_some() && self.point == self.comma
    }
}

pub fn is_number(cell: &str) -> bool {
    Readings::of(cell).any().is_some()
}

/// The fast path for digits with at most an exponent and the file's `mark`, if known. The result is finite in `f32`.
#[inline]
pub fn plain(cell: &str, mark: Option<char>) -> Option<f64> {
    if let Some(number) = short_decimal(cell, mark) {
        return Some(number);
    }
    let number: f64 = match mark {
        Some('.') => cell.parse().ok()?,
        _ if cell.contains('.') => return None,
        Some(_) => cell.replace(',', ".").parse().ok()?,
        None => cell.parse().ok()?,
    };
    (number.abs() < 1e15 || ((number as f32).is_finite() && !is_long_code(cell))).then_some(number)
}

/// Parses the common case, such as `-12.5`, in half the time of `parse`.
/// So few digits are exact in `f64`, so one division rounds exactly as `parse` does.
#[inline]
fn short_decimal(cell: &str, mark: Option<char>) -> Option<f64> {
    const POWERS_OF_TEN: [f64; 15] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let is_negative = cell.starts_with('-');
    let unsigned = &cell.as_bytes()[usize::from(is_negative)..];
    if unsigned.len() > POWERS_OF_TEN.len() || !unsigned.last()?.is_ascii_digit() {
        return None;
    }
    let mut digits = 0;
    let mut decimals = 0;
    for (index, &byte) in unsigned.iter().enumerate() {
        if byte.is_ascii_digit() {
            digits = 10 * digits + i64::from(byte - b'0');
        } else if decimals == 0 && mark == Some(byte.into()) {
            decimals = unsigned.len() - index - 1;
        } else {
            return None;
        }
    }
    let sign = if is_negative { -1.0 } else { 1.0 };
    Some(sign * digits as f64 / POWERS_OF_TEN[decimals])
}

/// Whether `cell` is an integer with more digits than an `f64` can hold.
pub fn is_long_code(cell: &str) -> bool {
    cell.len() > 15 && cell.bytes().all(|byte| byte.is_ascii_digit())
}

/// The unit after a number, as in `12.5 kg`.
pub fn unit(cell: &str) -> Option<&str> {
    let start = cell.find(|c: char| c.is_alphabetic() || c == '°')?;
    let (number, unit) = cell.split_at(start);
    (unit.len() <= 8 && is_number(open_end(number.trim_end()).0)).then_some(unit)
}

pub fn without_unit<'a>(cell: &'a str, unit: Option<&str>) -> &'a str {
    unit.and_then(|unit| cell.strip_suffix(unit)).filter(|rest| !rest.is_empty()).map_or(cell, str::trim_end)
}

/// Parses a bound such as `<1`, `>=20`, `20+` or `Less than 1 year` into its number and a side.
/// The side says whether the value is below the number (-1), at it (0) or above it (1).
pub fn open_end(cell: &str) -> (&str, f64) {
    let signs = [("<=", 0.0), (">=", 0.0), ("≤", 0.0), ("≥", 0.0), ("<", -1.0), (">", 1.0)];
    let after_sign = signs.into_iter().find_map(|(sign, side)| Some((cell.strip_prefix(sign)?.trim_start(), side)));
    let after_words = [("less than ", -1.0), ("more than ", 1.0)].into_iter().find_map(|(words, side)| {
        let rest = cell.split_at_checked(words.len()).filter(|(start, _)| start.eq_ignore_ascii_case(words))?.1;
        Some((rest.trim_end_matches(|c: char| c.is_ascii_alphabetic()).strip_suffix(' ').unwrap_or(rest), side))
    });
    let bound = after_sign.or(after_words).or(cell.strip_suffix('+').map(|number| (number, 0.0)));
    bound.filter(|(number, _)| is_number(number)).unwrap_or((cell, 0.0))
}

pub fn is_open_end(cell: &str) -> bool {
    open_end(cell).0.len() < cell.len()
}

/// The value of one in the last digit of `number`: 1 for 20, and 0.01 for 0.05.
pub fn last_digit(number: f64) -> f64 {
    let decimals = number.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len());
    0.1f64.powi(decimals as i32)
}

/// Multiplies by ten to the `power` by shifting the decimal point, since a product would be rounded twice.
pub fn shifted(number: f64, power: i32) -> f64 {
    format!("{number}e{power}").parse().unwrap_or(number)
}

/// Parses a duration as pandas and spreadsheets write it: `-1 days +23:59:00.5`, or `25:30:00`.
pub fn seconds(cell: &str) -> Option<f64> {
    let (days, clock) = match cell.split_once(" day") {
        Some((days, rest)) => (days.parse::<i32>().ok()?, rest.trim_start_matches(['s', ',', ' ', '+'])),
        None if let Some(size) = cell.strip_prefix('-') => return seconds_on_clock(size).map(|seconds| -seconds),
        None => (0, cell),
    };
    Some(f64::from(days) * 86_400.0 + seconds_on_clock(clock)?)
}

fn seconds_on_clock(clock: &str) -> Option<f64> {
    let [hours, minutes, seconds] = clock.split(':').collect::<Vec<_>>()[..] else { return None };
    let whole = |digits: &str| digits.parse::<u32>().ok().map(f64::from);
    let minutes = whole(minutes).filter(|&minutes| minutes < 60.0)?;
    let seconds = seconds.parse::<f64>().ok().filter(|seconds| (0.0..60.0).contains(seconds))?;
    Some((whole(hours)? * 60.0 + minutes) * 60.0 + seconds)
}

fn is_currency_or_percent(c: char) -> bool {
    matches!(c, '$' | '¢' | '£' | '¥' | '฿' | '%' | '\u{20a0}'..='\u{20cf}')
}

/// A cell's sign and digits, without a currency or percent sign, and without spaces between the thousands.
fn bare(cell: &str) -> Option<String> {
    // Accountants put a negative amount in brackets.
    let (sign, cell) = match cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        Some(inner) => ("-", inner),
        // Some accounting programs put the minus last.
        None => cell.strip_suffix('-').map_or(("", cell), |amount| ("-", amount)),
    };
    let unnamed = CURRENCY_NAMES.iter().find_map(|name| cell.strip_prefix(name).or(cell.strip_suffix(name)));
    let cell = unnamed.unwrap_or(cell).replace('\u{2212}', "-").replacen(is_currency_or_percent, "", 1);
    let mut groups = cell.trim().split(SPACES);
    let first = groups.next()?;
    let are_thousands = groups.clone().all(|group| group.bytes().take_while(u8::is_ascii_digit).count() == 3);
    let bare: String = [sign, first].into_iter().chain(groups).collect();
    (are_thousands && bare.bytes().all(|byte| b"0123456789+-.,eE".contains(&byte))).then_some(bare)
}

fn value(bare: &str, mark: char) -> Option<f64> {
    let (whole, fraction) = bare.split_once(mark).unwrap_or((bare, ""));
    let groups: Vec<&str> = whole.split(if mark == '.' { ',' } else { '.' }).collect();
    if let [lead, middle @ .., last] = &groups[..] {
        let lead = lead.trim_start_matches(['+', '-']);
        let in_threes = middle.iter().all(|group| group.len() == 3);
        // India groups by twos after the first three, with commas.
        let in_twos = mark == '.' && lead.len() <= 2 && middle.iter().all(|group| group.len() == 2);
        let has_lead = (1..=3).contains(&lead.len()) && !lead.starts_with('0');
        if !has_lead || last.len() != 3 || !last.bytes().all(|byte| byte.is_ascii_digit()) || !(in_threes || in_twos) {
            return None;
        }
    }
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{}{point}{fraction}", groups.concat()).parse().ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn short_decimals_match_the_standard_library(cell in "-?[0-9]{0,9}[.]?[0-9]{0,6}[.e-]?[0-9]?") {
            let expected = cell.parse::<f64>().ok().filter(|number| (*number as f32).is_finite() && !is_long_code(&cell));
            prop_assert_eq!(plain(&cell, Some('.')).map(f64::to_bits), expected.map(f64::to_bits));
            prop_assert_eq!(plain(&cell.replace('.', ","), Some(',')), expected);
        }
    }

    #[test]
    fn numbers_are_read_as_people_write_them() {
        let cases = [
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("0,125", 0.125),
            ("24.84-", -24.84),
            ("1 234,5", 1234.5),
            ("$1,234,567", 1234567.0),
            ("₹12,34,567", 1234567.0),
            ("12%", 12.0),
            ("EUR 3,50", 3.5),
            ("\u{2212}3", -3.0),
            ("(2.5)", -2.5),
            ("1,5E-3", 0.0015),
            ("-Infinity", f64::NEG_INFINITY),
        ];
        for (cell, expected) in cases {
            let readings = Readings::of(cell);
            assert!(
                readings.any() == Some(expected) && (readings.is_certain() || readings.proven_mark().is_some()),
                "{cell}"
            );
        }
        assert_eq!(Readings::of("1.234"), Readings { point: Some(1.234), comma: Some(1234.0) });
    }

    #[test]
    fn dates_and_codes_are_not_numbers() {
        for cell in ["2024-01-02", "01.02.2024", "1.2.3", "12 34", "e5", "nan", "A12", "12:30"] {
            assert!(!is_number(cell), "{cell}");
        }
    }
}
