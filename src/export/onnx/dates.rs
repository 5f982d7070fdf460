//! Parsing a date cell into its parts, in ONNX.

use super::proto::{self, TensorProto};
use super::{Builder, patterns};
use crate::data::DatePart;
use crate::export::columns::{Column, Table, date_indices};

/// The days from 0001-01-01 to 1970-01-01.
const EPOCH: f64 = 719_162.0;

/// The numeric fields of a date or time.
#[derive(Clone, Copy, PartialEq)]
enum Number {
    Century,
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    /// The first two decimals of the second.
    Hundredth,
}

impl Number {
    fn range(self) -> std::ops::RangeInclusive<usize> {
        match self {
            Self::Century => 10..=99,
            Self::Year | Self::Hundredth => 0..=99,
            Self::Month => 1..=12,
            Self::Day => 1..=31,
            Self::Hour => 0..=23,
            Self::Minute | Self::Second => 0..=59,
        }
    }
}

struct Spellings<'a> {
    column: &'a Column<'a>,
    takes_offsets: bool,
    /// A number that the cell must have, with the values that it may take.
    wanted: Option<(Number, &'a [usize])>,
}

impl Spellings<'_> {
    /// Matches `number` with two digits, or also with one if it `may_be_short`.
    fn digits(&self, number: Number, may_be_short: bool) -> String {
        let is_allowed =
            |value: &usize| self.wanted.is_none_or(|(wanted, values)| wanted != number || values.contains(value));
        let spelled = |value: usize| match number {
            Number::Hundredth if value.is_multiple_of(10) => format!(r"{}(?:0\d*)?", value / 10),
            Number::Hundredth => format!(r"{value:02}\d*"),
            _ if may_be_short && value < 10 => format!("0?{value}"),
            _ => format!("{value:02}"),
        };
        format!("(?:{})", number.range().filter(is_allowed).map(spelled).collect::<Vec<_>>().join("|"))
    }

    fn wants(&self, numbers: &[Number]) -> bool {
        self.wanted.is_some_and(|(wanted, _)| numbers.contains(&wanted))
    }

    /// Makes `pattern`, which contains `numbers`, optional unless one of those numbers is wanted.
    fn optional(&self, numbers: &[Number], pattern: String) -> String {
        format!("(?:{pattern}){}", if self.wants(numbers) { "" } else { "?" })
    }

    fn pattern(&self) -> String {
        use Number::{Century, Day, Hour, Hundredth, Minute, Month, Second, Year};
        let [century, year, long_month, long_day, minute, second, hundredth] =
            [Century, Year, Month, Day, Minute, Second, Hundredth].map(|number| self.digits(number, false));
        let [month, day, hour] = [Month, Day, Hour].map(|number| self.digits(number, true));

        let mut dates = vec![format!("{century}{year}{long_month}{long_day}")];
        let [with_others, with_dots] = self.column.is_day_first();
        for (sign, is_day_first) in [("-", with_others), ("/", with_others), (r"\.", with_dots)] {
            dates.push(format!("{century}{year}{sign}{month}{sign}{day}"));
            let order = is_day_first.map(|is_day_first| if is_day_first { [&day, &month] } else { [&month, &day] });
            dates.extend(order.map(|[first, second]| format!("{first}{sign}{second}{sign}{century}{year}")));
        }
        dates.extend((!self.wants(&[Day])).then(|| format!("{century}{year}[-/]{long_month}")));

        let fraction = self.optional(&[Hundredth], format!(r"\.{hundredth}"));
        let seconds = self.optional(&[Second, Hundredth], format!(":{second}{fraction}"));
        let offset = if self.takes_offsets { r"\d\d(?::?\d\d)?" } else { "00(?::?00)?" };
        let time = format!("{hour}:{minute}{seconds} ?(?:z|[-+]{offset})?");
        let then_time = self.optional(&[Hour, Minute, Second, Hundredth], format!("[ t]{time}"));
        let bare_time = (self.column.takes_bare_times() && !self.wants(&[Century, Year, Month, Day])).then_some(time);
        patterns::any_of([format!("(?:{}){then_time}", dates.join("|"))].into_iter().chain(bare_time))
    }
}

