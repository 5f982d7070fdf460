//! Parquet files of plain columns, alone or as the shards of one table.

mod columns;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type;
use parquet::errors::ParquetError;

use self::columns::{Column, Source};
use super::table::Selection;
use super::{Cells, Options, Shard, Sink, guarded, unpack};
use crate::data::cell::Typed;
use crate::error::{listing, quoted};
use crate::message::key::IGNORE;
use crate::{Error, Observer, Result};

pub fn read(shards: &[Shard], options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let first = Opened::new(&shards[0], options)?;
    let names: Vec<String> = first.columns.iter().map(|column| column.name.clone()).collect();
    let mut selection =
        Selection::new(&names, true, options, observer).map_err(|problem| Error::file(first.path, problem))?;
    selection.skip_ignored(|index| !first.is_plain(index));
    first.read(&selection, options, sink)?;
    let indices: BTreeMap<&String, usize> = names.iter().zip(0..).collect();
    for shard in &shards[1..] {
        let mut opened = Opened::new(shard, options)?;
        opened.columns.sort_by_cached_key(|column| indices.get(&column.name));
        if !opened.columns.iter().map(|column| &column.name).eq(&names) {
            let problem = format!(
                "its columns are not those of {}, which has {}; name one file, or keep only the parts of one table in this folder",
                shards[0].path.display(),
                listing(&names)
            );
            return Err(Error::file(&shard.path, problem));
        }
        opened.read(&selection, options, sink)?;
    }
    Ok(())
}

struct Opened<'a> {
    path: &'a Path,
    file: File,
    metadata: ArrowReaderMetadata,
    columns: Vec<Column>,
    max_bytes: u64,
}

impl<'a> Opened<'a> {
    fn new(Shard { path, keys }: &'a Shard, options: &Options) -> Result<Self> {
        let file = File::open(path).map_err(Error::io("read", path))?;
        let max_bytes = unpack::limit(file.metadata().map_err(Error::io("read", path))?.len());
        let metadata = guarded(path, || metadata_of(&file))?;
        let columns =
            columns::of(metadata.schema(), metadata.metadata().file_metadata(), keys, &options.config.keep_columns);
        Ok(Self { path, file, metadata, columns, max_bytes })
    }

