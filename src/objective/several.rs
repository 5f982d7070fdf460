//! Several numbers a row, of which any may be missing. Each is a [number](super::number) with its own scale.

use std::sync::Arc;

use super::number::Errors;
use super::{Evaluation, Loss, Losses, Measure, Row, Tally, TargetResult, ratio};
use crate::data::{Number, Targets};

pub(super) struct Deviances {
    pub numbers: Vec<Number>,
    pub targets: Arc<Targets>,
}

impl Loss for Deviances {
    fn of_row(&self, row: usize, outputs: &mut [f32]) -> f32 {
        let count = outputs.len() as f32;
        let mut total = 0.0;
        for ((output, number), values) in outputs.iter_mut().zip(&self.numbers).zip(self.targets.numbers()) {
            let (loss, slope) = if values[row].is_nan() { (0.0, 0.0) } else { number.deviance(*output, values[row]) };
            total += loss / count;
            *output = slope / count;
        }
        total
    }
}

pub(super) struct EachTarget<'a> {
    numbers: &'a [Number],
    errors: Vec<Errors>,
    rows: usize,
}

impl<'a> EachTarget<'a> {
    pub fn new(numbers: &'a [Number]) -> Self {
        Self { numbers, errors: numbers.iter().map(Errors::new).collect(), rows: 0 }
    }
}

impl Tally for EachTarget<'_> {
    fn add(&mut self, row: &Row, outputs: &mut [f32]) {
        self.rows += 1;
        for ((errors, &output), values) in self.errors.iter_mut().zip(&*outputs).zip(row.targets.numbers()) {
            if !values[row.index].is_nan() {
                errors.add_one(row, output, values[row.index]);
            }
        }
    }

    fn finish(self: Box<Self>) -> Evaluation {
        let result = |(number, errors): (&Number, Errors)| TargetResult {
            column: number.column.clone(),
            evaluation: Box::new(errors).finish(),
        };
        let mut targets: Vec<TargetResult> = self.numbers.iter().zip(self.errors).map(result).collect();
        for TargetResult { evaluation: own, .. } in targets.iter_mut().filter(|target| target.evaluation.rows == 0) {
            (own.score, own.baseline, own.rmse, own.mae, own.baseline_mae) = (f64::NAN, f64::NAN, None, None, None);
        }
        let mean = |of: fn(&Evaluation) -> Option<f64>| {
            let values: Vec<f64> =
                targets.iter().map(|target| &target.evaluation).filter(|own| own.rows > 0).filter_map(of).collect();
            ratio(values.iter().sum(), values.len() as f64)
        };
        let loss = mean(|own| Some(own.loss));
        Evaluation {
            rows: self.rows,
            loss,
            measure: Measure::RelativeRmse,
            score: mean(|own| (own.baseline > 0.0).then(|| own.score / own.baseline)),
            baseline: 1.0,
            by_row: Losses {
                loss,
                robust: mean(|own| Some(own.by_row.robust)),
                of_guess: mean(|own| Some(own.by_row.of_guess)),
            },
            r2: Some(mean(|own| own.r2)),
            targets,
            ..Evaluation::default()
        }
    }
}
