//! A worksheet's cells as rows.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::iter::Fuse;
use std::path::Path;

use calamine::Dimensions;

use super::table::{Grid, Records};
use crate::{Error, Result};

/// Excel's own limits.
const ROWS: u32 = 1 << 20;
const COLUMNS: u32 = 1 << 14;

/// A cell that is in use, with its row and column from 0.
type Cell = ((u32, u32), String);

/// Gathers cells, which come row by row, into rows.
pub struct Sheet<'a, F> {
    path: &'a Path,
    /// calamine fails if it is asked for a cell after the last.
    source: Fuse<F>,
    next: Option<Cell>,
    row: u32,
    /// The first column that is in use in the top rows. Those before it are a margin.
    margin: u32,
    /// The cells of the top rows.
    top: VecDeque<Cell>,
    /// The last row of each merged cell, by its first row and column.
    merges: HashMap<(u32, u32), u32>,
    /// By column, the merged cells that reach down to this row, with their last rows.
    from_above: BTreeMap<u32, (u32, String)>,
}

impl<'a, F: Iterator<Item = Result<Cell>>> Sheet<'a, F> {
    pub fn new(path: &'a Path, source: F, merges: &[Dimensions]) -> Result<Self> {
        let mut source = source.fuse();
        let mut top = VecDeque::new();
        while top.len() < 1 << 16
            && let Some(cell) = source.next().transpose()?
        {
            top.extend(Some(cell).filter(|(_, text)| !text.is_empty()));
        }
        let margin = top.iter().map(|((_, column), _)| *column).min().unwrap_or(0);
        let next = top.pop_front();
        let merges = merges.iter().map(|merge| (merge.start, merge.end.0)).collect();
        Ok(Self {
            path,
            source,
            row: next.as_ref().map_or(0, |((row, _), _)| *row),
            next,
            margin,
            top,
            merges,
            from_above: BTreeMap::new(),
        })
    }

    /// Adds the cells of columns that have no value of their own in this row.
    fn fill(&self, grid: &mut Grid, columns: std::ops::Range<u32>) {
        columns.for_each(|column| grid.push_cell(self.from_above.get(&column).map_or("", |(_, text)| text)));
    }

    fn advance(&mut self) -> Result<()> {
        self.next = self.top.pop_front();
        while self.next.is_none()
            && let Some(cell) = self.source.next().transpose()?
        {
            self.next = Some(cell).filter(|(_, text)| !text.is_empty());
        }
        Ok(())
    }
}

impl<F: Iterator<Item = Result<Cell>>> Records for Sheet<'_, F> {
    fn read_row(&mut self, grid: &mut Grid) -> Result<bool> {
        if self.next.is_none() {
            return Ok(false);
        }
        self.from_above.retain(|_, (last_row, _)| *last_row >= self.row);
        let mut next_column = self.margin;
        while let Some(((row, column), text)) = self.next.take_if(|((row, _), _)| *row <= self.row || *row >= ROWS) {
            if row != self.row || !(next_column..COLUMNS).contains(&column) {
                let problem = format!(
                    "line {}: a cell lies outside the table; remove it, or save the sheet as CSV",
                    u64::from(row) + 1
                );
                return Err(Error::file(self.path, problem));
            }
            self.fill(grid, next_column..column);
            grid.push_cell(&text);
            self.from_above.extend(self.merges.get(&(row, column)).map(|&last_row| (column, (last_row, text))));
            next_column = column + 1;
            self.advance()?;
        }
        if let Some((&last, _)) = self.from_above.last_key_value().filter(|_| next_column > self.margin) {
            self.fill(grid, next_column..last + 1);
        }
        self.row += 1;
        grid.end_row(self.row.into());
        Ok(true)
    }

    fn delimiter(&self) -> Option<char> {
        None
    }
}
