//! Recognising the rows that an earlier run trained or tested on.

/// What earlier runs did with a row. The later variant wins among tied rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    New,
    Tested,
    Trained,
}

/// What a key is the hash of.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyOf {
    /// A row's target and these columns, or all its values if it is not a table's.
    Row(Vec<String>),
    Group(String),
}

/// A key for each row of a file.
#[derive(Clone, Debug)]
pub struct RowKeys {
    pub of: KeyOf,
    pub keys: Vec<u64>,
}

/// The keys of the rows that runs have used, ascending.
#[derive(Clone, Debug)]
pub struct SeenRows {
    pub of: KeyOf,
    pub trained: Vec<u64>,
    pub tested: Vec<u64>,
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

/// What a model's runs have done with their data.
#[derive(Clone, Debug, Default)]
pub struct Earlier {
    pub seen: Vec<SeenRows>,
    pub time_column: Option<String>,
}

impl Earlier {
    pub fn group_column(&self) -> Option<&str> {
        self.seen.iter().rev().find_map(|seen| if let KeyOf::Group(name) = &seen.of { Some(&**name) } else { None })
    }

    /// The seen rows after one more run.
    pub fn seen_after(&self, all_keys: &[RowKeys], trained: &[u32], tested: &[u32]) -> Vec<SeenRows> {
        let mut all = self.seen.clone();
        for RowKeys { of, keys } in all_keys {
            let before = all.iter().position(|seen| seen.of == *of).map(|index| all.remove(index));
            let mut seen = before.unwrap_or(SeenRows { of: of.clone(), trained: Vec::new(), tested: Vec::new() });
            for (list, rows) in [(&mut seen.trained, trained), (&mut seen.tested, tested)] {
                list.extend(rows.iter().map(|&row| keys[row as usize]));
                list.sort_unstable();
                list.dedup();
            }
            all.push(seen);
        }
        all
    }
}
