//! Parses dates and times in their usual formats.

use std::collections::BTreeSet;

use chrono::{Datelike, FixedOffset, NaiveDate, NaiveTime, TimeDelta, Weekday};

use super::{CellError, Instant, Moment};
use crate::data::DateOrder;
use crate::error::quoted;
use crate::message::key::DATE_ORDER;

const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

pub struct Moments {
    /// `None` for a cell that is not a date or a time.
    pub values: Vec<Option<Moment>>,
    /// The order of day, month and year, if the cells' format required a choice.
    pub order: Option<DateOrder>,
    /// Whether the dates are separated by dots, and yet the day is not first.
    pub defy_dots: bool,
}

pub fn is_moment(cell: &str) -> bool {
    let is_valid = |written: Written| ORDERS.iter().any(|&order| written.instant(order, 2000).is_some());
    Written::of(cell).is_some_and(is_valid)
}

/// The settings for parsing a column's dates.
#[derive(Clone, Copy, Default)]
pub struct Calendar {
    /// The order that the user gave, as opposed to the one `remembered` from training.
    pub given: Option<DateOrder>,
    pub remembered: Option<DateOrder>,
    /// Whether the training dates were separated by dots, and yet the day was not first.
    pub defied_dots: bool,
    /// A two-digit year takes the century nearest to this year. If `None`, the column's own years decide.
    pub middle_year: Option<i32>,
    /// Whether a time with a zone is converted to UTC. Otherwise local time is kept.
    pub in_utc: bool,
}

impl Calendar {
    pub fn moment(self, instant: Instant) -> Moment {
        if self.in_utc { instant.in_utc() } else { instant.clock }
    }
}

/// The midpoint of the four-digit years, or else of the shortest span of the two-digit years, ending before 2050.
fn middle_year(written: &[Option<Written>], order: DateOrder) -> i32 {
    let years = written.iter().flatten().filter_map(|written| Some(written.day.as_ref()?.parts(order).0));
    let of_len = |len: usize| years.clone().filter(|year| year.len == len).map(|year| year.value as i32).collect();
    let [long, short]: [BTreeSet<i32>; 2] = [4, 2].map(of_len);
    if let (Some(first), Some(last)) = (long.first(), long.last()) {
        return first.midpoint(*last);
    }
    let next_years = short.iter().cycle().skip(1);
    let gaps = short.iter().zip(next_years).map(|(year, next)| ((next - year - 1).rem_euclid(100), year));
    let Some((widest_gap, last)) = gaps.max() else { return 2000 };
    let last = last + if *last < 50 { 2000 } else { 1900 };
    last - (99 - widest_gap) / 2
}

/// Parses `words` in the user's date order, or else in the order that fits the most cells.
/// In a tie, dots mean day first unless the training dates defied that. Otherwise the remembered order decides.
pub fn moments(words: &[&str], calendar: Calendar) -> Result<Moments, CellError> {
    let Calendar { given, remembered, defied_dots, .. } = calendar;
    let written: Vec<Option<Written>> = words.iter().map(|word| Written::of(word)).collect();
    let read = |order| {
        let middle_year = calendar.middle_year.unwrap_or_else(|| middle_year(&written, order));
        let moment = |written: &Option<Written>| Some(calendar.moment(written.as_ref()?.instant(order, middle_year)?));
        written.iter().map(moment).collect::<Vec<_>>()
    };
    let separators: Vec<char> = written.iter().flatten().filter_map(Written::ambiguous_separator).collect();
    let have_dots = separators.iter().all(|&separator| separator == '.');
    let in_order = |values, order: Option<DateOrder>| {
        Ok(Moments { values, order, defy_dots: have_dots && order.is_some_and(|order| order != DateOrder::Dmy) })
    };
    if separators.is_empty() || given.is_some() {
        let order = given.filter(|_| !separators.is_empty());
        return in_order(read(order.unwrap_or(DateOrder::Ymd)), order);
    }

    // A two-digit year may come first only between dashes, or if it did in training.
    let may_lead_with_year = separators.contains(&'-') || remembered == Some(DateOrder::Ymd);
    let orders = ORDERS.into_iter().filter(|&order| order != DateOrder::Ymd || may_lead_with_year);
    let mut fitting: Vec<(DateOrder, Vec<Option<Moment>>)> = orders.map(|order| (order, read(order))).collect();
    let count = |values: &[Option<Moment>]| values.iter().flatten().count();
    let max_count = fitting.iter().map(|(_, values)| count(values)).max().unwrap_or(0);
    fitting.retain(|(_, values)| count(values) == max_count);

    let is_proven = fitting.len() == 1;
    if let Some(remembered) = remembered.filter(|&order| is_proven && order != fitting[0].0) {
        let (order, values) = &fitting[0];
        let as_remembered = read(remembered);
        let against: Vec<usize> =
            (0..words.len()).filter(|&word| values[word].is_some() && as_remembered[word].is_none()).collect();
        let changed = values.iter().zip(&as_remembered).filter(|(new, old)| old.is_some() && new != old).count();
        // A file in another order proves that in most of its dates. A typo must not change all the other dates.
        if let [word, ..] = against[..]
            && 2 * against.len() < changed
        {
            let problem = format!(
                "{} is {order}, but other dates have been {remembered}; correct it, or pass {}",
                quoted(words[word]),
                DATE_ORDER.is(order)
            );
            return Err(CellError { word, problem });
        }
    }
    let differs = |&word: &usize| fitting.iter().any(|(_, values)| values[word] != fitting[0].1[word]);
    let Some(word) = (0..words.len()).find(differs) else {
        let (order, values) = fitting.swap_remove(0);
        return in_order(values, is_proven.then_some(order));
    };
    // Dates with dots usually have the day first.
    let preferred = (have_dots && !defied_dots).then_some(DateOrder::Dmy).or(remembered);
    match fitting.iter().position(|(order, _)| Some(*order) == preferred) {
        Some(index) => in_order(fitting.swap_remove(index).1, preferred),
        None => {
            let flags: Vec<String> = fitting.iter().map(|(order, _)| DATE_ORDER.is(order)).collect();
            let problem = format!("day and month are in doubt in {}; pass {}", quoted(words[word]), flags.join(" or "));
            Err(CellError { word, problem })
        }
    }
}

