//! Parquet files of plain columns.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::Path;

use chrono::DateTime;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::table::Selection;
use super::{Cells, Options, Sink, Words, guarded, rows_per_chunk, unpack};
use crate::error::quoted;
use crate::{Error, Observer, Result};

/// What pandas calls an index that has no name.
const PANDAS_INDEX: &str = "__index_level_";

pub fn read(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let file = File::open(path).map_err(Error::io("read", path))?;
    let packed = file.metadata().map_err(Error::io("read", path))?.len();
    let file = guarded(path, || SerializedFileReader::new(file))?;
    let schema = file.metadata().file_metadata().schema_descr();
    let is_wanted =
        |name: &str| !name.starts_with(PANDAS_INDEX) || options.config.keep_columns.iter().any(|kept| kept == name);
    let mut leaves: Vec<usize> = (0..schema.num_columns())
        .filter(|&leaf| is_wanted(schema.column(leaf).name()))
        .filter(|&leaf| leaf == 0 || schema.get_column_root_idx(leaf) != schema.get_column_root_idx(leaf - 1))
        .collect();
    let index = pandas_index(file.metadata().file_metadata());
    leaves.sort_by_key(|&leaf| !index.iter().any(|name| name == schema.column(leaf).name()));
    let names: Vec<String> = leaves.iter().map(|&leaf| schema.get_column_root(leaf).name().trim().into()).collect();
    let selection = Selection::new(&names, true, options, observer).map_err(|problem| Error::file(path, problem))?;
    let places: BTreeSet<usize> = selection.numeric().chain(selection.places_as_text()).collect();
    if let Some(&place) = places.iter().find(|&&place| !is_plain(&schema.column(leaves[place]))) {
        let problem = format!(
            "column {} holds lists or records; spread it over plain columns, or name it in --ignore",
            quoted(&names[place])
        );
        return Err(Error::file(path, problem));
    }
    let group_size = |group: &parquet::file::metadata::RowGroupMetaData| {
        let as_floats = (group.num_rows() as u64).saturating_mul(4 * places.len() as u64);
        as_floats.max(group.total_byte_size() as u64)
    };
    if file.metadata().row_groups().iter().map(group_size).fold(0, u64::saturating_add) > unpack::limit(packed) {
        return Err(Error::file(path, unpack::past_the_limit("save it as CSV")));
    }

    let most_bytes = unpack::limit(packed);
    for group in 0..file.num_row_groups() {
        let group = guarded(path, || file.get_row_group(group))?;
        let open = |&place: &usize| {
            let reader = guarded(path, || group.get_column_reader(leaves[place]))?;
            Ok((place, Column { reader, descriptor: schema.column(leaves[place]), most_bytes }))
        };
        let mut columns: BTreeMap<usize, Column> = places.iter().map(open).collect::<Result<_>>()?;
        let total = group.metadata().num_rows() as usize;
        let chunk_rows = rows_per_chunk(places.len());
        for first in (0..total).step_by(chunk_rows) {
            let rows = chunk_rows.min(total - first);
            let read = |(&place, column): (&usize, &mut Column)| Ok((place, guarded(path, || column.read(rows))?));
            let values: BTreeMap<usize, Values> = columns.iter_mut().map(read).collect::<Result<_>>()?;
            sink(selection.chunk(rows, |place, as_text| Ok(values[&place].to_cells(as_text, options)))?)?;
        }
    }
    Ok(())
}

/// pandas stores these columns last, but shows them first.
fn pandas_index(metadata: &parquet::file::metadata::FileMetaData) -> Vec<serde_json::Value> {
    let entry = metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let about = entry.and_then(|entry| serde_json::from_str::<serde_json::Value>(entry.value.as_ref()?).ok());
    about.and_then(|about| about["index_columns"].as_array().cloned()).unwrap_or_default()
}

fn is_plain(column: &ColumnDescriptor) -> bool {
    column.max_rep_level() == 0 && column.path().parts().len() == 1
}

/// Some rows of a column. `None` is a missing value.
enum Values {
    Whole(Vec<Option<i128>>),
    Single(Vec<Option<f32>>),
    Double(Vec<Option<f64>>),
    Text(Vec<Option<String>>),
}

impl Values {
    fn to_cells(&self, as_text: bool, options: &Options) -> Cells {
        fn words<T: ToString>(values: &[Option<T>]) -> Words {
            values
                .iter()
                .map(|value| value.as_ref().map_or_else(String::new, |value| value.to_string().trim().into()))
                .collect()
        }
        let numbers: Vec<Option<f64>> = match self {
            Self::Whole(values) if !as_text && values.iter().flatten().all(|&value| value < 10i128.pow(15)) => {
                values.iter().map(|value| value.map(|value| value as f64)).collect()
            }
            Self::Single(values) if !as_text => values.iter().map(|value| value.map(f64::from)).collect(),
            Self::Double(values) if !as_text => values.clone(),
            Self::Whole(values) => return Cells::Words(words(values)),
            Self::Single(values) => return Cells::Words(words(values)),
            Self::Double(values) => return Cells::Words(words(values)),
            Self::Text(values) => return Cells::Words(words(values)),
        };
        let numbers = numbers.into_iter().map(|number| options.missing.screened(number.unwrap_or(f64::NAN)));
        Cells::Numbers(options.stored(numbers.collect(), 1))
    }
}

