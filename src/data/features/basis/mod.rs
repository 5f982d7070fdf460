//! Learning a [`Basis`] from the training rows. `docs/inputs.md` states the rules.

mod extend;
mod means;
mod numbers;

use rand::RngExt;

use self::means::{Bins, Signals};
use self::numbers::Distribution;
use super::series::Series;
use crate::data::basis::{Basis, Function, Term};
use crate::data::schema::Field;
use crate::data::{Dataset, Input, Schema};
use crate::kernel::parallel;
use crate::random::{Purpose, generator};
use crate::spec::Scaling;

/// Quantiles and trees are learned from this many rows at most.
const MAX_ROWS: usize = 50_000;
const MAX_RAMPS: usize = 16;
/// The budget of ramps over all columns, so that a wide table gets fewer for each column.
const TOTAL_RAMPS: usize = 512;
const ROWS_PER_RAMP: usize = 40;
/// A tree with fewer leaves adds nothing to the piecewise-linear encoding.
const MIN_LEAVES: usize = 4;
/// With more categories, a column gets target encoding, and one-hot features only for its frequent categories.
const FEW_CATEGORIES: usize = 8;
const MAX_ONE_HOT: usize = 1024;
/// The budget of one-hot features over all columns with more than [`MIN_ONE_HOT`] categories.
const TOTAL_ONE_HOT: usize = 2048;
const MIN_ONE_HOT: usize = 64;
const ROWS_PER_ONE_HOT: usize = 10;

impl Schema {
    /// Learns a basis for the ascending `columns` from `train`, ready to train on those rows. The input must be flat.
    pub(crate) fn expanded(&self, columns: &[usize], may_take_log: bool, train: &Dataset) -> Self {
        let all_columns = self.input.columns();
        let mut raw_indices: Vec<usize> = columns.iter().flat_map(|&column| all_columns[column].clone()).collect();
        // The terms are not known yet, but a trend needs the basis.
        let mut input = self.input.clone();
        input.basis = Some(Basis::new(input.width(), Vec::new()));
        let mut schema = Self { input, target: self.target.scaled(may_take_log.then_some(Scaling::Table), train) };
        let series = Series::of(&schema, train).filter(|series| raw_indices.contains(&series.raw_index()));
        if let Some(series) = &series {
            schema.fit_trend(series, train);
            let false_seasons = series.false_seasons(&schema.input);
            raw_indices.retain(|raw_index| !false_seasons.contains(raw_index));
        }

        let residuals = schema.detrended(train);
        let has_seasons = series.is_some_and(|series| series.has_seasons());
        let learner = Learner { has_seasons, ..Learner::new(&schema, &residuals) };
        let mut terms = learner.terms(&schema.input, &raw_indices);
        if terms.is_empty() {
            terms.push(Term { raw_index: raw_indices[0], std_dev: 0.0, function: Function::Missing });
        }
        let basis = Basis { folds: learner.signals.folds, ..Basis::new(self.input.width(), terms) };
        Self { input: self.input.with_basis(basis), target: schema.target }
    }

    /// Adds out-of-fold versions of the target encodings learned from `train`, so that no row sees its own target.
    pub(crate) fn with_folds(mut self, train: &Dataset) -> Self {
        let residuals = self.detrended(train);
        let learner = Learner::new(&self, &residuals);
        let Some(basis) = &mut self.input.basis else { return self };
        basis.folds = learner.signals.folds.clone();
        parallel::for_each(basis.target_encodings(), |(raw_index, mean)| {
            let categories = mean.lookup.cuts.is_none().then_some(mean.lookup.values.len());
            let rows = if categories.is_some() { &train.rows } else { &learner.sample };
            let values = learner.values(raw_index, rows);
            let tally = match categories {
                Some(count) => learner.signals.tally(mean.class, rows, &values, Bins::Categories(count)),
                None => learner.signals.tally(mean.class, rows, &values, Bins::Numbers(&Distribution::of(&values))),
            };
            if tally.is_source_of(&mean.lookup, rows.iter().map(|&row| learner.signals.folds[row as usize]), &values) {
                mean.out_of_fold = tally.out_of_fold();
            }
        });
        self
    }
}

struct Learner<'a> {
    train: &'a Dataset,
    sample: Vec<u32>,
    width: usize,
    /// The index in a raw row of the time that orders the rows.
    time: Option<usize>,
    has_seasons: bool,
    signals: Signals<'a>,
}

impl<'a> Learner<'a> {
    fn new(Schema { input, target }: &Schema, train: &'a Dataset) -> Self {
        let sample = sample_of(&train.rows, MAX_ROWS);
        Self {
            train,
            sample,
            width: input.width(),
            time: input.time_value(train),
            has_seasons: false,
            signals: Signals::new(target, train),
        }
    }

