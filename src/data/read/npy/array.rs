//! Reads the array of a .npy file, a few rows at a time.

use std::io::{Cursor, Read};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::Result;
use crate::data::read::origin::Stream;
use crate::data::read::{LabelKind, Labels};
use crate::message::key::TASK;
use crate::spec::MAX_VALUES;

pub struct NpyArray<'a> {
    pub stream: Stream<'a>,
    pub rows: usize,
    /// The dimensions of one row.
    pub sizes: Vec<usize>,
    kind: TypeChar,
    /// The size of one item in bytes.
    pub item: usize,
    big_endian: bool,
}

impl<'a> NpyArray<'a> {
    pub fn open(mut stream: Stream<'a>) -> Result<Self> {
        let header = plain_header(&mut stream)?;
        let header = header.ok_or_else(|| {
            stream.error("its header is damaged, or not that of a plain array; save it again with numpy.save")
        })?;

        let unsupported = || {
            stream.error(format!(
                "its type {} is not supported; convert it with astype(\"float32\"), or labels with astype(str)",
                header.dtype().descr()
            ))
        };
        let DType::Plain(dtype) = header.dtype() else { return Err(unsupported()) };
        let (kind, item) = match (dtype.type_char(), dtype.num_bytes()) {
            (kind @ (TypeChar::Bool | TypeChar::Int | TypeChar::Uint), Some(item @ (1 | 2 | 4 | 8)))
            | (kind @ TypeChar::Float, Some(item @ (2 | 4 | 8)))
            | (kind @ (TypeChar::UnicodeStr | TypeChar::ByteStr), Some(item @ 1..4096)) => (kind, item),
            _ => return Err(unsupported()),
        };
        let sizes: Vec<usize> = header.shape().iter().map(|&size| size as usize).collect();
        let (&rows, sizes) = sizes.split_first().ok_or_else(|| stream.error("it holds one number, and not rows"))?;
        let mut array =
            Self { stream, rows, sizes: sizes.to_vec(), kind, item, big_endian: dtype.endianness() == Endianness::Big };
        if !(1..=MAX_VALUES).contains(&array.width()) {
            return Err(array
                .stream
                .error(format!("a row has {} values, and the limit is 1 to {MAX_VALUES}", array.width())));
        }
        if header.order() == Order::Fortran && array.width() > 1 && rows > 0 {
            array.reorder()?;
        }
        Ok(array)
    }

    pub fn width(&self) -> usize {
        self.sizes.iter().product()
    }

    /// Transposes column-major data, as pandas gives it. No row is complete until the end, so all is read at once.
    fn reorder(&mut self) -> Result<()> {
        let bytes = self.take(self.rows)?;
        self.stream.expect_end(format_args!("{} rows", self.rows))?;
        let mut offsets = vec![0];
        let mut stride = self.rows;
        for &size in &self.sizes {
            offsets = offsets.iter().flat_map(|offset| (0..size).map(move |at| offset + at * stride)).collect();
            stride *= size;
        }
        let mut rows = Vec::with_capacity(bytes.len());
        for row in 0..self.rows {
            offsets.iter().for_each(|offset| rows.extend_from_slice(&bytes[(offset + row) * self.item..][..self.item]));
        }
        self.stream = Stream::new(self.stream.path, Cursor::new(rows));
        Ok(())
    }

    pub fn take(&mut self, rows: usize) -> Result<Vec<u8>> {
        let total = self.rows;
        let width = self.width();
        self.stream
            .read_promised(rows.saturating_mul(width * self.item), format_args!("{total} rows of {width} values"))
    }

    fn bits(&self, item: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        match *item {
            [a, b, c, d] if !self.big_endian => u32::from_le_bytes([a, b, c, d]).into(),
            _ if self.big_endian => item.iter().fold(0, append),
            _ => item.iter().rfold(0, append),
        }
    }

    fn number(&self, item: &[u8]) -> Option<f64> {
        let bits = self.bits(item);
        let unused = 64 - 8 * item.len().min(8);
        match (self.kind, item.len()) {
            (TypeChar::Float, 2) => Some(half::f16::from_bits(bits as u16).into()),
            (TypeChar::Float, 4) => Some(f32::from_bits(bits as u32).into()),
            (TypeChar::Float, _) => Some(f64::from_bits(bits)),
            (TypeChar::Int, _) => Some(((bits << unused) as i64 >> unused) as f64),
            (TypeChar::Uint | TypeChar::Bool, _) => Some(bits as f64),
            _ => None,
        }
    }

    /// The item size in bytes, if the type is an unsigned integer, as for pixels.
    pub fn unsigned_size(&self) -> Option<usize> {
        (self.kind == TypeChar::Uint).then_some(self.item)
    }

