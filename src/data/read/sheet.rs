//! Gathers a worksheet's cells into rows.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::iter::Fuse;
use std::path::Path;

use calamine::Dimensions;

use super::table::{Grid, Records};
use crate::data::cell::Typed;
use crate::{Error, Result};

/// Excel's own limits.
const ROWS: u32 = 1 << 20;
const COLUMNS: u32 = 1 << 14;
/// A longer run of empty columns is collapsed to one, so that a remark far to the right costs nothing.
const MAX_GAP: u32 = 64;

/// A non-empty cell, with its zero-based row and column.
pub type Cell = ((u32, u32), Typed<'static>);

/// The rows of a sheet. `source` must yield cells in row-major order, and only from the `used` columns.
pub struct Sheet<'a, F> {
    path: &'a Path,
    /// Fused, because calamine fails if asked for a cell after the last.
    source: Fuse<F>,
    next: Option<Cell>,
    row: u32,
    /// The sheet's columns that make up each row.
    columns: Vec<u32>,
    /// The last row of each merged cell, by its first row and column.
    merges: HashMap<(u32, u32), u32>,
    /// The merged cells that extend down to the current row: their last row and value, by column.
    from_above: BTreeMap<u32, (u32, Typed<'static>)>,
}

impl<'a, F: Iterator<Item = Result<Cell>>> Sheet<'a, F> {
    pub fn new(path: &'a Path, source: F, used: &BTreeSet<u32>, merges: &[Dimensions]) -> Result<Self> {
        let mut source = source.fuse();
        let next = source.next().transpose()?;
        let mut columns: Vec<u32> = Vec::new();
        for &column in used.range(..COLUMNS) {
            let gap = columns.last().map_or(0..0, |last| last + 1..column);
            columns.extend(gap.clone().take(if gap.len() as u32 > MAX_GAP { 1 } else { gap.len() }).chain([column]));
        }
        let merges = merges.iter().map(|merge| (merge.start, merge.end.0)).collect();
        let row = next.as_ref().map_or(0, |((row, _), _)| *row);
        Ok(Self { path, source, next, row, columns, merges, from_above: BTreeMap::new() })
    }

    fn take(&mut self, column: u32) -> Result<Typed<'static>> {
        let Some((position, cell)) = self.next.take_if(|(position, _)| *position == (self.row, column)) else {
            return Ok(self.from_above.get(&column).map_or(Typed::Null, |(_, cell)| cell.clone()));
        };
        self.from_above.extend(self.merges.get(&position).map(|&last_row| (column, (last_row, cell.clone()))));
        self.next = self.source.next().transpose()?;
        Ok(cell)
    }
}

impl<F: Iterator<Item = Result<Cell>>> Records for Sheet<'_, F> {
    fn read_row(&mut self, grid: &mut Grid) -> Result<bool> {
        let Some(((row, _), _)) = self.next else { return Ok(false) };
        if row < self.row || row >= ROWS {
            let problem =
                format!("line {}: a cell lies outside the sheet; save it again, or as CSV", u64::from(row) + 1);
            return Err(Error::file(self.path, problem));
        }
        self.from_above.retain(|_, (last_row, _)| *last_row >= self.row);
        if row == self.row {
            for index in 0..self.columns.len() {
                grid.push_typed(self.take(self.columns[index])?);
            }
        }
        self.row += 1;
        grid.end_row(self.row.into());
        Ok(true)
    }

    fn delimiter(&self) -> Option<char> {
        None
    }
}
