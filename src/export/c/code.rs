//! The text of a C source: its literals, its constant arrays and its templates.

use std::collections::BTreeSet;
use std::fmt::{Display, Write};

/// C definitions, each after the definitions that it uses.
#[derive(Default)]
pub(super) struct Code {
    pub text: String,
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

    /// Defines an array. `declaration` lacks the brackets. C has no empty arrays, so an empty one gets a zero.
    pub fn array(&mut self, declaration: &str, items: impl IntoIterator<Item = impl Display>) {
        const LINE: usize = 100;
        let mut definition = format!("{declaration}[] = {{");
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

    pub fn floats(&mut self, name: &str, values: impl IntoIterator<Item = f32>) {
        self.array(&format!("static const float {name}"), values.into_iter().map(float));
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

pub(super) fn unsigned(largest: usize) -> String {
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