/// A parsed cell, before the order of day, month and year is known.
struct Written {
    day: Option<Day>,
    time: NaiveTime,
    offset: Option<FixedOffset>,
}

enum Day {
    Certain(Digits, u32, u32),
    Numbers { numbers: [Digits; 3], separator: char },
}

impl Day {
    fn parts(&self, order: DateOrder) -> (Digits, u32, u32) {
        match (self, order) {
            (&Self::Certain(year, month, day), _) => (year, month, day),
            (Self::Numbers { numbers: [day, month, year], .. }, DateOrder::Dmy)
            | (Self::Numbers { numbers: [month, day, year], .. }, DateOrder::Mdy)
            | (Self::Numbers { numbers: [year, month, day], .. }, DateOrder::Ymd) => (*year, month.value, day.value),
        }
    }
}

#[derive(Clone, Copy)]
struct Digits {
    value: u32,
    len: usize,
}

#[derive(Clone, Copy)]
enum Token {
    Number(Digits),
    Month(u32),
}

impl Written {
    fn of(cell: &str) -> Option<Self> {
        if cell.len() > 64 || !cell.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let cell = in_usual_order(cell.to_lowercase());
        let Some(colon) = cell.find(':') else {
            return Some(Self { day: Some(day(&cell).or_else(|| period(&cell))?), time: NaiveTime::MIN, offset: None });
        };
        let (date, clock) = cell.split_at(cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let (time, offset) = time(clock)?;
        let day = if date.is_empty() { None } else { Some(day(date)?) };
        Some(Self { day, time, offset: FixedOffset::east_opt(offset.num_seconds() as i32) })
    }

    fn ambiguous_separator(&self) -> Option<char> {
        if let Some(Day::Numbers { separator, .. }) = self.day { Some(separator) } else { None }
    }

    fn instant(&self, order: DateOrder, middle_year: i32) -> Option<Instant> {
        let Some(day) = &self.day else {
            return Some(Instant { clock: Moment::TimeOnly(self.time), offset: self.offset });
        };
        let (year, month, day) = day.parts(order);
        let first_year = middle_year - 49;
        let year = match (year.len, year.value as i32) {
            (4, year @ 1000..) => year,
            (2, year) => first_year + (year - first_year).rem_euclid(100),
            _ => return None,
        };
        Some(Instant::new(NaiveDate::from_ymd_opt(year, month, day)?.and_time(self.time), self.offset))
    }
}

/// Normalises `20230819t100000z`, which has no colon, and `sat aug 19 10:00:00 2023`, which has its year last.
fn in_usual_order(cell: String) -> String {
    let are_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if let Some((date, time)) = cell.split_once('t')
        && date.len() == 8
        && are_digits(date)
        && time.get(..6).is_some_and(are_digits)
    {
        return format!("{date} {}:{}:{}", &time[..2], &time[2..4], &time[4..]);
    }
    let words: Vec<&str> = cell.split_whitespace().collect();
    match (words.iter().position(|word| word.contains(':')), &words[..]) {
        (Some(clock @ 2..), [others @ .., year]) if year.len() == 4 && are_digits(year) => {
            [&others[..clock], &[year], &others[clock..]].concat().join(" ")
        }
        _ => cell,
    }
}

fn day(text: &str) -> Option<Day> {
    use Token::{Month, Number};
    let separator = text.chars().find(|c| "-/.年".contains(*c));
    let is_recent = |year: u32| (1900..2100).contains(&year);
    let date = |year, month, day| Some(Day::Certain(year, month, day));
    // The second of two adjacent separators may be a minus sign.
    if text.as_bytes().windows(2).any(|pair| pair.iter().all(|sign| b"-/".contains(sign))) || text.starts_with('-') {
        return None;
    }
    match (&tokens(text)?[..], separator) {
        (&[Number(Digits { value, len: 8 })], None) if is_recent(value / 10_000) => {
            date(Digits { value: value / 10_000, len: 4 }, value / 100 % 100, value % 100)
        }
        (&[Number(year @ Digits { len: 4, .. }), Number(month), Number(day)], Some(_)) => {
            date(year, month.value, day.value)
        }
        (&[Number(a), Number(b), Number(c)], Some(separator)) if a.len <= 2 && b.len <= 2 => {
            // `1.2.10` is a version.
            let is_version = separator == '.' && c.len == 2 && a.len + b.len < 4;
            (!is_version).then_some(Day::Numbers { numbers: [a, b, c], separator })
        }
        (&[Number(year @ Digits { len: 4, .. }), Month(month), Number(day)], _)
        | (&[Number(day), Month(month), Number(year)] | &[Month(month), Number(day), Number(year)], _) => {
            date(year, month, day.value)
        }
        (&[Number(year), Number(Digits { value: month, len: 2 })], Some('-' | '/' | '年'))
        | (&[Number(Digits { value: month, len: ..=2 }), Number(year)], Some('/'))
        | (&[Month(month), Number(year)] | &[Number(year), Month(month)], _)
            if is_recent(year.value) =>
        {
            date(year, month, 1)
        }
        _ => None,
    }
}

/// The first day of a week, month or quarter that is written like `2021-w05`, `2021m02`, `2021q1` or `q1 2021`.
fn period(text: &str) -> Option<Day> {
    let signs = ['-', '/', ' '];
    let (before, after) = text.split_once(['w', 'm', 'q'])?;
    let (year, number) = match before {
        "" => after.split_once(signs).map(|(number, year)| (year, number))?,
        year => (year.strip_suffix(signs).unwrap_or(year), after),
    };
    let year = year.parse().ok().filter(|year| (1900..2100).contains(year))?;
    let number = u32::from(number.parse::<u8>().ok()?);
    let first = match text.as_bytes()[before.len()] {
        // Some calendars count a week 0, or a week 53 in every year.
        b'w' if number <= 53 => {
            NaiveDate::from_isoywd_opt(year, 1, Weekday::Mon)? + TimeDelta::weeks(i64::from(number) - 1)
        }
        b'm' => NaiveDate::from_ymd_opt(year, number, 1)?,
        b'q' => NaiveDate::from_ymd_opt(year, (3 * number).checked_sub(2)?, 1)?,
        _ => return None,
    };
    Some(Day::Certain(Digits { value: first.year() as u32, len: 4 }, first.month(), first.day()))
}

/// Extracts the numbers and the month's name. Returns `None` if `text` has anything that is not part of a date.
fn tokens(text: &str) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    for piece in text.split(|c: char| c.is_whitespace() || "-/.,年月日".contains(c)) {
        for run in piece.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            let run = std::str::from_utf8(run).ok()?;
            let starts = |name: &&str| run.len() >= 3 && name.starts_with(run);
            if let Ok(value) = run.parse() {
                tokens.push(Token::Number(Digits { value, len: run.len() }));
            } else if let Some(month) = MONTHS.iter().position(starts) {
                tokens.push(Token::Month(month as u32 + 1));
            } else if !WEEKDAYS.iter().any(starts) && !["st", "nd", "rd", "th", "of", "at", "t"].contains(&run) {
                return None;
            }
        }
    }
    Some(tokens)
}

