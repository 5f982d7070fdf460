//! Reading a versioned TOML document, with errors that name the line.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::FORMAT_VERSION;
use crate::error::suggestion;

/// Parses a document of this or an earlier version. An error about an unknown key or value suggests a known one.
pub(crate) fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    // The version is checked first, since a newer format's keys would fail with a less helpful message.
    let version = text.parse::<toml::Table>().ok().and_then(|table| table.get("version")?.as_integer());
    check_version(version.unwrap_or(1))?;
    toml::from_str(text).map_err(|error| explain(&error, text))
}

pub(super) fn check_version(version: i64) -> Result<(), String> {
    if version > i64::from(FORMAT_VERSION) {
        return Err(format!(
            "its format is version {version}, and this sparsewolf reads up to {FORMAT_VERSION}; update sparsewolf"
        ));
    }
    Ok(())
}

fn explain(error: &toml::de::Error, text: &str) -> String {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let line = before.matches('\n').count() + 1;
    let problem = with_plain_type(with_suggestion(error.message()));
    // A line may hold a whole layer, and serde does not say which key's value has the wrong type.
    let key = before.trim_end().strip_suffix('=').and_then(|rest| rest.trim_end().rsplit([' ', '\n', '{', ',']).next());
    match key.filter(|_| problem.starts_with("invalid type") || problem.starts_with("invalid value")) {
        Some(key) => format!("line {line}: {problem} for `{key}`"),
        None => format!("line {line}: {problem}"),
    }
}

/// Rewords type errors, in which serde names Rust's number types and toml describes an enum obscurely.
fn with_plain_type(message: String) -> String {
    if message == "wanted string or table" {
        return "invalid type: expected a word in quotes or a table".into();
    }
    let Some((found, expected)) = message.rsplit_once("expected ") else { return message };
    let expected = match expected {
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number without a sign",
        "f32" | "f64" => "a number",
        other => other,
    };
    format!("{found}expected {expected}")
}

/// Adds the nearest known word to a message of serde's about an unknown key or value.
pub(crate) fn with_suggestion(message: &str) -> String {
    let message = message.trim_end().replace("unknown field", "unknown key");
    // serde quotes the unknown word first, and then the known ones.
    let mut quoted_words = message.split('`').skip(1).step_by(2);
    let hint = match quoted_words.next() {
        Some(unknown) if message.starts_with("unknown") => suggestion(unknown, quoted_words),
        _ => String::new(),
    };
    format!("{message}{hint}")
}

/// The keys that are set in a struct of options, with their values.
pub(crate) fn set_keys(options: &impl Serialize) -> Map<String, Value> {
    let Ok(Value::Object(mut keys)) = serde_json::to_value(options) else { return Map::new() };
    keys.retain(|_, value| !value.is_null());
    keys
}