    fn read(self, selection: &Selection, options: &Options, sink: Sink) -> Result<()> {
        let indices: BTreeSet<usize> = selection.numeric().chain(selection.text_columns()).collect();
        let fields = self.fields(&indices)?;
        let groups = self.metadata.metadata().row_groups();
        let group_bytes = |group: &parquet::file::metadata::RowGroupMetaData| {
            let as_floats = (group.num_rows() as u64).saturating_mul(4 * indices.len() as u64);
            as_floats.max(group.total_byte_size() as u64)
        };
        self.check_size(groups.iter().map(group_bytes).fold(0, u64::saturating_add))?;

        let file = self.file.try_clone().map_err(Error::io("read", self.path))?;
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata.clone());
        let projection = ProjectionMask::roots(builder.parquet_schema(), fields.iter().copied());
        let builder = builder.with_projection(projection).with_batch_size(options.rows_per_chunk(indices.len()));
        let mut batches = guarded(self.path, || builder.build())?;
        let mut first_row = 0;
        while let Some(batch) = guarded(self.path, || batches.next().transpose())? {
            let cells = |&index: &usize| Ok((index, self.cells(index, &batch, &fields, first_row, options)?));
            let cells: BTreeMap<usize, Vec<Typed>> = indices.iter().map(cells).collect::<Result<_>>()?;
            sink(
                selection
                    .chunk(batch.num_rows(), |index, as_text| Ok(Cells::of_typed(&cells[&index], as_text, options)))?,
            )?;
            first_row += batch.num_rows();
        }
        Ok(())
    }

    /// Whether the column's type can be read, whatever its values are.
    fn is_plain(&self, index: usize) -> bool {
        let Source::Field(field) = self.columns[index].source else { return true };
        let kind = self.metadata.schema().field(field).data_type();
        let kind = if let DataType::Dictionary(_, values) = kind { values } else { kind };
        kind.is_numeric()
            || matches!(kind, DataType::Utf8 | DataType::LargeUtf8 | DataType::Date32 | DataType::Timestamp(..))
    }

    /// The schema fields behind the columns at `indices`, in ascending order.
    fn fields(&self, indices: &BTreeSet<usize>) -> Result<Vec<usize>> {
        let mut fields = Vec::new();
        for Column { name, source } in indices.iter().map(|&index| &self.columns[index]) {
            let &Source::Field(field) = source else { continue };
            if self.metadata.schema().field(field).data_type().is_nested() {
                let problem = format!(
                    "column {} holds lists or records; spread it over plain columns, or name it in {IGNORE}",
                    quoted(name)
                );
                return Err(Error::file(self.path, problem));
            }
            fields.push(field);
        }
        fields.sort_unstable();
        Ok(fields)
    }

    fn cells<'b>(
        &'b self,
        index: usize,
        batch: &'b RecordBatch,
        fields: &[usize],
        first_row: usize,
        options: &Options,
    ) -> Result<Vec<Typed<'b>>> {
        let cells = match self.columns[index].source {
            Source::Key(ref value) => vec![Typed::Text(value.into()); batch.num_rows()],
            Source::Range { start, step } => {
                let label = |row: usize| Typed::Integer(i128::from(start) + i128::from(step) * row as i128);
                (first_row..first_row + batch.num_rows()).map(label).collect()
            }
            Source::Field(field) => {
                let array = batch.column(fields.partition_point(|&other| other < field));
                guarded(self.path, || values::cells(array, !options.rules().keeps_types))?
            }
        };
        // The declared sizes count a dictionary string once, however many rows use it, so check the expanded size too.
        self.check_size(
            cells.iter().map(|cell| if let Typed::Text(text) = cell { text.len() as u64 } else { 0 }).sum(),
        )?;
        Ok(cells)
    }

    fn check_size(&self, bytes: u64) -> Result<()> {
        if bytes > self.max_bytes {
            Err(Error::file(self.path, unpack::past_the_limit("save it as CSV")))
        } else {
            Ok(())
        }
    }
}

/// Loads the metadata, with the schema changed to the types that the columns are read as.
fn metadata_of(file: &File) -> Result<ArrowReaderMetadata, ParquetError> {
    let stored = ArrowReaderMetadata::load(file, ArrowReaderOptions::new())?;
    let leaves = stored.parquet_schema().columns().iter();
    let int96: BTreeSet<&str> =
        leaves.filter(|leaf| leaf.physical_type() == Type::INT96).map(|leaf| leaf.name()).collect();
    let written = written_schema(&stored).filter(|written| written.fields().len() == stored.schema().fields().len());
    let field = |(index, field): (usize, &Arc<Field>)| {
        Field::clone(field).with_data_type(match field.data_type() {
            // In nanoseconds, the year 9999 would overflow.
            DataType::Timestamp(_, zone) if int96.contains(&**field.name()) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            // Parquet has no seconds, and the reader forgets the zone of a column whose unit has changed.
            DataType::Timestamp(unit, Some(_))
                if let Some(written) = &written
                    && let DataType::Timestamp(_, zone @ Some(_)) = written.field(index).data_type() =>
            {
                DataType::Timestamp(*unit, zone.clone())
            }
            stored => values::to_read_as(stored),
        })
    };
    let schema = Schema::new(stored.schema().fields().iter().enumerate().map(field).collect::<Vec<_>>());
    ArrowReaderMetadata::try_new(stored.metadata().clone(), ArrowReaderOptions::new().with_schema(schema.into()))
}

/// The Arrow schema that the writer embedded in the file.
fn written_schema(stored: &ArrowReaderMetadata) -> Option<Schema> {
    let entries = stored.metadata().file_metadata().key_value_metadata()?;
    let entry = entries.iter().find(|entry| entry.key == parquet::arrow::ARROW_SCHEMA_META_KEY)?;
    let bytes = BASE64_STANDARD.decode(entry.value.as_ref()?).ok()?;
    arrow_ipc::convert::try_schema_from_ipc_buffer(&bytes).ok()
}