impl Builder {
    /// The value of each of a column's fields, and whether the cell is neither a date nor missing.
    pub(super) fn date(&mut self, cell: &str, table: &Table, column: &Column) -> (Vec<String>, String) {
        use Number::{Century, Day, Hour, Hundredth, Minute, Month, Second, Year};
        let pattern = |wanted: Option<(Number, &[usize])>| {
            Spellings { column, takes_offsets: table.rules.keeps_local_time, wanted }.pattern()
        };
        let [century, year, month, day, hour, minute, second, hundredth] =
            [Century, Year, Month, Day, Hour, Minute, Second, Hundredth]
                .map(|number| self.integer(cell, *number.range().end(), |values| pattern(Some((number, values)))));
        let year = self.digits([century, year], [100]);
        // A month alone stands for its first day.
        let day = self.with_integer("Max", day, 1);
        let hundredths = self.digits([hour.clone(), minute, second, hundredth], [60, 60, 100]);
        let hundredths = self.cast(hundredths, proto::DOUBLE);
        let hours = self.with_double("Div", hundredths, 360_000.0);
        let (days_from_year_1, day_of_year, is_in_month) = self.calendar(year, month.clone(), day.clone());

        let is_spelled = self.matches(cell, pattern(None));
        let is_date = self.node("And", [is_spelled, is_in_month]);
        let is_missing = self.is_one_of(cell, &table.missing.words_among_numbers());
        let is_readable = self.node("Or", [is_date.clone(), is_missing]);

        let mut values = Vec::new();
        for ((field, part), &origin) in column.fields.iter().zip(column.date_parts()).zip(&column.origins) {
            let value = match part {
                DatePart::Days => {
                    let whole = self.cast(days_from_year_1.clone(), proto::DOUBLE);
                    let since_1970 = self.with_double("Sub", whole, EPOCH);
                    let fraction = self.with_double("Div", hours.clone(), 24.0);
                    self.node("Add", [since_1970, fraction])
                }
                DatePart::TimeOfDay => hours.clone(),
                DatePart::DayOfYear => self.cast(day_of_year.clone(), proto::DOUBLE),
                DatePart::DayOfMonth => self.cast(day.clone(), proto::DOUBLE),
                // For a missing date this is -1, which indexes from the end.
                DatePart::Month => self.with_integer("Sub", month.clone(), 1),
                DatePart::Weekday => self.with_integer("Mod", days_from_year_1.clone(), 7),
                DatePart::Hour => hour.clone(),
            };
            let value = match date_indices(field) {
                Some(indices) => self.look_up_in(TensorProto::floats(&indices, &[indices.len()]), value),
                None => self.centred(value, origin),
            };
            let missing = self.constant(TensorProto::floats(&[f32::NAN], &[]));
            values.push(self.node("Where", [is_date.clone(), value, missing]));
        }
        (values, self.node("Not", [is_readable]))
    }

    /// Combines mixed-radix `digits`. `bases` has the base of each digit after the first.
    fn digits(&mut self, digits: impl IntoIterator<Item = String>, bases: impl IntoIterator<Item = usize>) -> String {
        let mut digits = digits.into_iter();
        let first = digits.next().expect("a number has a digit");
        digits.zip(bases).fold(first, |number, (digit, base)| {
            let shifted = self.with_integer("Mul", number, base);
            self.node("Add", [shifted, digit])
        })
    }

    /// The days since the year 1 began, the day of the year, and whether the month has such a day.
    fn calendar(&mut self, year: String, month: String, day: String) -> (String, String, String) {
        const DAYS_IN: [usize; 13] = [31, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        let years_before = self.with_integer("Sub", year.clone(), 1);
        let [start, end] = [years_before, year].map(|years| self.days_in(years));
        let length = self.node("Sub", [end, start.clone()]);
        let leap = self.with_integer("Sub", length, 365);
        // A month of 0 stands for none. The second half of each table is for a leap year.
        let in_tables = self.digits([leap, month], [DAYS_IN.len()]);
        let days_in = |leap: usize, month: usize| DAYS_IN[month] + leap * usize::from(month == 2);
        let table = |of: &dyn Fn(usize, usize) -> usize| {
            TensorProto::integers(
                &(0..2).flat_map(|leap| (0..DAYS_IN.len()).map(move |month| of(leap, month))).collect::<Vec<_>>(),
            )
        };
        let before_month = self.look_up_in(
            table(&|leap, month| (1..month).map(|earlier| days_in(leap, earlier)).sum()),
            in_tables.clone(),
        );
        let in_month = self.look_up_in(table(&days_in), in_tables);
        let day_of_year = self.node("Add", [before_month, day.clone()]);
        let next_day = self.node("Add", [start, day_of_year.clone()]);
        (self.with_integer("Sub", next_day, 1), day_of_year, self.node("LessOrEqual", [day, in_month]))
    }

    /// The number of days in the first `years` years.
    fn days_in(&mut self, years: String) -> String {
        let common = self.with_integer("Mul", years.clone(), 365);
        [("Add", 4), ("Sub", 100), ("Add", 400)].into_iter().fold(common, |days, (operator, period)| {
            let leap_days = self.with_integer("Div", years.clone(), period);
            self.node(operator, [days, leap_days])
        })
    }

    fn look_up_in(&mut self, table: TensorProto, index: String) -> String {
        let table = self.constant(table);
        self.node("Gather", [table, index])
    }
}
