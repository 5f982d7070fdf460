//! The text of a C source: its literals, its constant arrays and its templates.

use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::ops::RangeInclusive;

use super::flash;

#[derive(Clone, Copy)]
struct Element {
    c_type: &'static str,
    bytes: usize,
    /// How avr-libc's functions that read flash name the size.
    avr_name: &'static str,
}

const FLOAT: Element = Element { c_type: "float", bytes: 4, avr_name: "float" };
const INTEGERS: [(Element, RangeInclusive<i64>); 5] = [
    (Element { c_type: "uint8_t", bytes: 1, avr_name: "byte" }, 0..=0xff),
    (Element { c_type: "int8_t", bytes: 1, avr_name: "byte" }, -0x80..=0x7f),
    (Element { c_type: "uint16_t", bytes: 2, avr_name: "word" }, 0..=0xffff),
    (Element { c_type: "int16_t", bytes: 2, avr_name: "word" }, -0x8000..=0x7fff),
    (Element { c_type: "int32_t", bytes: 4, avr_name: "dword" }, -0x8000_0000..=0x7fff_ffff),
];

/// C definitions, each after the definitions that it uses.
#[derive(Default)]
pub(super) struct Code {
    pub text: String,
    /// What a program that only predicts takes of them on a Cortex-M4, in bytes.
    pub flash: usize,
    helpers: BTreeSet<&'static str>,
}

impl Code {
    pub fn add(&mut self, definition: &str) {
        self.text.extend(["\n", definition]);
    }

    /// Adds a shared function on first use, since an unused function would cause a compiler warning.
    pub fn add_once(&mut self, name: &'static str, definition: &str) {
        if self.helpers.insert(name) {
            self.add(definition);
        }
    }

    /// As [`add_once`](Self::add_once), for a function that prediction calls, and that compiles to so many bytes.
    pub fn add_helper(&mut self, name: &'static str, definition: &str, bytes: usize) {
        self.flash += if self.helpers.contains(name) { 0 } else { bytes };
        self.add_once(name, definition);
    }

    /// Counts routines that the linker adds, once.
    pub fn link(&mut self, name: &'static str, bytes: usize) {
        self.flash += if self.helpers.insert(name) { bytes } else { 0 };
    }

    /// Defines an array. `declaration` lacks the brackets. C has no empty arrays, so an empty one gets a zero.
    pub fn array(&mut self, declaration: &str, items: impl IntoIterator<Item = impl Display>) {
        self.initialised(format!("{declaration}[]"), items);
    }

    fn initialised(&mut self, declarator: String, items: impl IntoIterator<Item = impl Display>) {
        const LINE: usize = 100;
        let mut definition = declarator + " = {";
        let mut line_start = None;
        for item in items {
            if line_start.is_none_or(|start| definition.len() - start > LINE) {
                definition += "\n   ";
                line_start = Some(definition.len());
            }
            write!(definition, " {item},").expect("a string takes any text");
        }
        definition += if line_start.is_some() { "\n};\n" } else { "0};\n" };
        self.add(&definition);
    }

    /// Defines constants for prediction, which stay in flash. Returns the expression for the one at `index`.
    fn constants(&mut self, name: &str, element: Element, items: Vec<String>, index: &str) -> String {
        let Element { c_type, bytes, avr_name } = element;
        if items.iter().all(|item| *item == items[0]) {
            // The compiler keeps such a constant beside the code, if no instruction can hold it.
            self.flash += bytes / 4 * 4;
            return format!("({c_type}){}", items.first().map_or("0", String::as_str));
        }
        self.flash += (items.len() * bytes).next_multiple_of(bytes.max(2)) + flash::ARRAY;
        self.initialised(format!("static const {c_type} {name}[] FLASH"), items);
        format!("({c_type})READ({avr_name}, {name}, {index})")
    }

    pub fn floats(&mut self, name: &str, values: impl IntoIterator<Item = f32>, index: &str) -> String {
        self.constants(name, FLOAT, values.into_iter().map(float).collect(), index)
    }

    /// As [`floats`](Self::floats), in the narrowest type that holds the `values`.
    pub fn integers(&mut self, name: &str, values: impl IntoIterator<Item = i64>, index: &str) -> String {
        let values: Vec<i64> = values.into_iter().collect();
        let holds = |(_, range): &&(Element, RangeInclusive<i64>)| values.iter().all(|value| range.contains(value));
        let &(element, _) = INTEGERS.iter().find(holds).expect("every value fits 32 bits");
        self.constants(name, element, values.iter().map(i64::to_string).collect(), index)
    }

    pub fn indices(&mut self, name: &str, values: impl IntoIterator<Item = usize>, index: &str) -> String {
        self.integers(name, values.into_iter().map(|value| value as i64), index)
    }

    /// Defines an array in the narrowest unsigned type that holds `values`.
    pub fn counts(&mut self, name: &str, values: &[usize]) {
        let largest = values.iter().copied().max().unwrap_or(0);
        self.array(&format!("static const {} {name}", unsigned(largest)), values);
    }
}

/// The size in bytes of the narrowest unsigned type that holds `largest`.
pub(super) fn bytes_for(largest: usize) -> usize {
    match largest {
        0..=0xff => 1,
        0x100..=0xffff => 2,
        _ => 4,
    }
}

fn unsigned(largest: usize) -> String {
    format!("uint{}_t", 8 * bytes_for(largest))
}

/// The shortest literal that gives exactly this value.
pub(super) fn float(value: f32) -> String {
    match value {
        _ if value.is_nan() => "NAN".into(),
        f32::INFINITY => "INFINITY".into(),
        f32::NEG_INFINITY => "-INFINITY".into(),
        _ => format!("{value:?}f"),
    }
}

/// Whether a `float` holds the value. A sum of two floats is then the same in either precision.
pub(super) fn is_single(value: f64) -> bool {
    f64::from(value as f32) == value
}

pub(super) fn double(value: f64) -> String {
    if value.is_finite() { format!("{value:?}") } else { float(value as f32) }
}

/// An ASCII string literal, escaped so that nothing can end it, start a trigraph or look like a comment.
pub(super) fn string(text: &str) -> String {
    let escaped = text.bytes().map(|byte| match byte {
        b' '..=b'~' if !br#""\?*$"#.contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// `template` with each `${key}` replaced by its value.
pub(super) fn fill(template: &str, values: &[(&str, &dyn Display)]) -> String {
    let mut pieces = template.split("${");
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (key, rest) = piece.split_once('}').expect("a key is closed");
        let (_, value) = values.iter().find(|(name, _)| *name == key).expect("each key has a value");
        write!(text, "{value}{rest}").expect("a string takes any text");
    }
    text
}
