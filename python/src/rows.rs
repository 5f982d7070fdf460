//! Converts `X` and `y`, as prepared by `_rows.py` and `_targets.py`, to a [`Frame`].

use numpy::{PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use sparsewolf::data::{Column, Elements, Frame};

use crate::errors::to_python;

/// The forms of `X`. All arrays are C-contiguous.
#[derive(FromPyObject)]
pub enum Rows<'py> {
    Singles(PyReadonlyArrayDyn<'py, f32>),
    Doubles(PyReadonlyArrayDyn<'py, f64>),
    Bytes(PyReadonlyArrayDyn<'py, u8>),
    Table {
        names: Option<Vec<String>>,
        columns: Vec<Cells<'py>>,
    },
    Sparse {
        width: usize,
        offsets: PyReadonlyArray1<'py, usize>,
        indices: PyReadonlyArray1<'py, u32>,
        values: PyReadonlyArray1<'py, f32>,
    },
}

#[derive(FromPyObject)]
pub enum Cells<'py> {
    Numbers(PyReadonlyArray1<'py, f64>),
    Instants { seconds: PyReadonlyArray1<'py, f64>, utc_offsets: PyReadonlyArray1<'py, f64> },
    Text(Vec<String>),
}

#[derive(FromPyObject)]
pub enum Targets<'py> {
    Numbers { names: Vec<String>, columns: Vec<PyReadonlyArray1<'py, f64>> },
    Classes { name: String, labels: Vec<String>, are_text: bool },
    Tags { count: usize, rows: Vec<Vec<usize>> },
}

impl Rows<'_> {
    /// Converts to a frame. A table's columns are moved out of `self`.
    pub fn take_frame(&mut self) -> PyResult<Frame<'_>> {
        let frame = match self {
            Self::Singles(array) => Frame::array(array.shape(), Elements::F32(array.as_slice()?)),
            Self::Doubles(array) => Frame::array(array.shape(), Elements::F64(array.as_slice()?)),
            Self::Bytes(array) => Frame::array(array.shape(), Elements::U8(array.as_slice()?)),
            Self::Table { names, columns } => {
                let columns = columns.drain(..).map(Cells::into_column);
                match names {
                    Some(names) => Frame::table(names.drain(..).zip(columns)),
                    None => Frame::unnamed_table(columns.collect()),
                }
            }
            Self::Sparse { width, offsets, indices, values } => {
                Frame::sparse(*width, offsets.as_slice()?, indices.as_slice()?, values.as_slice()?)
            }
        };
        frame.map_err(to_python)
    }
}

impl Cells<'_> {
    fn into_column(self) -> Column {
        match self {
            Self::Numbers(numbers) => Column::Numbers(numbers.as_array().to_vec()),
            Self::Instants { seconds, utc_offsets } => {
                Column::Instants { seconds: seconds.as_array().to_vec(), utc_offsets: utc_offsets.as_array().to_vec() }
            }
            Self::Text(cells) => Column::Text(cells),
        }
    }
}

impl Targets<'_> {
    pub fn into_target_of<'a>(self, frame: Frame<'a>) -> PyResult<Frame<'a>> {
        let frame = match self {
            Self::Numbers { names, columns } => {
                let columns: Vec<Vec<f64>> = columns.iter().map(|column| column.as_array().to_vec()).collect();
                frame.with_several_numbers(names.iter().map(String::as_str).zip(columns.iter().map(Vec::as_slice)))
            }
            Self::Classes { name, labels, are_text: true } => frame.with_text_classes(&name, labels),
            Self::Classes { name, labels, .. } => frame.with_classes(&name, labels),
            Self::Tags { count, rows } => frame.with_tags(count, &rows),
        };
        frame.map_err(to_python)
    }
}
