//! Splits lines into cells.
//!
//! A general CSV parser lets a stray quote swallow every line up to the next quote. Here a quote opens a
//! cell only if the cell is closed as the standard says, and is otherwise an ordinary character.

use super::lines::{Lines, MAX_LINE_BYTES};
use crate::data::read::Places;
use crate::data::read::table::{Grid, Records};
use crate::{Observer, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delimiter {
    Char(u8),
    /// Runs of spaces and tabs.
    Spaces,
    /// A line is one cell.
    None,
}

impl Delimiter {
    fn matches(self, c: char) -> bool {
        match self {
            Self::Char(byte) => c == char::from(byte),
            Self::Spaces => c == ' ' || c == '\t',
            Self::None => false,
        }
    }

    /// Splits `text` at the next delimiter. The rest is `None` if there is no further cell.
    fn cut(self, text: &str) -> (&str, Option<&str>) {
        match text.split_once(|c| self.matches(c)) {
            Some((cell, rest)) if self == Self::Spaces => {
                (cell, Some(rest.trim_start()).filter(|rest| !rest.is_empty()))
            }
            Some((cell, rest)) => (cell, Some(rest)),
            None => (text, None),
        }
    }

    /// Counts the cells of a line, ignoring quotes.
    fn count(self, line: &str) -> usize {
        std::iter::successors(Some(line.trim_start_matches(' ')), |rest| self.cut(rest).1).count()
    }

    /// Finds the closing quote in `text`, which starts inside a quoted cell.
    fn closing_quote(self, text: &str) -> Closing {
        let mut has_stray = false;
        let mut from = 0;
        while let Some(quote) = text[from..].find('"').map(|found| from + found) {
            let after = &text[quote + 1..];
            let is_doubled = after.starts_with('"');
            let next = after.chars().find(|&c| self.matches(c) || !c.is_whitespace());
            if !is_doubled && next.is_none_or(|c| self.matches(c)) {
                return Closing { at: Some(quote), has_stray };
            }
            has_stray |= !is_doubled;
            from = quote + 1 + usize::from(is_doubled);
        }
        Closing { at: None, has_stray }
    }
}

struct Closing {
    at: Option<usize>,
    /// Whether an earlier quote is neither doubled nor at the end of a cell.
    has_stray: bool,
}

pub struct Splitter<'a> {
    lines: Lines<'a>,
    delimiter: Delimiter,
    /// The number of cells in the last row that was not empty.
    width: usize,
    long_cells: Places,
    stray_quotes: Places,
}

impl<'a> Splitter<'a> {
    pub fn new(lines: Lines<'a>, delimiter: Delimiter) -> Self {
        Self { lines, delimiter, width: 0, long_cells: Places::default(), stray_quotes: Places::default() }
    }

    fn split(&mut self, mut line: String, grid: &mut Grid) -> Result<()> {
        let mut start = Some(line.len() - line.trim_start_matches(' ').len());
        let mut has_closing_quote = true;
        while let Some(from) = start {
            let inside = line[from..].trim_start_matches(' ').strip_prefix('"');
            // Searching the rest of the line again for each quote would take quadratic time.
            let inside = inside.filter(|inside| has_closing_quote || !inside.contains('"'));
            let closing = inside.map(|inside| (inside, self.delimiter.closing_quote(inside)));
            has_closing_quote &= closing.as_ref().is_none_or(|(_, closing)| closing.at.is_some());
            let end = match closing {
                Some((inside, Closing { at: Some(quote), .. })) => {
                    grid.push_cell(&inside[..quote].replace("\"\"", "\""));
                    line.len() - inside.len() + quote + 1
                }
                Some((inside, Closing { has_stray: false, .. }))
                    if let Some(long) = self.long_cell(&line, inside)? =>
                {
                    grid.push_cell(&long.text.replace("\"\"", "\""));
                    line = long.last_line;
                    has_closing_quote = true;
                    long.end
                }
                _ => {
                    grid.push_cell(self.delimiter.cut(&line[from..]).0);
                    from
                }
            };
            start = self.delimiter.cut(&line[end..]).1.map(|rest| line.len() - rest.len());
        }
        Ok(())
    }

    /// Reads a quoted cell that continues past `first_line`. Returns `None` if the opening quote is a stray one.
    fn long_cell(&mut self, first_line: &str, inside: &str) -> Result<Option<LongCell>> {
        let opened_on = self.lines.number;
        let mut later_lines = Vec::new();
        let mut text = inside.to_owned();
        while text.len() < MAX_LINE_BYTES
            && let Some(line) = self.lines.next()?
        {
            let Closing { at, has_stray } = self.delimiter.closing_quote(&line);
            text.extend(["\n", &line[..at.unwrap_or(line.len())]]);
            later_lines.push(line);
            if has_stray || (at.is_some() && self.are_rows(first_line, &later_lines)) {
                break;
            }
            if let Some(quote) = at {
                self.long_cells.add(|| format!("lines {opened_on} to {}", self.lines.number));
                return Ok(later_lines.pop().map(|last_line| LongCell { text, last_line, end: quote + 1 }));
            }
        }
        self.lines.put_back(later_lines);
        self.stray_quotes.add_line(opened_on);
        Ok(None)
    }

    /// Whether the lines look so much like whole rows that they cannot be one multi-line cell.
    fn are_rows(&self, first_line: &str, later_lines: &[String]) -> bool {
        let is_row = |line: &str| self.delimiter.count(line) == self.width;
        let later_delimiters = later_lines.len() * self.width.saturating_sub(1);
        later_delimiters >= 4 && is_row(first_line) && later_lines.iter().all(|line| is_row(line))
    }

    pub fn report(&self, observer: &dyn Observer) {
        self.long_cells.note("quoted cells that run over several lines", observer);
        self.stray_quotes.note("quotes that open no cell, and are read as text", observer);
    }
}

struct LongCell {
    text: String,
    last_line: String,
    /// The byte offset in `last_line` just after the closing quote.
    end: usize,
}

impl Records for Splitter<'_> {
    fn read_row(&mut self, grid: &mut Grid) -> Result<bool> {
        let Some(line) = self.lines.next()? else { return Ok(false) };
        let number = self.lines.number;
        let is_delimiter = |c| self.delimiter != Delimiter::Spaces && self.delimiter.matches(c);
        // Old DOS programs end a file with Ctrl-Z.
        let is_empty = line.chars().all(|c| (c.is_whitespace() && !is_delimiter(c)) || c == '\u{1a}');
        match self.delimiter {
            _ if is_empty => {}
            Delimiter::Char(byte) if !line.contains('"') => grid.push_cells(&line, byte),
            _ => self.split(line, grid)?,
        }
        let width = grid.end_row(number);
        self.width = if is_empty { self.width } else { width };
        Ok(true)
    }

    fn delimiter(&self) -> Option<char> {
        Some(match self.delimiter {
            Delimiter::Char(byte) => byte.into(),
            Delimiter::Spaces => ' ',
            Delimiter::None => '\n',
        })
    }
}