    fn terms(&self, input: &Input, raw_indices: &[usize]) -> Vec<Term> {
        let fields = input.field_of_values();
        let is_number =
            |field: Option<&Field>| field.is_none_or(|field| field.categories.is_none() && field.words.is_none());
        let numbers = raw_indices.iter().filter(|&&index| is_number(fields[index])).count();
        let ramps = MAX_RAMPS.min(TOTAL_RAMPS / numbers.max(1)).min(self.train.rows() / ROWS_PER_RAMP);

        let categories = raw_indices.iter().filter_map(|&index| Some(fields[index]?.categories.as_ref()?.len()));
        let rich_columns = categories.filter(|&count| count > MIN_ONE_HOT).count();
        let max_one_hot = (TOTAL_ONE_HOT / rich_columns.max(1)).clamp(MIN_ONE_HOT, MAX_ONE_HOT);

        let has_missing = self.has_missing();
        let terms_of = |&raw_index: &usize| match fields[raw_index] {
            Some(Field { words: Some(_), .. }) => {
                vec![Term { raw_index, std_dev: 0.1, function: Function::Linear(0.0, 1.0) }]
            }
            Some(Field { categories: Some(categories), .. }) => {
                self.of_category(raw_index, categories.len(), max_one_hot)
            }
            _ => self.of_number(raw_index, ramps, has_missing[raw_index]),
        };
        parallel::map(raw_indices, terms_of).into_iter().flatten().collect()
    }

    fn values(&self, raw_index: usize, rows: &[u32]) -> Vec<f32> {
        rows.iter().map(|&row| self.train.features.view().at(row as usize, self.width, raw_index)).collect()
    }

    fn has_missing(&self) -> Vec<bool> {
        let view = self.train.features.view();
        let mut has_missing = vec![false; self.width];
        for &row in &self.train.rows {
            view.for_each(row as usize, self.width, |raw_index, value| has_missing[raw_index] |= value.is_nan());
        }
        has_missing
    }

    fn of_number(&self, raw_index: usize, ramps: usize, has_missing: bool) -> Vec<Term> {
        let values = self.values(raw_index, &self.sample);
        let distribution = Distribution::of(&values);
        let mut functions = distribution.functions(ramps);
        // The sample can miss a rare value, or a rare missing one.
        if functions.is_empty() {
            functions = Distribution::of(&self.values(raw_index, &self.train.rows)).functions(ramps);
        }
        if has_missing {
            functions.push(Function::Missing);
        }
        let is_finer_than_ramps = ramps >= MIN_LEAVES && distribution.different() > ramps + 1;
        let tree = || match self.signals.classes()[..] {
            [class] => Some(self.signals.tally(class, &self.sample, &values, Bins::Numbers(&distribution)).mean(class)),
            _ => None,
        };
        if is_finer_than_ramps && self.time == Some(raw_index) {
            // The ramps alone hold the last level. What goes on beyond it is the trend's to say.
            functions.retain(|function| !matches!(function, Function::Robust(..)));
            // With seasons, the tree's late cuts would follow the last season and not a jump.
            let cuts = tree().filter(|_| !self.has_seasons).and_then(|tree| tree.lookup.cuts);
            functions.extend(distribution.late_steps(&cuts.unwrap_or_default()));
        } else if is_finer_than_ramps {
            functions.extend(
                tree().filter(|tree| tree.lookup.values.len() >= MIN_LEAVES).map(|tree| Function::Mean(tree.into())),
            );
        }
        measured(raw_index, functions, &values)
    }

    fn of_category(&self, raw_index: usize, categories: usize, max_one_hot: usize) -> Vec<Term> {
        let rows = &self.train.rows;
        let values = self.values(raw_index, rows);
        let mut counts = vec![0; categories];
        values.iter().filter(|value| !value.is_nan()).for_each(|&index| counts[index as usize] += 1);

        let mut one_hot: Vec<usize> = (0..categories).filter(|&index| counts[index] > 0).collect();
        let has_many = categories > FEW_CATEGORIES;
        if has_many {
            one_hot.retain(|&index| counts[index] >= ROWS_PER_ONE_HOT);
            one_hot.sort_by_key(|&index| std::cmp::Reverse(counts[index]));
            one_hot.truncate(max_one_hot);
            one_hot.sort_unstable();
        }
        let mut functions: Vec<Function> = one_hot.into_iter().map(|index| Function::Is(index as u32)).collect();
        for class in self.signals.classes().into_iter().filter(|_| has_many) {
            let mean = self.signals.tally(class, rows, &values, Bins::Categories(categories)).mean(class);
            functions.push(Function::Mean(mean.into()));
        }
        measured(raw_index, functions, &values)
    }
}

/// Makes a term of each function, with its standard deviation over a sample of `values`.
fn measured(raw_index: usize, functions: Vec<Function>, values: &[f32]) -> Vec<Term> {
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
        Term { raw_index, std_dev: rounded(variance.sqrt()).max(0.001), function }
    };
    functions.into_iter().map(term).collect()
}

/// Draws one element from each of `max_len` equal blocks. A fixed stride would see one phase of a cyclic column.
fn sample_of<T: Copy>(all: &[T], max_len: usize) -> Vec<T> {
    let count = all.len().min(max_len);
    let start = |stretch: usize| stretch * all.len() / count;
    let mut random = generator(0, Purpose::Samples, 0);
    (0..count).map(|stretch| all[random.random_range(start(stretch)..start(stretch + 1))]).collect()
}

/// Rounds to three decimals, which keeps the model's file small.
fn rounded(value: f32) -> f32 {
    (value * 1000.0).round() / 1000.0
}
