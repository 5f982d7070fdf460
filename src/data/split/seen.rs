//! Recognising the rows that an earlier run trained or tested on.

/// What earlier runs did with a row. The later variant wins among tied rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    New,
    Tested,
    Trained,
}

/// A hash for each row of a file. It covers the target and `columns`, or all values of data that is not a table.
#[derive(Clone, Debug, Default)]
pub struct RowKeys {
    pub columns: Vec<String>,
    pub keys: Vec<u64>,
}

/// The [`RowKeys`] of a run's rows, ascending.
#[derive(Clone, Debug)]
pub struct SeenRows {
    pub columns: Vec<String>,
    pub trained: Vec<u64>,
    pub tested: Vec<u64>,
}

impl RowKeys {
    /// Adds a run to the `earlier` ones that it started from.
    pub fn record(&self, trained: &[u32], tested: &[u32], earlier: &[SeenRows]) -> Vec<SeenRows> {
        let (alike, mut all): (Vec<_>, Vec<_>) = earlier.iter().cloned().partition(|seen| seen.columns == self.columns);
        let merged = |rows: &[u32], of: fn(&SeenRows) -> &[u64]| {
            let own = rows.iter().map(|&row| self.keys[row as usize]);
            let mut keys: Vec<u64> = own.chain(alike.iter().flat_map(of).copied()).collect();
            keys.sort_unstable();
            keys.dedup();
            keys
        };
        let trained = merged(trained, |seen| &seen.trained);
        let tested = merged(tested, |seen| &seen.tested);
        all.push(SeenRows { columns: self.columns.clone(), trained, tested });
        all
    }
}

impl SeenRows {
    pub fn use_of(&self, key: u64) -> Use {
        match [&self.trained, &self.tested].map(|keys| keys.binary_search(&key).is_ok()) {
            [true, _] => Use::Trained,
            [_, true] => Use::Tested,
            _ => Use::New,
        }
    }
}
