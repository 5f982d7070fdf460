//! Tokenises free text.

use super::name::folded;

/// Splits `text` into lower-case tokens: runs of letters, runs of digits (each digit as `0`), and single symbols.
pub fn words(text: &str) -> Vec<String> {
    #[derive(Clone, Copy, PartialEq)]
    enum Class {
        Letter,
        Digit,
        Other,
    }
    let mut words: Vec<String> = Vec::new();
    let mut previous = Class::Other;
    for c in folded(text).chars() {
        let class = match c {
            _ if c.is_ascii_digit() => Class::Digit,
            _ if is_letter(c) => Class::Letter,
            _ => Class::Other,
        };
        let c = if class == Class::Digit { '0' } else { c };
        match words.last_mut() {
            Some(word) if class == previous && class != Class::Other => word.push(c),
            _ if c == ' ' => {}
            _ => words.push(c.into()),
        }
        previous = class;
    }
    words
}

/// Whether `c` forms one word with neighbouring letters.
pub fn is_letter(c: char) -> bool {
    !is_unspaced(c) && (c.is_alphabetic() || unicode_normalization::char::is_combining_mark(c))
}

const TOTALS: &str =
    "total totals subtotal sum summe gesamt zwischensumme ergebnis totaal totale suma итого 合计 合計 小計";
const STATISTICS: &str = "grand average avg mean median std standard dev deviation stdev sd min minimum max maximum count mittelwert moyenne";

/// Whether a cell is a label such as `Total`, `Grand total:` or `North Total`.
pub fn says_total(cell: &str) -> bool {
    label_words(cell).iter().any(|word| TOTALS.split(' ').any(|total| total == word))
}

/// Whether a cell is just the name of a statistic, such as `Grand total`, `Mean` or `Std. dev.`.
pub fn names_statistic(cell: &str) -> bool {
    let is_known = |word: &String| TOTALS.split(' ').chain(STATISTICS.split(' ')).any(|known| known == word);
    let words = label_words(cell);
    !words.is_empty() && words.iter().all(is_known) && !cell.contains(|c: char| c.is_ascii_digit())
}

/// A cell's lower-case words. Empty if the cell is too long to be a label.
fn label_words(cell: &str) -> Vec<String> {
    let label = if cell.len() < 80 && length(cell) <= 4 { folded(cell) } else { String::new() };
    label.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).map(String::from).collect()
}

/// The approximate number of words in `text`, not counting numbers and codes.
pub fn length(text: &str) -> usize {
    let is_word = |word: &&str| word.contains(char::is_alphabetic) && !word.contains(|c: char| c.is_ascii_digit());
    text.split_whitespace().filter(is_word).count() + text.chars().filter(|&c| is_unspaced(c)).count() / 3
}

/// Chinese, Japanese and Thai put no spaces between words, so each of their characters is a token.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{e7f}' | '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_splits_into_words_digit_shapes_and_symbols() {
        assert_eq!(super::words("WIN £250,\n  Élan's 中奖"), ["win", "£", "000", ",", "élan", "'", "s", "中", "奖"]);
    }
}
