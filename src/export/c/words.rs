//! The user's words as code points, which the C code compares with a case-folded cell.

use std::collections::{BTreeSet, HashMap};

use unicode_normalization::char::{compose, decompose_canonical};

use super::code::{Code, fill};
use crate::data::cell::name::folded;

/// The longest number or date that the C code reads.
const MIN_CAPACITY: usize = 72;

#[derive(Default)]
pub(super) struct Words {
    /// Each word ends in a zero.
    characters: Vec<char>,
    longest: usize,
    lists: HashMap<Vec<String>, String>,
}

impl Words {
    /// Stores `words`, and returns the initialiser of their `struct list`.
    pub fn list(&mut self, words: impl IntoIterator<Item = impl AsRef<str>>) -> String {
        // The C code can fold only to a single character, so these two are special cases.
        let fold = |word: &str| folded(word).replace("i\u{307}", "İ").replace('ς', "σ");
        let words: Vec<String> = words.into_iter().map(|word| fold(word.as_ref())).collect();
        let add = |words: &Vec<String>| {
            let start = self.characters.len();
            for word in words {
                self.characters.extend(word.chars().filter(|&c| c != '\0').chain(['\0']));
                self.longest = self.longest.max(word.chars().count());
            }
            format!("{{{start}, {}}}", words.len())
        };
        self.lists.entry(words).or_insert_with_key(add).clone()
    }

    /// Defines the words, and the functions that find a cell among them.
    pub fn define(&self, code: &mut Code) {
        code.counts("words", &self.characters.iter().map(|&c| c as usize).collect::<Vec<_>>());
        code.counts(
            "foldings",
            &self.foldings().into_iter().flatten().chain(['\0']).map(|c| c as usize).collect::<Vec<_>>(),
        );
        code.add(&fill(include_str!("templates/fold.c"), &[("capacity", &(self.longest + 8).max(MIN_CAPACITY))]));
    }

    /// The folding steps for the words' non-ASCII letters: first lower-casing, then composing accents.
    fn foldings(&self) -> Vec<[char; 3]> {
        let mut steps = BTreeSet::new();
        for letter in self.characters.iter().copied().filter(|c| !c.is_ascii()).collect::<BTreeSet<char>>() {
            let mut parts = Vec::new();
            decompose_canonical(letter, |part| parts.push(part));
            let mut so_far = parts[0];
            for (depth, &accent) in (1..).zip(&parts[1..]) {
                let Some(joined) = compose(so_far, accent) else { break };
                steps.insert((depth, [so_far, accent, joined]));
                so_far = joined;
            }
            for small in [letter, parts[0]].into_iter().filter(|c| !c.is_ascii()) {
                let capitals: Vec<char> = small.to_uppercase().collect();
                if let [capital] = capitals[..]
                    && capital != small
                    && capital.to_lowercase().eq([small])
                {
                    steps.insert((0, [capital, '\0', small]));
                }
            }
            steps.extend((letter == 'σ').then_some((0, ['ς', '\0', 'σ'])));
        }
        steps.into_iter().map(|(_, step)| step).collect()
    }
}
