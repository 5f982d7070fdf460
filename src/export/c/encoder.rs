//! The C function `NAME_encode`, from a table's cells to a raw row. Nothing else calls it, so a linker can drop it.

use super::code::{Code, double, fill, float, string};
use super::words::Words;
use crate::data::cell::number::CURRENCY_NAMES;
use crate::data::cell::text::is_letter;
use crate::data::{DatePart, Field};
use crate::export::columns::{Column, Table, date_indices, numeric_categories};

/// Collects the tables that the columns need while their statements are generated.
struct Encoder<'a> {
    table: &'a Table<'a>,
    words: Words,
    /// Tables that belong to a single column.
    tables: Code,
    category_columns: Vec<String>,
    category_indices: Vec<usize>,
    category_numbers: Vec<String>,
}

/// Defines `NAME_encode` and `NAME_category`, and returns their declarations for the header.
pub(super) fn define(code: &mut Code, table: &Table, width: usize, prefix: &str) -> String {
    let mut encoder = Encoder {
        table,
        words: Words::default(),
        tables: Code::default(),
        category_columns: Vec::new(),
        category_indices: Vec::new(),
        category_numbers: Vec::new(),
    };
    let statements: String =
        table.columns.iter().enumerate().map(|(cell, column)| encoder.column(cell, column)).collect();
    let has_categories = !encoder.category_columns.is_empty();
    encoder.define_readers(code, prefix);

    let names = table.columns.iter().map(|column| string(column.name()));
    code.array(&format!("const char *const {prefix}_column_names"), names);
    let fill_nan = format!("    for (size_t i = 0; i < {width}; i++) input[i] = NAN;\n");
    code.add(&format!(
        "int {prefix}_encode(const char *const *cells, float *input) {{\n    int unreadable = 0;\n{fill_nan}{statements}    return unreadable;\n}}\n"
    ));

    let constant = prefix.to_uppercase();
    let values: [(_, &dyn std::fmt::Display); 4] =
        [("prefix", &prefix), ("PREFIX", &constant), ("count", &table.columns.len()), ("mark", &table.decimal_mark)];
    let mut declarations = format!("\n{}", fill(include_str!("templates/encode.h"), &values));
    if has_categories {
        declarations += "\n/* What to put at a place of a row for a category. Give \"\" for a gap. */\n";
        declarations += &format!("float {prefix}_category(size_t place, const char *name);\n");
    }
    declarations
}

