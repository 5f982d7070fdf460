//! Regular expressions, in RE2's syntax, for cells that `predict` reads as a category, a word or a missing value.

use unicode_normalization::UnicodeNormalization;

use crate::data::cell::name::{Lookup, identity};
use crate::data::cell::text::is_letter;

const SPACE: &str = r"[\s\x{85}\x{a0}\x{2000}-\x{200a}\x{202f}\x{3000}]";

/// Matches any of `alternatives`, in any case and with any spaces around it.
pub fn any_of(alternatives: impl IntoIterator<Item = String>) -> String {
    format!("(?i){SPACE}*(?:{}){SPACE}*", alternatives.into_iter().collect::<Vec<_>>().join("|"))
}

/// Matches `text` with any spacing, and with composed or decomposed accents.
pub fn literal(text: &str) -> String {
    let escaped = |c: char| if c.is_ascii_alphanumeric() { c.into() } else { format!(r"\x{{{:x}}}", u32::from(c)) };
    let character = |c: char| match c.nfd().count() {
        1 => escaped(c),
        _ => format!("(?:{}|{})", escaped(c), c.nfd().map(escaped).collect::<String>()),
    };
    let words: Vec<String> = text.split_whitespace().map(|word| word.nfc().map(character).collect()).collect();
    words.join(&format!("{SPACE}+"))
}

/// Matches one spelling of the category at `index`, and the variants that `lookup` maps to the same category.
pub fn spelling(name: &str, index: u32, lookup: &Lookup) -> String {
    let is_own = |cell: String| !name.is_empty() && lookup.same(&cell).or_else(|| lookup.alike(&cell)) == Some(index);
    let whole = identity(name);
    if whole.parse::<i64>().is_ok() && is_own(format!("{whole}.0")) {
        return format!(r"\+?{}(?:[.,](?:0{{0,2}}|0{{4,}}))?", literal(&whole));
    }
    let stop = if is_own(format!("{name}.")) { r"\.?" } else { "" };
    format!("{}{stop}", literal(name))
}

/// Matches a number as a program would print it, or with more zeros, unless that spells another category.
pub fn number(number: f64, index: u32, lookup: &Lookup) -> Option<String> {
    let plain = number.to_string();
    let padded = format!("{plain}{}", if number.fract() == 0.0 { ".0" } else { "0" });
    let is_own = |cell: &String| lookup.same(cell).or_else(|| lookup.alike(cell)) == Some(index);
    let spellings =
        [plain.replace('.', ","), padded.replace('.', ","), format!("{padded}0"), format!("{padded}00"), plain, padded];
    let zeros = |cell: &String| {
        if cell.starts_with(|c: char| c.is_ascii_digit()) && is_own(&format!("00{cell}")) { "0*" } else { "" }
    };
    let own: Vec<String> =
        spellings.iter().filter(|cell| is_own(cell)).map(|cell| format!("{}{}", zeros(cell), literal(cell))).collect();
    (!own.is_empty()).then(|| own.join("|"))
}

/// Matches a text that contains this vocabulary word.
pub fn text_with(word: &str) -> String {
    let first = word.chars().next().unwrap_or(' ');
    let (inner, own_kind) = match first {
        '0' => (format!("[0-9]{{{}}}", word.len()), "0-9".into()),
        _ if is_letter(first) => (literal(&word.replace("i\u{307}", "İ")), letters_near(first)),
        _ => return format!("(?is).*{}.*", literal(word)),
    };
    format!("(?s)(?:.*[^{own_kind}])?(?i:{inner})(?:[^{own_kind}].*)?")
}

/// The ranges of a character class of letters. It is exact only for Latin and the script of `letter`, since all of
/// Unicode would make thousands of patterns slow to compile. Other alphabets count whole, with their punctuation.
fn letters_near(letter: char) -> String {
    let block = |c: char| u32::from(c) >> 8;
    let is_in = |c: char| match c {
        _ if block(c) <= 2 || block(c) == block(letter) => is_letter(c),
        _ => matches!(c, '\u{300}'..='\u{dff}' | '\u{f00}'..='\u{1fff}' | '\u{ac00}'..='\u{d7a3}'),
    };
    let mut blocks: Vec<u32> = (0..0x20).chain(0xac..0xd8).chain([block(letter)]).collect();
    blocks.sort_unstable();
    blocks.dedup();
    let all = blocks.into_iter().flat_map(|block| block << 8..(block + 1) << 8);
    let letters: Vec<u32> = all.filter(|&c| char::from_u32(c).is_some_and(is_in)).collect();
    letters
        .chunk_by(|a, b| a + 1 == *b)
        .map(|run| format!(r"\x{{{:x}}}-\x{{{:x}}}", run[0], run[run.len() - 1]))
        .collect()
}
