//! Robust scaling and piecewise-linear encoding of a numeric column.

use crate::data::basis::Function;
use crate::data::schema::Range;

/// The ratio of a normal distribution's standard deviation to its median absolute deviation.
const NORMAL_DEVIATION: f32 = 1.4826;

/// The values that are not missing, ascending.
pub struct Distribution(Vec<f32>);

impl Distribution {
    pub fn of(values: &[f32]) -> Self {
        // Integers sort twice as fast. With these bits flipped, they have the same order as the floats.
        let flipped = |bits: i32| if bits < 0 { bits ^ i32::MAX } else { bits };
        let present = values.iter().filter(|value| !value.is_nan());
        let mut keys: Vec<i32> = present.map(|value| flipped(value.to_bits().cast_signed())).collect();
        keys.sort_unstable();
        Self(keys.into_iter().map(|key| f32::from_bits(flipped(key).cast_unsigned())).collect())
    }

    /// Up to `max_cuts` points halfway between neighbouring values, evenly spaced by rank.
    pub fn cuts(&self, max_cuts: usize) -> Vec<f32> {
        let different: Vec<f32> = self.runs().map(|run| run[0]).collect();
        let spacing = different.len().div_ceil(max_cuts).max(1);
        different.windows(2).step_by(spacing).map(|pair| pair[0].midpoint(pair[1])).collect()
    }

    fn runs(&self) -> impl Iterator<Item = &[f32]> {
        self.0.chunk_by(|a, b| a == b)
    }

    pub fn different(&self) -> usize {
        self.runs().count()
    }

    /// The column's functions. All are zero at the median, so a missing value is in effect imputed with the median.
    pub fn functions(&self, ramps: usize) -> Vec<Function> {
        if Range::of(self.0.iter().map(|&value| value.into())).is_one_value() {
            return Vec::new();
        }
        let median = self.0[self.0.len() / 2];
        if self.different() == 2 {
            return ramps_between(&[self.0[0], self.0[self.0.len() - 1]], median);
        }
        let scale = Some(self.deviation(median).recip()).filter(|scale| scale.is_normal());
        let mut functions = vec![Function::Robust(median, scale.unwrap_or(1.0))];
        if ramps >= 2 {
            functions.extend(ramps_between(&self.knots(ramps, median), median));
        }
        functions
    }

    /// A step at each of the `cuts` in the top eighth of the values. A forecast depends on a late jump of the level.
    pub fn late_steps(&self, cuts: &[f32]) -> Vec<Function> {
        let ranks = cuts.iter().map(|&cut| self.0.partition_point(|&value| value <= cut));
        let late = ranks.filter(|rank| (7 * self.0.len() / 8..self.0.len()).contains(rank));
        late.flat_map(|rank| ramps_between(&self.0[rank - 1..=rank], self.0[rank - 1])).collect()
    }

    /// A robust standard deviation. It skips values at the median, so it is not zero for a column of mostly zeros.
    fn deviation(&self, median: f32) -> f32 {
        let mut distances: Vec<f32> =
            self.0.iter().filter(|&&value| value != median).map(|value| (value - median).abs()).collect();
        let middle = distances.len() / 2;
        *distances.select_nth_unstable_by(middle, f32::total_cmp).1 * NORMAL_DEVIATION
    }

    /// Quantiles, except that a very frequent value uses up only one of them.
    fn knots(&self, ramps: usize, median: f32) -> Vec<f32> {
        if self.different() <= ramps + 1 {
            return self.runs().map(|run| run[0]).collect();
        }
        let max_rows = self.0.len().div_ceil(ramps);
        let thinned: Vec<f32> = self.runs().flat_map(|run| run.iter().take(max_rows)).copied().collect();
        // An outlier at the end would flatten the last ramp.
        let tail = thinned.len() / (8 * ramps) + 1;
        let inner = &thinned[tail..thinned.len() - tail];
        let mut knots: Vec<f32> = (0..=ramps).map(|knot| inner[knot * (inner.len() - 1) / ramps]).collect();
        let nearest = knots.iter_mut().min_by(|a, b| (**a - median).abs().total_cmp(&(**b - median).abs()));
        nearest.into_iter().for_each(|knot| *knot = median);
        knots.sort_unstable_by(f32::total_cmp);
        knots.dedup();
        knots
    }
}

/// Each ramp rises away from the median, which must be a knot.
fn ramps_between(knots: &[f32], median: f32) -> Vec<Function> {
    let ends = knots.windows(2).map(|pair| if pair[0] < median { (pair[1], pair[0]) } else { (pair[0], pair[1]) });
    ends.filter(|(foot, top)| (top - foot).recip().is_normal()).map(|(foot, top)| Function::Ramp(foot, top)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::data::basis::LIMIT;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn values_are_sorted_as_floats(mut values in prop::collection::vec(prop::num::f32::ANY, 0..40)) {
            let sorted = Distribution::of(&values).0;
            values.retain(|value| !value.is_nan());
            values.sort_by(f32::total_cmp);
            prop_assert_eq!(sorted, values);
        }

        #[test]
        fn inputs_are_bounded_and_a_missing_value_looks_like_the_median(
            values in prop::collection::vec(prop_oneof![Just(0.0), -9.0..9.0f32, prop::num::f32::NORMAL], 1..80),
            ramps in 0..20usize,
            x in prop::num::f32::ANY,
        ) {
            let distribution = Distribution::of(&values);
            for function in distribution.functions(ramps) {
                let [anywhere, at_median, at_nan] = function.of([x, distribution.0[values.len() / 2], f32::NAN], &[0; 3]);
                prop_assert!(anywhere.abs() <= LIMIT + 1e-3 && at_median == 0.0 && at_nan == 0.0, "{function:?}");
            }
        }
    }
}