struct Column {
    reader: ColumnReader,
    descriptor: ColumnDescPtr,
    /// In one chunk. A file's sizes count a string of its dictionary once, however many rows have it.
    most_bytes: u64,
}

impl Column {
    fn read(&mut self, rows: usize) -> ParquetResult<Values> {
        let descriptor = &*self.descriptor;
        let is_optional = descriptor.max_def_level() > 0;
        let is_unsigned = matches!(descriptor.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64);
        Ok(match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                Values::Text(take(reader, rows, is_optional, |truth| if truth { "True" } else { "False" }.into())?)
            }
            ColumnReader::Int32ColumnReader(reader) => {
                let widen = |value: i32| if is_unsigned { i128::from(value as u32) } else { value.into() };
                whole_numbers(take(reader, rows, is_optional, widen)?, descriptor)
            }
            ColumnReader::Int64ColumnReader(reader) => {
                let widen = |value: i64| if is_unsigned { i128::from(value as u64) } else { value.into() };
                whole_numbers(take(reader, rows, is_optional, widen)?, descriptor)
            }
            ColumnReader::Int96ColumnReader(reader) => {
                Values::Text(take(reader, rows, is_optional, |value| moment(value.to_micros().into()))?)
            }
            ColumnReader::FloatColumnReader(reader) => Values::Single(take(reader, rows, is_optional, |value| value)?),
            ColumnReader::DoubleColumnReader(reader) => Values::Double(take(reader, rows, is_optional, |value| value)?),
            ColumnReader::ByteArrayColumnReader(reader) => {
                byte_strings(take(reader, rows, is_optional, |value| value)?, descriptor, self.most_bytes)?
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                byte_strings(take(reader, rows, is_optional, Into::into)?, descriptor, self.most_bytes)?
            }
        })
    }
}

fn take<T: DataType, V>(
    reader: &mut ColumnReaderImpl<T>,
    rows: usize,
    is_optional: bool,
    convert: impl Fn(T::T) -> V,
) -> ParquetResult<Vec<Option<V>>> {
    let mut levels = Vec::new();
    let mut values = Vec::new();
    let (found, ..) = reader.read_records(rows, Some(&mut levels), None, &mut values)?;
    if found != rows {
        return Err(ParquetError::General("a column is shorter than the table".into()));
    }
    let mut values = values.into_iter().map(convert);
    Ok((0..rows).map(|row| if is_optional && levels[row] == 0 { None } else { values.next() }).collect())
}

/// Whole numbers may stand for dates, times or decimals.
fn whole_numbers(values: Vec<Option<i128>>, descriptor: &ColumnDescriptor) -> Values {
    let text = |spell: &dyn Fn(i128) -> String| Values::Text(values.iter().map(|value| value.map(spell)).collect());
    let micros = |value: i128, unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => value * 1000,
        TimeUnit::MICROS => value,
        TimeUnit::NANOS => value / 1000,
    };
    match (descriptor.logical_type_ref(), descriptor.converted_type()) {
        (Some(LogicalType::Timestamp(stamp)), _) => text(&|value| moment(micros(value, &stamp.unit))),
        (Some(LogicalType::Time(time)), _) => text(&|value| {
            moment(micros(value, &time.unit)).replace("1970-01-01 ", "").replace("1970-01-01", "00:00:00")
        }),
        (_, ConvertedType::TIMESTAMP_MILLIS) => text(&|value| moment(value * 1000)),
        (_, ConvertedType::TIMESTAMP_MICROS) => text(&moment),
        (_, ConvertedType::DATE) => text(&|days| moment(days * 86_400_000_000)),
        (_, ConvertedType::DECIMAL) if descriptor.type_scale() > 0 => {
            let divisor = 10f64.powi(descriptor.type_scale());
            Values::Double(values.iter().map(|value| value.map(|value| value as f64 / divisor)).collect())
        }
        _ => Values::Whole(values),
    }
}

fn byte_strings(
    values: Vec<Option<parquet::data_type::ByteArray>>,
    descriptor: &ColumnDescriptor,
    most_bytes: u64,
) -> ParquetResult<Values> {
    if values.iter().flatten().map(|value| value.len() as u64).sum::<u64>() > most_bytes {
        return Err(ParquetError::General(unpack::past_the_limit("save it as CSV")));
    }
    let values = values.iter().map(|value| value.as_ref().map(|value| value.data()));
    let signed = |bytes: &[u8]| {
        let sign = if bytes.first().is_some_and(|first| *first >= 0x80) { -1 } else { 0 };
        bytes.iter().fold(sign, |number: i128, &byte| number << 8 | i128::from(byte))
    };
    let text = |bytes: &[u8]| match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
    };
    Ok(match (descriptor.logical_type_ref(), descriptor.converted_type()) {
        (Some(LogicalType::Float16), _) => {
            Values::Single(values.map(|bytes| Some(half::f16::from_le_bytes(bytes?.try_into().ok()?).into())).collect())
        }
        (_, ConvertedType::DECIMAL) => whole_numbers(values.map(|bytes| bytes.map(signed)).collect(), descriptor),
        _ => Values::Text(values.map(|bytes| bytes.map(text)).collect()),
    })
}

/// From microseconds since 1970.
fn moment(micros: i128) -> String {
    let moment = i64::try_from(micros).ok().and_then(DateTime::from_timestamp_micros);
    moment.map_or_else(
        || "out of range".into(),
        |moment| moment.naive_utc().to_string().trim_end_matches(" 00:00:00").into(),
    )
}
