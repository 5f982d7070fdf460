//! Converts Arrow arrays to typed cells.

use arrow_array::cast::AsArray;
use arrow_array::timezone::Tz;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, DecimalType, Float16Type, Float32Type, Float64Type,
    Int32Type, Int64Type,
};
use arrow_array::{Array, PrimitiveArray, downcast_integer_array, make_array};
use arrow_schema::{ArrowError, DataType, TimeUnit};
use chrono::{DateTime, NaiveDateTime, Offset, TimeZone};

use crate::data::cell::Moment;
use crate::data::cell::{Instant, Typed};

const SECONDS_A_DAY: i64 = 86_400;

/// The type to read a column as. View types avoid copying a string for each row that uses it.
pub fn to_read_as(stored: &DataType) -> DataType {
    match stored {
        DataType::Dictionary(_, values) => to_read_as(values),
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        other => other.clone(),
    }
}

/// With `counts_ticks`, a duration is read in its stored unit and not in seconds, as models before version 3 expect.
pub fn cells(array: &dyn Array, counts_ticks: bool) -> Result<Vec<Typed<'_>>, ArrowError> {
    Ok(match array.data_type() {
        DataType::Null => vec![Typed::Null; array.len()],
        DataType::Boolean => each(array.as_boolean(), Typed::Boolean),
        DataType::Float16 => each(array.as_primitive::<Float16Type>(), |half| Typed::Single(half.into())),
        DataType::Float32 => each(array.as_primitive::<Float32Type>(), Typed::Single),
        DataType::Float64 => each(array.as_primitive::<Float64Type>(), Typed::Double),
        DataType::Decimal32(..) => decimals::<Decimal32Type>(array.as_primitive()),
        DataType::Decimal64(..) => decimals::<Decimal64Type>(array.as_primitive()),
        DataType::Decimal128(..) => decimals::<Decimal128Type>(array.as_primitive()),
        DataType::Decimal256(..) => decimals::<Decimal256Type>(array.as_primitive()),
        DataType::Utf8View => each(array.as_string_view(), |text| Typed::Text(text.into())),
        DataType::BinaryView => each(array.as_binary_view(), text),
        DataType::FixedSizeBinary(_) => each(array.as_fixed_size_binary(), text),
        DataType::Duration(_) if counts_ticks => each(ticks(array)?, |ticks| Typed::Integer(ticks.into())),
        DataType::Duration(unit) => {
            each(ticks(array)?, |ticks| Typed::Duration(ticks as f64 / per_second(*unit) as f64))
        }
        DataType::Date32 => each(ticks(array)?, |days| instant(days * SECONDS_A_DAY, TimeUnit::Second, None)),
        DataType::Date64 => each(ticks(array)?, |millis| instant(millis, TimeUnit::Millisecond, None)),
        DataType::Timestamp(unit, zone) => {
            let zone: Option<Tz> = zone.as_deref().map(str::parse).transpose()?;
            each(ticks(array)?, |ticks| instant(ticks, *unit, zone))
        }
        DataType::Time32(unit) | DataType::Time64(unit) => each(ticks(array)?, |ticks| {
            let time = |time: NaiveDateTime| Instant { clock: Moment::TimeOnly(time.time()), offset: None };
            since_1970(ticks, *unit).map(time).map_or(Typed::Null, Typed::Instant)
        }),
        other => downcast_integer_array!(
            array => each(array, |integer| Typed::Integer(integer.into())),
            _ => return Err(ArrowError::CastError(format!("it has a column of type {other}")))
        ),
    })
}

fn each<'a, T>(values: impl IntoIterator<Item = Option<T>>, convert: impl Fn(T) -> Typed<'a>) -> Vec<Typed<'a>> {
    values.into_iter().map(|value| value.map_or(Typed::Null, &convert)).collect()
}

/// Converts through the decimal's digits, which cannot overflow at any decimal width.
fn decimals<T: DecimalType>(array: &PrimitiveArray<T>) -> Vec<Typed<'static>> {
    let digits = (0..array.len()).map(|row| array.is_valid(row).then(|| array.value_as_string(row)));
    each(digits, |digits| {
        digits.parse().map_or_else(|_| Typed::Double(digits.parse().unwrap_or(f64::NAN)), Typed::Integer)
    })
}

/// Bytes that are not UTF-8, such as a UUID, become hexadecimal digits.
fn text(bytes: &[u8]) -> Typed<'_> {
    let digits = |_| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>().into();
    Typed::Text(std::str::from_utf8(bytes).map_or_else(digits, Into::into))
}

fn ticks(array: &dyn Array) -> Result<Vec<Option<i64>>, ArrowError> {
    let as_type = |data_type| array.to_data().into_builder().data_type(data_type).build().map(make_array);
    Ok(match array.data_type().primitive_width() {
        Some(4) => {
            as_type(DataType::Int32)?.as_primitive::<Int32Type>().iter().map(|ticks| ticks.map(i64::from)).collect()
        }
        _ => as_type(DataType::Int64)?.as_primitive::<Int64Type>().iter().collect(),
    })
}

fn per_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

fn since_1970(ticks: i64, unit: TimeUnit) -> Option<NaiveDateTime> {
    let micros = i128::from(ticks) * 1_000_000 / i128::from(per_second(unit));
    Some(DateTime::from_timestamp_micros(micros.try_into().ok()?)?.naive_utc())
}

/// An out-of-range time, which some databases use for "never", becomes a missing value.
fn instant(ticks: i64, unit: TimeUnit, zone: Option<Tz>) -> Typed<'static> {
    let on_local_clock = |time: NaiveDateTime| {
        let offset = zone.map(|zone| zone.offset_from_utc_datetime(&time).fix());
        Some(Instant::new(offset.map_or(Some(time), |offset| time.checked_add_offset(offset))?, offset))
    };
    since_1970(ticks, unit).and_then(on_local_clock).map_or(Typed::Null, Typed::Instant)
}