    /// Decodes whole rows into numbers. `first` is the index of the first row, for errors.
    pub fn numbers(&self, bytes: &[u8], first: usize) -> Result<Vec<f64>> {
        let numbers: Option<Vec<f64>> = bytes.chunks(self.item).map(|item| self.number(item)).collect();
        let numbers = numbers
            .ok_or_else(|| self.stream.error("it holds text, where numbers were expected; save the table as CSV"))?;
        match numbers.iter().position(|&value| (value as f32).is_infinite()) {
            Some(at) => Err(self.stream.error(format!(
                "the row at index {} has an infinite value; replace it by a number or NaN",
                first + at / self.width()
            ))),
            None => Ok(numbers),
        }
    }

    /// Formats an item as text. NaN becomes an empty string.
    pub fn spelled(&self, item: &[u8]) -> String {
        let unused = 64 - 8 * item.len().min(8);
        match (self.number(item), self.kind) {
            (Some(number), _) if number.is_nan() => String::new(),
            (Some(number), TypeChar::Bool) => if number == 0.0 { "False" } else { "True" }.into(),
            (_, TypeChar::Int) => ((self.bits(item) << unused) as i64 >> unused).to_string(),
            (_, TypeChar::Uint) => self.bits(item).to_string(),
            (Some(number), _) if item.len() == 4 => (number as f32).to_string(),
            (Some(number), _) => number.to_string(),
            (None, TypeChar::ByteStr) => String::from_utf8_lossy(item).trim_end_matches('\0').into(),
            (None, _) => {
                let character = |code| char::from_u32(self.bits(code) as u32).unwrap_or(char::REPLACEMENT_CHARACTER);
                item.chunks(4).map(character).collect::<String>().trim_end_matches('\0').into()
            }
        }
    }

    /// Reads the labels of the next `rows`, starting at row `first`. A matrix holds tags or one-hot classes if it
    /// `has_indicators`, and else several numbers. The first rows settle that, unless it is known.
    pub fn labels(&mut self, rows: usize, first: usize, has_indicators: &mut Option<bool>) -> Result<Vec<Labels>> {
        let (bytes, width) = (self.take(rows)?, self.width());
        let column =
            |index: usize| bytes.chunks(self.item).skip(index).step_by(width).map(|item| self.spelled(item)).collect();
        if width == 1 {
            return Ok(vec![Labels::unnamed(column(0), LabelKind::Stored)]);
        }
        let values = self.numbers(&bytes, first)?;
        let other_value = values.iter().position(|&value| value != 0.0 && value != 1.0);
        match (*has_indicators.get_or_insert(other_value.is_none()), other_value) {
            (false, _) => Ok((0..width).map(|index| Labels { name: index.to_string(), words: column(index), kind: LabelKind::Stored }).collect()),
            (true, None) => {
                let ones = |row: &[f64]| (0..width).filter(|&index| row[index] == 1.0).map(|index| index.to_string()).collect::<Vec<_>>().join(",");
                Ok(vec![Labels::unnamed(values.chunks(width).map(ones).collect(), LabelKind::Indicators(width))])
            }
            (true, Some(at)) => Err(self.stream.error(format!(
                "the row at index {} has {}, and classes or tags are 0 or 1; correct it, or pass {} for several numbers",
                first + at / width,
                values[at],
                TASK.is("regression")
            ))),
        }
    }
}

/// Parses the header, or returns `None` if it is damaged.
/// Its length, its nesting and the product of its dimensions are checked first, because the parser trusts them.
fn plain_header(stream: &mut Stream) -> Result<Option<NpyHeader>> {
    let len = match stream.peek(12)?[..] {
        [_, _, _, _, _, _, 1, _, low, high @ 0..15, _, _] => 10 + usize::from(u16::from_le_bytes([low, high])),
        [_, _, _, _, _, _, 2..=3, _, low, high @ 0..15, 0, 0] => 12 + usize::from(u16::from_le_bytes([low, high])),
        _ => return Ok(None),
    };
    let mut header = stream.read_up_to(len)?;
    let text = &mut header[10..];
    // Python 2 wrote long integers as `120L`.
    for at in 1..text.len() {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    let numbers = text
        .split(|byte| !byte.is_ascii_digit())
        .filter_map(|digits| std::str::from_utf8(digits).ok()?.parse::<f64>().ok());
    let is_small = numbers.map(|number| number.max(1.0)).product::<f64>() < 1e15;
    let is_flat = text.iter().filter(|byte| b"([{".contains(byte)).count() < 4;
    Ok((is_small && is_flat).then(|| NpyHeader::from_reader(header.as_slice().by_ref()).ok()).flatten())
}