/// Parses a time and its UTC offset, such as `14:30`, `2:30:15.5 pm` or `14:30:00+01:00`.
fn time(text: &str) -> Option<(NaiveTime, TimeDelta)> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
    let (hour, minute, second) = match clock.split(':').collect::<Vec<_>>()[..] {
        [hour, minute] => (hour, minute, "0"),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let hour: u32 = hour.parse().ok().filter(|_| minute.len() == 2)?;
    let rest = rest.replace(|c: char| c.is_whitespace() || c == '.', "");
    let (hour, zone) = match rest.split_at_checked(2) {
        Some(("am", zone)) if hour <= 12 => (hour % 12, zone),
        Some(("pm", zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, rest.as_str()),
    };
    let second: f64 = second.replace(',', ".").parse().ok()?;
    let micros = ((second.fract() * 1e6).round() as u32).min(999_999);
    Some((NaiveTime::from_hms_micro_opt(hour, minute.parse().ok()?, second as u32, micros)?, offset(zone)?))
}

fn offset(zone: &str) -> Option<TimeDelta> {
    /// The time zones of e-mail headers and of central Europe.
    const NAMED: [(&str, i64); 10] = [
        ("est", -5),
        ("edt", -4),
        ("cst", -6),
        ("cdt", -5),
        ("mst", -7),
        ("mdt", -6),
        ("pst", -8),
        ("pdt", -7),
        ("cet", 1),
        ("cest", 2),
    ];
    if let Some(&(_, hours)) = NAMED.iter().find(|(name, _)| *name == zone) {
        return Some(TimeDelta::hours(hours));
    }
    let without = |zone, name| str::strip_prefix(zone, name).or(str::strip_suffix(zone, name)).unwrap_or(zone);
    let offset = ["utc", "gmt", "z"].into_iter().fold(zone, without);
    if offset.is_empty() {
        return Some(TimeDelta::zero());
    }
    let digits = offset.strip_prefix(['+', '-'])?.replace(':', "");
    let number = i64::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() <= 2 { 60 * number } else { number / 100 * 60 + number % 100 };
    (minutes <= 14 * 60).then(|| TimeDelta::minutes(if offset.starts_with('-') { -minutes } else { minutes }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(words: &[&str]) -> Result<Option<Moment>, String> {
        moments(words, Calendar::default()).map(|moments| moments.values[0]).map_err(|error| error.problem)
    }

    #[test]
    fn one_moment_in_many_spellings() {
        let day = NaiveDate::from_ymd_opt(2022, 3, 5).unwrap();
        for cell in [
            "2022-03-05",
            "2022/3/5",
            "05.03.2022",
            "05.03.22",
            "5 March 2022",
            "Sat, Mar 5th, 2022",
            "05-MAR-22",
            "20220305",
            "2022年3月5日",
        ] {
            assert_eq!(read(&[cell]), Ok(Some(Moment::Dated(day.into()))), "{cell}");
        }
        for cell in [
            "2022-03-05T14:30:00Z",
            "2022-03-05 14:30:00.000+01:00",
            "Mar 5, 2022 at 2:30 PM",
            "2022-03-05 14:30 -0500",
            "2022-03-05 14:30:00 EST",
            "20220305T143000Z",
            "Sat Mar  5 14:30:00 +0000 2022",
        ] {
            assert_eq!(read(&[cell]), Ok(day.and_hms_opt(14, 30, 0).map(Moment::Dated)), "{cell}");
        }
        assert_eq!(read(&["12:05 am"]), Ok(NaiveTime::from_hms_opt(0, 5, 0).map(Moment::TimeOnly)));
    }

    #[test]
    fn a_period_is_its_first_day() {
        for cell in ["2024Q2", "2024-q2", "Q2 2024", "Q2/2024", "2024M04", "2024-04", "2024-W14", "W14 2024"] {
            assert_eq!(read(&[cell]), read(&["2024-04-01"]), "{cell}");
        }
        assert_eq!(read(&["2025-W01"]), read(&["2024-12-30"]));
    }

    #[test]
    fn other_cells_settle_day_and_month_or_the_flag_must() {
        assert_eq!(read(&["03/05/2022", "03/25/2022"]), read(&["2022-03-05"]));
        assert_eq!(read(&["05/03/2022", "25/03/2022"]), read(&["2022-03-05"]));
        assert_eq!(read(&["03/03/2022"]), read(&["2022-03-03"]));
        assert!(read(&["05/03/2022"]).unwrap_err().ends_with(&format!(
            "{} or {}",
            DATE_ORDER.is("dmy"),
            DATE_ORDER.is("mdy")
        )));
        assert!(read(&["22-03-05"]).unwrap_err().ends_with(&DATE_ORDER.is("ymd")));
    }

    #[test]
    fn a_two_digit_year_takes_its_century_from_the_other_years() {
        for (cells, year) in [
            (&["25 Mar 58", "1 Jan 40", "1 Jan 99"][..], "1958"),
            (&["25 Mar 58", "1 Jan 80", "1 Jan 04"], "1958"),
            (&["25 Mar 31", "1 Jan 24"], "2031"),
            (&["25 Mar 12", "1 Jan 1890", "1 Jan 1925"], "1912"),
        ] {
            assert_eq!(read(cells), read(&[&format!("{year}-03-25")]));
        }
    }

    #[test]
    fn codes_versions_and_scores_are_not_dates() {
        for cell in [
            "1.2.10",
            "7590-VHVEG",
            "555-12-3456",
            "2022-13-01",
            "3:1",
            "25:00",
            "10-20",
            "may",
            "40012342",
            "2021.10",
            "2024-07--1",
            "2024Q5",
            "2024-W60",
            "Q3",
        ] {
            assert!(!is_moment(cell), "{cell}");
        }
    }
}
