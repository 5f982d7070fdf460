//! Extending a trained model's basis and target to new data. Its own terms stay, since its weights read them.

use super::{Learner, MIN_LEAVES, ROWS_PER_RAMP};
use crate::data::basis::{Basis, Function, Term};
use crate::data::features::series::Series;
use crate::data::schema::{Field, Range};
use crate::data::{Dataset, Schema, Slope};

impl Schema {
    /// This schema, which [grew](Self::grown) from `start`, with terms for all that is new, and the trend of `train`.
    pub(crate) fn extended(&self, start: &Self, train: &Dataset) -> Self {
        let Some(basis) = &self.input.basis else {
            let has_grown = self.width() > start.width();
            let input =
                if has_grown { self.input.scaled(None, train).scaled_like(&start.input) } else { self.input.clone() };
            return Self { input, target: self.target.rescaled_if_far(train) };
        };
        let fields = self.input.field_of_values();
        let origins = self.input.raw_origins();
        let mut old_fields = vec![None; basis.width];
        for (old, new) in start.input.field_of_values().into_iter().zip(self.input.values_from(&start.input)) {
            new.into_iter().for_each(|new| old_fields[new] = old);
        }
        let old_range = |index: usize| old_fields[index].and_then(|field| field.range).unwrap_or(Range::EMPTY);
        let series = Series::of(self, train);
        let time = series.as_ref().map(Series::raw_index);

        // A line beyond the old range gives way to new ramps, if there are rows enough for those.
        let is_outgrown = |index: usize| {
            let has_grown = fields[index]
                .and_then(|field| field.range)
                .is_some_and(|range| range.span() > 1.5 * old_range(index).span());
            has_grown && train.rows() >= MIN_LEAVES * ROWS_PER_RAMP && Some(index) != time
        };
        let slopes = self.target.trend().iter().copied().filter(|slope| !is_outgrown(slope.raw_index)).collect();
        let mut schema = Self { input: self.input.clone(), target: self.target.clone().with_trend(slopes) };
        let skipped = series.as_ref().map_or(Vec::new(), |series| series.false_seasons(&self.input));
        let mut dropped = Vec::new();
        if let (Some(series), Some(time)) = (&series, time) {
            let old = old_range(time);
            let is_within = |slope: &Slope| !old.widened(-0.05).excludes(f64::from(slope.foot) + origins[time]);
            let had_line = self.target.trend().iter().any(|slope| slope.raw_index == time && is_within(slope));
            // A short period says less about a slope than the start knows.
            if !had_line || 2.0 * series.span() >= old.span() {
                schema.fit_trend(series, train);
            }
            // The start's network has learned the trend itself, and must not add it a second time.
            if !had_line && schema.target.trend().iter().any(|slope| slope.raw_index == time) {
                dropped = [&[time][..], &skipped].concat();
            }
        } else if !(0..basis.width).any(|index| old_fields[index].is_some() && is_outgrown(index)) {
            // If an input has grown too, what the start has learned still holds in its own units.
            schema.target = schema.target.rescaled_if_far(&schema.detrended(train));
        }

        let is_needed = self.input.needed_values();
        let is_wanted =
            |index: &usize| is_needed.as_ref().is_none_or(|is_needed| is_needed[*index]) && !skipped.contains(index);
        let raw_indices: Vec<usize> = (0..self.width()).filter(is_wanted).collect();
        let residuals = schema.detrended(train);
        let fresh = Learner::new(&schema, &residuals).terms(&self.input, &raw_indices);

        let kept = Basis::new(
            basis.width,
            basis.terms.iter().filter(|term| !dropped.contains(&term.raw_index)).cloned().collect(),
        );
        let if_new = |term: Term| {
            let index = term.raw_index;
            let function = match (old_fields[index], &kept.terms[kept.terms_at(index)]) {
                (Some(old), own @ [_, ..]) => addition(term.function, own, [old, fields[index]?], origins[index])?,
                _ => fields[index].map(|_| term.function)?,
            };
            Some(Term { function, ..term })
        };
        let mut terms: Vec<Term> = kept.terms.iter().cloned().chain(fresh.into_iter().filter_map(if_new)).collect();
        terms.sort_by_key(|term| term.raw_index);
        Self { input: self.input.with_basis(Basis::new(self.width(), terms)), ..schema }
    }
}

/// What a `fresh` function adds to a field's `own` terms, if anything.
fn addition(fresh: Function, own: &[Term], [old, grown]: [&Field; 2], origin: f64) -> Option<Function> {
    match fresh {
        _ if own.iter().any(|own| own.function == fresh) => None,
        Function::Ramp(foot, top) => ramp_beyond(old.range?, origin, foot, top),
        Function::Mean(_) if grown.channels() == old.channels() => None,
        Function::Robust(..) | Function::Linear(..) => None,
        function => Some(function),
    }
}

/// The part of a ramp that lies outside an `old` range, if that is most of it. It is zero within that range.
fn ramp_beyond(old: Range, origin: f64, foot: f32, top: f32) -> Option<Function> {
    let [min, max] = [old.min, old.max].map(|end| (end - origin) as f32);
    let (low, high) = (foot.min(top), foot.max(top));
    match low.midpoint(high) {
        middle if middle > max => Some(Function::Ramp(low.max(max), high)),
        middle if middle < min => Some(Function::Ramp(high.min(min), low)),
        _ => None,
    }
}
