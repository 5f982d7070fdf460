//! The dual of a chain structural SVM.
//!
//! A word's block holds the marginals of a distribution over its labellings: one for each place
//! and letter, and then one for each pair of neighbouring letters. The vertices of that set are
//! single labellings, so its oracle is Viterbi decoding.

use sparsewolf::fw::{ConvexSet, Vertex};
use sparsewolf::solve::Problem;

use crate::words::{LETTERS, PIXELS, Word};

/// The weights have a row of letters for each pixel, for a constant, and for the first and the last place.
const CONSTANT: usize = PIXELS;
const TRANSITIONS: usize = (PIXELS + 3) * LETTERS;
const WEIGHTS: usize = TRANSITIONS + LETTERS * LETTERS;

/// The rows of the weights that are on at one place of a word.
fn features(word: &Word, place: usize) -> impl Iterator<Item = usize> {
    let ends = [(place == 0).then_some(CONSTANT + 1), (place + 1 == word.letters.len()).then_some(CONSTANT + 2)];
    word.images[place].iter().copied().chain([CONSTANT]).chain(ends.into_iter().flatten())
}

/// The labelling with the least cost, where `costs` is laid out as a block.
fn viterbi(costs: &[f64]) -> Vec<usize> {
    let (unary, pairs) = costs.split_at(costs.len() - LETTERS * LETTERS);
    let (unary, pairs) = (unary.as_chunks::<LETTERS>().0, pairs.as_chunks::<LETTERS>().0);
    let mut best = vec![unary[0]];
    for costs in &unary[1..] {
        let mut next = [f64::INFINITY; LETTERS];
        for (so_far, pairs) in best[best.len() - 1].iter().zip(pairs) {
            next.iter_mut()
                .zip(pairs)
                .for_each(|(next, pair)| *next = if so_far + pair < *next { so_far + pair } else { *next });
        }
        best.push(std::array::from_fn(|letter| next[letter] + costs[letter]));
    }
    let mut letters: Vec<usize> = Vec::new();
    for so_far in best.iter().rev() {
        let cost = |letter: usize| so_far[letter] + letters.last().map_or(0.0, |&next| pairs[letter][next]);
        letters.push((0..LETTERS).fold(0, |least, letter| if cost(letter) < cost(least) { letter } else { least }));
    }
    letters.into_iter().rev().collect()
}

pub fn marginals(letters: &[usize]) -> Vec<f64> {
    let mut block = vec![0.0; (letters.len() + LETTERS) * LETTERS];
    letters.iter().enumerate().for_each(|(place, letter)| block[place * LETTERS + letter] = 1.0);
    letters.windows(2).for_each(|pair| block[(letters.len() + pair[0]) * LETTERS + pair[1]] += 1.0);
    block
}

#[derive(Debug)]
pub struct Labellings {
    /// Runs before each decoding, to play a slow worker.
    pub hold_up: fn(),
}

impl ConvexSet<f64> for Labellings {
    fn vertex(&self, gradient: &[f64]) -> Vertex<f64> {
        (self.hold_up)();
        Vertex::dense(marginals(&viterbi(gradient)))
    }

    fn diameter(&self, len: usize) -> f64 {
        2.0 * (len / LETTERS - LETTERS) as f64
    }

    /// The start is the true labellings, which are vertices.
    fn pull_inside(&self, _: &mut [f64]) {}
}

pub struct ChainSvm<'a> {
    pub words: &'a [Word],
    pub lambda: f64,
    pub set: Labellings,
}

/// The primal weights and the expected loss. Both are sums over the words.
pub struct Primal {
    weights: Vec<f64>,
    loss: f64,
}

impl Primal {
    fn zero() -> Self {
        Self { weights: vec![0.0; WEIGHTS], loss: 0.0 }
    }

    /// The negated score of each letter at each place, and of each pair.
    fn costs(&self, word: &Word) -> Vec<f64> {
        let mut costs = vec![[0.0; LETTERS]; word.letters.len()];
        for (place, costs) in costs.iter_mut().enumerate() {
            for feature in features(word, place) {
                costs
                    .iter_mut()
                    .zip(&self.weights[feature * LETTERS..][..LETTERS])
                    .for_each(|(cost, weight)| *cost -= weight);
            }
        }
        let mut costs = costs.into_flattened();
        costs.extend(self.weights[TRANSITIONS..].iter().map(|weight| -weight));
        costs
    }

    /// The mean share of wrong letters in a word.
    pub fn error(&self, words: &[Word]) -> f64 {
        let wrong = |word: &Word| {
            viterbi(&self.costs(word)).iter().zip(&word.letters).filter(|(a, b)| a != b).count() as f64
                / word.letters.len() as f64
        };
        words.iter().map(wrong).sum::<f64>() / words.len() as f64
    }

    fn squared_norm(&self) -> f64 {
        self.weights.iter().map(|weight| weight * weight).sum()
    }
}

impl Problem for ChainSvm<'_> {
    type State = Primal;

    fn state(&self, x: &[Vec<f64>]) -> Primal {
        let mut primal = Primal::zero();
        for (block, (x, word)) in x.iter().zip(self.words).enumerate() {
            self.update(
                &mut primal,
                block,
                &x.iter().zip(marginals(&word.letters)).map(|(x, truth)| x - truth).collect::<Vec<_>>(),
            );
        }
        primal
    }

    fn update(&self, primal: &mut Primal, block: usize, change: &[f64]) {
        let (word, count) = (&self.words[block], self.words.len() as f64);
        let ((unary, pairs), scale) = (change.split_at(word.letters.len() * LETTERS), 1.0 / (self.lambda * count));
        for (place, change) in unary.chunks(LETTERS).enumerate() {
            primal.loss -= change[word.letters[place]] / (word.letters.len() as f64 * count);
            for (letter, change) in change.iter().enumerate().filter(|(_, change)| **change != 0.0) {
                features(word, place).for_each(|feature| primal.weights[feature * LETTERS + letter] -= scale * change);
            }
        }
        primal.weights[TRANSITIONS..].iter_mut().zip(pairs).for_each(|(weight, change)| *weight -= scale * change);
    }

    fn set(&self, _: usize) -> &dyn ConvexSet<f64> {
        &self.set
    }

    fn value(&self, _: &[Vec<f64>], primal: &Primal) -> f64 {
        self.lambda * primal.squared_norm() / 2.0 - primal.loss
    }

    fn gradient(&self, block: usize, _: &[Vec<f64>], primal: &Primal) -> Vec<f64> {
        let (word, scale) = (&self.words[block], 1.0 / self.words.len() as f64);
        let mut costs = primal.costs(word);
        word.letters
            .iter()
            .enumerate()
            .for_each(|(place, letter)| costs[place * LETTERS + letter] += 1.0 / word.letters.len() as f64);
        costs.iter_mut().for_each(|cost| *cost *= scale);
        costs
    }

    fn curvature(&self, direction: &[(usize, &[f64])]) -> Option<f64> {
        let mut moved = Primal::zero();
        direction.iter().for_each(|(block, change)| self.update(&mut moved, *block, change));
        Some(self.lambda * moved.squared_norm())
    }
}
