//! The columns of a Parquet file as the user sees them, including the pandas index and the partition columns.

use std::collections::HashMap;

use arrow_schema::Schema;
use parquet::file::metadata::FileMetaData;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

const UNNAMED_INDEX: &str = "__index_level_";
const MISSING_KEY: &str = "__HIVE_DEFAULT_PARTITION__";

pub struct Column {
    pub name: String,
    pub source: Source,
}

pub enum Source {
    /// The index of a field in the file's schema.
    Field(usize),
    /// A partition value, the same in every row. Empty for a missing value.
    Key(String),
    /// A pandas `RangeIndex`, which is stored only as metadata.
    Range { start: i64, step: i64 },
}

#[derive(Default, Deserialize)]
struct Pandas {
    index_columns: Vec<Index>,
    columns: Vec<Described>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Index {
    Field(String),
    Range { name: Option<String>, start: i64, step: i64 },
}

#[derive(Deserialize)]
struct Described {
    field_name: Option<String>,
}

/// Lists the columns in the saved frame's order, index first. `kept` names the columns that the user asks to keep.
pub fn of(schema: &Schema, metadata: &FileMetaData, keys: &[(String, String)], kept: &[String]) -> Vec<Column> {
    let entry = metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let pandas: Pandas = entry.and_then(|entry| serde_json::from_str(entry.value.as_ref()?).ok()).unwrap_or_default();

    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let key = |(name, value): &(String, String)| Column {
        name: decoded(name),
        source: Source::Key(if value == MISSING_KEY { String::new() } else { decoded(value) }),
    };
    let mut columns: Vec<Column> = keys.iter().map(key).filter(|key| schema.index_of(&key.name).is_err()).collect();
    for (position, field) in schema.fields().iter().enumerate() {
        let numbers_the_rows = field.name().starts_with(UNNAMED_INDEX) && field.data_type().is_integer();
        if !numbers_the_rows || kept.contains(field.name()) {
            columns.push(Column { name: field.name().clone(), source: Source::Field(position) });
        }
    }
    let positions: HashMap<&String, usize> =
        pandas.columns.iter().filter_map(|one| one.field_name.as_ref()).zip(0..).collect();
    columns.sort_by_cached_key(|Column { name, .. }| {
        let is_index = pandas.index_columns.iter().any(|index| matches!(index, Index::Field(field) if field == name));
        (!is_index, positions.get(name).copied())
    });
    if let [Index::Range { name: Some(name), start, step }] = &pandas.index_columns[..]
        && keys.is_empty()
        && schema.index_of(name).is_err()
    {
        columns.insert(0, Column { name: name.clone(), source: Source::Range { start: *start, step: *step } });
    }
    for (Column { name, .. }, number) in columns.iter_mut().zip(1..) {
        let is_unnamed = name.starts_with(UNNAMED_INDEX) && !kept.contains(name);
        *name = if is_unnamed { format!("unnamed {number}") } else { name.trim().into() };
    }
    columns
}