impl Encoder<'_> {
    /// A C block that fills the column's values in `input`.
    fn column(&mut self, cell: usize, column: &Column) -> String {
        let field = &column.fields[0];
        let lines = if field.date.is_some() {
            self.date(cell, column)
        } else if let Some(vocabulary) = &field.words {
            let [missing, vocabulary] = [self.words.list(self.table.missing.words()), self.words.list(vocabulary)];
            vec![
                format!("const struct list gaps = {missing}, vocabulary = {vocabulary};"),
                format!("read_words(cells[{cell}], gaps, vocabulary, input + {});", column.raw_index),
            ]
        } else if let Some(index) = self.categories(column.raw_index, field) {
            vec![format!("input[{}] = read_category(cells[{cell}], &category_columns[{index}]);", column.raw_index)]
        } else {
            self.number(cell, column)
        };
        format!("    {{\n{}    }}\n", lines.iter().map(|line| format!("        {line}\n")).collect::<String>())
    }

    fn number(&mut self, cell: usize, column: &Column) -> Vec<String> {
        let field = &column.fields[0];
        let missing =
            self.words.list(self.table.missing.words_among_numbers().into_iter().chain(field.missing_word.as_deref()));
        let units = self.words.list(field.unit.as_deref().into_iter().chain(CURRENCY_NAMES));
        let one_percent = if self.table.rules.scales_percent { field.one_percent() } else { Some(1.0) };
        let [min, max] = field.range.map_or([f64::NAN; 2], Into::into);
        let numbers = [one_percent.unwrap_or(f64::NAN), min, max, field.max_duration()].map(double).join(", ");
        vec![
            format!("static const struct number_column column = {{{missing}, {units}, {numbers}}};"),
            "double value;".into(),
            checked(cell, &format!("read_number(cells[{cell}], &column, &value)")),
            format!("input[{}] = {};", column.raw_index, stored("value", column.origins[0])),
        ]
    }

    fn date(&mut self, cell: usize, column: &Column) -> Vec<String> {
        let missing = self.words.list(self.table.missing.words_among_numbers());
        let [plain, dotted] = column.is_day_first().map(|is_first| is_first.map_or(-1, i32::from));
        let takes_bare_times = i32::from(column.takes_bare_times());
        let mut lines = vec![
            format!("const struct list gaps = {missing};"),
            format!("const int day_first[] = {{{plain}, {dotted}}};"),
            "struct moment moment;".into(),
            checked(cell, &format!("read_moment(cells[{cell}], gaps, day_first, {takes_bare_times}, &moment)")),
        ];
        for (index, (field, part)) in column.fields.iter().zip(column.date_parts()).enumerate() {
            let raw_index = column.raw_index + index;
            let value = match part {
                DatePart::Days => "moment.days",
                DatePart::DayOfYear => "moment.day_of_year",
                DatePart::Month => "moment.month",
                DatePart::DayOfMonth => "moment.day_of_month",
                DatePart::Weekday => "moment.weekday",
                DatePart::TimeOfDay | DatePart::Hour => "moment.hours",
            };
            lines.push(match date_indices(field) {
                Some(indices) => {
                    self.categories(raw_index, field);
                    self.tables
                        .array(&format!("static const float date_indices{raw_index}"), indices.into_iter().map(float));
                    format!("if (!isnan({value})) input[{raw_index}] = date_indices{raw_index}[(int){value}];")
                }
                None => format!("input[{raw_index}] = {};", stored(value, column.origins[index])),
            });
        }
        lines
    }

    /// Registers a categorical field, and returns its index in `category_columns`. `None` for any other field.
    fn categories(&mut self, raw_index: usize, field: &Field) -> Option<usize> {
        let categories = field.categories.as_ref()?;
        let (spellings, indices): (Vec<String>, Vec<u32>) = self.table.spellings(categories).into_iter().unzip();
        let (numbers, indices_of_numbers): (Vec<f64>, Vec<u32>) = numeric_categories(categories).into_iter().unzip();
        let spellings = self.words.list(spellings);
        let [first_index, first_number] = [self.category_indices.len(), self.category_numbers.len()];
        let unknown = float(if field.missing_category().is_some() { -1.0 } else { f32::NAN });
        self.category_columns
            .push(format!("{{{raw_index}, {spellings}, {first_index}, {first_number}, {}, {unknown}}}", numbers.len()));
        self.category_indices.extend(indices.into_iter().chain(indices_of_numbers).map(|index| index as usize));
        self.category_numbers.extend(numbers.into_iter().map(double));
        Some(self.category_columns.len() - 1)
    }

    /// Defines only the cell parsers that are called, since an unused one would cause a compiler warning.
    fn define_readers(mut self, code: &mut Code, prefix: &str) {
        let has =
            |is_of_kind: fn(&Field) -> bool| self.table.columns.iter().any(|column| is_of_kind(&column.fields[0]));
        let has_numbers = has(Field::is_number);
        let has_dates = has(|field| field.date.is_some());
        let has_text = has(|field| field.words.is_some());
        let has_categories = !self.category_columns.is_empty();
        let booleans = self.words.list(["false", "true"]);
        let infinities = self.words.list(["inf", "infinity"]);

        self.words.define(code);
        code.text += &self.tables.text;
        let mut add_if = |is_needed: bool, definition: &str| is_needed.then(|| code.add(definition));
        add_if(has_numbers || has_dates || has_text, include_str!("templates/has.c"));
        add_if(has_numbers || has_dates || has_categories, include_str!("templates/digits.c"));
        add_if(has_numbers || has_categories, include_str!("templates/decimal.c"));
        add_if(
            self.table.columns.iter().flat_map(|column| &column.origins).any(|&origin| origin != 0.0),
            include_str!("templates/stored.c"),
        );
        let max_offset = if self.table.rules.keeps_local_time { 1400 } else { 0 };
        add_if(has_dates, &fill(include_str!("templates/encode_date.c"), &[("max_offset", &max_offset)]));
        if has_numbers {
            code.array(
                "static const double markers",
                self.table.missing.markers().iter().copied().chain([f64::NAN]).map(double),
            );
            let mark = self.table.decimal_mark;
            code.add(&fill(
                include_str!("templates/encode_number.c"),
                &[("truths", &booleans), ("infinities", &infinities), ("mark", &mark)],
            ));
        }
        if has_text {
            let is_bound =
                |&c: &u32| char::from_u32(c).is_some_and(is_letter) != char::from_u32(c - 1).is_some_and(is_letter);
            code.counts(
                "letter_bounds",
                &(1..=char::MAX.into()).filter(is_bound).chain([0]).map(|c| c as usize).collect::<Vec<_>>(),
            );
            code.add(include_str!("templates/encode_text.c"));
        }
        if has_categories {
            code.counts("category_indices", &self.category_indices);
            code.array("static const double category_numbers", &self.category_numbers);
            let mut columns = Code::default();
            columns.array("static const struct category_column category_columns", &self.category_columns);
            let count = self.category_columns.len();
            code.add(&fill(
                include_str!("templates/encode_category.c"),
                &[("columns", &columns.text.trim_start()), ("prefix", &prefix), ("count", &count)],
            ));
        }
    }
}

fn checked(cell: usize, call: &str) -> String {
    format!("if (!{call} && !unreadable) unreadable = {};", cell + 1)
}

fn stored(value: &str, origin: f64) -> String {
    if origin == 0.0 { format!("(float){value}") } else { format!("stored({value}, {})", double(origin)) }
}
