//! Handwritten words: read from a file, or made up.

use std::error::Error;

use rand::{RngExt, SeedableRng};

pub const LETTERS: usize = 26;
pub const PIXELS: usize = 128;

pub struct Word {
    /// For each letter, the pixels that are on.
    pub images: Vec<Vec<usize>>,
    pub letters: Vec<usize>,
}

/// The training and test words of Kassel and Taskar's OCR set. After a header, each line has a word's
/// number, its fold, a letter, and 128 digits for the pixels, separated by tabs. Fold 0 is for testing.
pub fn read(path: &str) -> Result<[Vec<Word>; 2], Box<dyn Error>> {
    let (text, mut parts) = (std::fs::read_to_string(path)?, [Vec::new(), Vec::new()]);
    let lines: Vec<Vec<&str>> = text.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    if let Some(at) = lines.iter().position(|line| !matches!(line[..], [_, _, letter, pixels] if matches!(letter.as_bytes(), [b'a'..=b'z']) && pixels.len() == PIXELS)) {
        return Err(format!("{path}: line {} is not `word, fold, letter, 128 pixels`", at + 2).into());
    }
    for word in lines.chunk_by(|a, b| a[0] == b[0]) {
        let images = word.iter().map(|line| line[3].match_indices('1').map(|(pixel, _)| pixel).collect()).collect();
        parts[usize::from(word[0][1] == "0")].push(Word {
            images,
            letters: word.iter().map(|line| usize::from(line[2].as_bytes()[0] - b'a')).collect(),
        });
    }
    Ok(parts)
}

/// Generated words: noisy copies of one pattern per letter, in which a letter mostly fixes the next.
pub fn generate() -> [Vec<Word>; 2] {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let patterns: Vec<Vec<bool>> =
        (0..LETTERS).map(|_| (0..PIXELS).map(|_| random.random_bool(0.2)).collect()).collect();
    let mut word = |_| {
        let first = random.random_range(0..LETTERS);
        let letters: Vec<usize> = (0..random.random_range(3..9))
            .map(|at| (first + 7 * at + usize::from(random.random_bool(0.1))) % LETTERS)
            .collect();
        let images = letters
            .iter()
            .map(|&letter| (0..PIXELS).filter(|&pixel| patterns[letter][pixel] != random.random_bool(0.2)).collect())
            .collect();
        Word { images, letters }
    };
    [(0..500).map(&mut word).collect(), (0..200).map(word).collect()]
}
