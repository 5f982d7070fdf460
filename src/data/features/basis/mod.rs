//! Learning a [`Basis`] from the training rows. `docs/inputs.md` states the rules.

mod means;
mod numbers;

use rand::RngExt;
use rayon::prelude::*;

use self::means::{Bins, Signals};
use self::numbers::Distribution;
use crate::data::basis::{Basis, Function, Term};
use crate::data::schema::Field;
use crate::data::{Dataset, Input, Schema, Target};
use crate::random::{Purpose, generator};
use crate::spec::Scaling;

/// Quantiles and trees are learned from this many rows at most.
const MAX_ROWS: usize = 50_000;
const MAX_RAMPS: usize = 16;
/// Over all columns, so that a wide table gets fewer for each.
const ALL_RAMPS: usize = 512;
const ROWS_PER_RAMP: usize = 40;
/// A tree with fewer leaves says no more than the ramps do.
const MIN_LEAVES: usize = 4;
/// With more categories, a column gets target means, and marks for the frequent ones only.
const FEW_CATEGORIES: usize = 8;
const MAX_MARKS: usize = 1024;
/// Over all columns with more categories than the least, so that many such columns get fewer each.
const ALL_MARKS: usize = 2048;
const MIN_MARKS: usize = 64;
const ROWS_PER_MARK: usize = 10;

impl Schema {
    /// With inputs for these `columns`, which ascend, learned from `train` and ready to train on it. The input must be flat.
    pub(crate) fn expanded(&self, columns: &[usize], may_take_log: bool, train: &Dataset) -> Self {
        let target = self.target.scaled(may_take_log.then_some(Scaling::Table), train);
        let fields = self.input.field_of_values();
        let all_columns = self.input.columns();
        let places: Vec<usize> = columns.iter().flat_map(|&column| all_columns[column].clone()).collect();

        let is_number =
            |field: Option<&Field>| field.is_none_or(|field| field.categories.is_none() && field.words.is_none());
        let numbers = places.iter().filter(|&&place| is_number(fields[place])).count();
        let ramps = MAX_RAMPS.min(ALL_RAMPS / numbers.max(1)).min(train.rows() / ROWS_PER_RAMP);

        let categories = places.iter().filter_map(|&place| Some(fields[place]?.categories.as_ref()?.len()));
        let rich_columns = categories.filter(|&count| count > MIN_MARKS).count();
        let marks = (ALL_MARKS / rich_columns.max(1)).clamp(MIN_MARKS, MAX_MARKS);

        let learner = Learner::new(&self.input, &target, train);
        let has_gaps = learner.gaps();
        let terms_of = |&place: &usize| match fields[place] {
            Some(Field { words: Some(_), .. }) => {
                vec![Term { place, spread: 0.1, function: Function::Linear(0.0, 1.0) }]
            }
            Some(Field { categories: Some(categories), .. }) => learner.of_category(place, categories.len(), marks),
            _ => learner.of_number(place, ramps, has_gaps[place]),
        };
        let mut terms: Vec<Term> = places.par_iter().flat_map_iter(terms_of).collect();
        if terms.is_empty() {
            terms.push(Term { place: places[0], spread: 0.0, function: Function::Missing });
        }
        let input = self.input.with_basis(Basis { width: self.input.width(), terms, importance: Vec::new() });
        Self { input, target }
    }

    /// Ready to train on `train`. Where its target means were learned from these rows, each row gets
    /// means that its own target had no part in.
    pub(crate) fn with_folds(mut self, train: &Dataset) -> Self {
        let learner = Learner::new(&self.input, &self.target, train);
        let means: Vec<_> = self.input.basis.iter_mut().flat_map(Basis::target_means).collect();
        means.into_par_iter().for_each(|(place, mean)| {
            let categories = mean.lookup.cuts.is_none().then_some(mean.lookup.values.len());
            let rows = if categories.is_some() { &train.rows } else { &learner.sample };
            let values = learner.values(place, rows);
            let tally = match categories {
                Some(count) => learner.signals.tally(mean.class, rows, &values, Bins::Categories(count)),
                None => learner.signals.tally(mean.class, rows, &values, Bins::Numbers(&Distribution::of(&values))),
            };
            if tally.is_source_of(&mean.lookup, rows, &values) {
                mean.without_fold = tally.without_folds();
            }
        });
        self
    }
}

struct Learner<'a> {
    train: &'a Dataset,
    /// Some of its rows.
    sample: Vec<u32>,
    width: usize,
    signals: Signals<'a>,
}

impl<'a> Learner<'a> {
    fn new(input: &Input, target: &Target, train: &'a Dataset) -> Self {
        let sample = sample_of(&train.rows, MAX_ROWS);
        Self { train, sample, width: input.width(), signals: Signals::new(target, train) }
    }

    fn values(&self, place: usize, rows: &[u32]) -> Vec<f32> {
        rows.iter().map(|&row| self.train.features.view().at(row as usize, self.width, place)).collect()
    }

    /// For each place, whether any training row misses its value.
    fn gaps(&self) -> Vec<bool> {
        let view = self.train.features.view();
        let mut has_gaps = vec![false; self.width];
        for &row in &self.train.rows {
            view.for_each(row as usize, self.width, |place, value| has_gaps[place] |= value.is_nan());
        }
        has_gaps
    }

    fn of_number(&self, place: usize, ramps: usize, has_gaps: bool) -> Vec<Term> {
        let values = self.values(place, &self.sample);
        let distribution = Distribution::of(&values);
        let mut functions = distribution.functions(ramps);
        // The sample can miss a rare value, or a rare gap.
        if functions.is_empty() {
            functions = Distribution::of(&self.values(place, &self.train.rows)).functions(ramps);
        }
        if has_gaps {
            functions.push(Function::Missing);
        }
        let is_finer_than_ramps = ramps >= MIN_LEAVES && distribution.different() > ramps + 1;
        if is_finer_than_ramps && let [class] = self.signals.classes()[..] {
            let mean = self.signals.tally(class, &self.sample, &values, Bins::Numbers(&distribution)).mean(class);
            functions.extend((mean.lookup.values.len() >= MIN_LEAVES).then(|| Function::Mean(mean.into())));
        }
        measured(place, functions, &values)
    }

    fn of_category(&self, place: usize, categories: usize, max_marks: usize) -> Vec<Term> {
        let rows = &self.train.rows;
        let values = self.values(place, rows);
        let mut counts = vec![0; categories];
        values.iter().filter(|value| !value.is_nan()).for_each(|&index| counts[index as usize] += 1);

        let mut marked: Vec<usize> = (0..categories).collect();
        let has_many = categories > FEW_CATEGORIES;
        if has_many {
            marked.retain(|&index| counts[index] >= ROWS_PER_MARK);
            marked.sort_by_key(|&index| std::cmp::Reverse(counts[index]));
            marked.truncate(max_marks);
            marked.sort_unstable();
        }
        let mut functions: Vec<Function> = marked.into_iter().map(|index| Function::Is(index as u32)).collect();
        for class in self.signals.classes().into_iter().filter(|_| has_many) {
            let mean = self.signals.tally(class, rows, &values, Bins::Categories(categories)).mean(class);
            functions.push(Function::Mean(mean.into()));
        }
        measured(place, functions, &values)
    }
}

/// The terms of `functions`, with their spreads over some of `values`.
fn measured(place: usize, functions: Vec<Function>, values: &[f32]) -> Vec<Term> {
    const MAX_VALUES: usize = 4096;
    let sample = sample_of(values, MAX_VALUES);
    let term = |function: Function| {
        let result = |&value: &f32| match &function {
            Function::Mean(mean) => mean.lookup.at(value),
            other => other.of([value], &[0])[0],
        };
        let results: Vec<f32> = sample.iter().map(result).collect();
        let mean = results.iter().sum::<f32>() / results.len() as f32;
        let variance = results.iter().map(|result| (result - mean).powi(2)).sum::<f32>() / results.len() as f32;
        Term { place, spread: rounded(variance.sqrt()).max(0.001), function }
    };
    functions.into_iter().map(term).collect()
}

/// One at random from each of `most` equal stretches. A fixed stride would see one phase of a column that cycles.
fn sample_of<T: Copy>(all: &[T], most: usize) -> Vec<T> {
    let count = all.len().min(most);
    let start = |stretch: usize| stretch * all.len() / count;
    let mut random = generator(0, Purpose::Samples, 0);
    (0..count).map(|stretch| all[random.random_range(start(stretch)..start(stretch + 1))]).collect()
}

/// To three decimals, which keeps the model's file small.
fn rounded(value: f32) -> f32 {
    (value * 1000.0).round() / 1000.0
}
