//! Learning the offsets and scales that bring inputs and numeric targets to a common scale.

use crate::data::schema::Range;
use crate::data::{Dataset, Input, Layout, Number, Target, View};
use crate::spec::Scaling;

const BYTE_SCALE: f32 = 1.0 / 255.0;

impl Input {
    /// Learns the offsets and scales from `train`. The default depends on the kind of data.
    pub fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        let channels = self.shape.channels;
        let mut input = Self { offset: vec![0.0; channels], scale: vec![1.0; channels], reach: None, ..self.clone() };
        let scaling = match (train.features.view(), &self.layout, scaling) {
            (View::Bytes(_), _, None | Some(Scaling::Unit)) => {
                return Self { scale: vec![BYTE_SCALE; channels], ..input };
            }
            (_, _, Some(Scaling::None)) => Scaling::None,
            // Centring would fill in the zeros.
            (_, Layout::Sparse { .. }, _) => Scaling::Unit,
            (_, _, scaling) => scaling.unwrap_or(Scaling::Standard),
        };
        let channel_moments = self.channel_moments(train);
        let origins = self.channel_origins();
        let is_word = self.fields().iter().flat_map(|field| vec![field.words.is_some(); field.channels()]);
        let mut reach = Range::EMPTY;
        for (channel, is_word) in is_word.chain(std::iter::repeat(false)).take(channels).enumerate() {
            let moments = &channel_moments[channel];
            let has_missing = self.shape.positions() == 1 && moments.count < train.rows() as f64;
            let (centre, size) = match scaling {
                _ if is_word || moments.range.is_empty() => (0.0, 1.0),
                Scaling::None => (0.0 - origins[channel] as f32, 1.0),
                Scaling::Unit => (0.0 - origins[channel] as f32, moments.largest(origins[channel])),
                _ if has_missing && moments.range.is_one_value() => moments.to_one(),
                Scaling::Standard | Scaling::Table => moments.mean_and_deviation(),
            };
            input.offset[channel] = centre;
            input.scale[channel] = if size.recip().is_finite() { size.recip() } else { 1.0 };
            for end in [moments.range.min, moments.range.max] {
                reach = reach.with((end - f64::from(centre)) * f64::from(input.scale[channel]));
            }
        }
        input.reach = Some(reach).filter(|reach| self.layout == Layout::Array && !reach.is_empty());
        input
    }

    /// The raw values divided by one number. `None` takes their largest magnitude in `train`.
    pub fn divided_by(&self, divisor: Option<f32>, train: &Dataset) -> Self {
        let mut input = self.scaled(Some(Scaling::None), train);
        let largest = input.reach.map(|reach| reach.size() as f32).filter(|size| size.is_normal());
        let scale = divisor.or(largest).unwrap_or(1.0).recip();
        input.scale.fill(scale);
        input.reach = input.reach.map(|reach| [reach.min, reach.max].map(|end| end * f64::from(scale)).into());
        input
    }

    /// Each channel mapped to the range from 0 to 1.
    pub fn min_max_scaled(&self, train: &Dataset) -> Self {
        let mut input = self.scaled(Some(Scaling::Unit), train);
        let ranges = self.channel_moments(train).into_iter().map(|moments| moments.range).enumerate();
        for (channel, range) in
            ranges.filter(|(_, range)| !range.is_one_value() && !matches!(self.layout, Layout::Sparse { .. }))
        {
            (input.offset[channel], input.scale[channel]) = (range.min as f32, range.span().recip() as f32);
        }
        Self { reach: input.reach.map(|_| [0.0, 1.0].into()), ..input }
    }

    fn channel_moments(&self, train: &Dataset) -> Vec<Moments> {
        let mut channel_moments = vec![Moments::default(); self.shape.channels];
        for &row in &train.rows {
            match train.features.view() {
                View::Bytes(bytes) => {
                    let planes = bytes[row as usize * self.shape.size()..].chunks(self.shape.positions());
                    channel_moments.iter_mut().zip(planes).for_each(|(moments, plane)| moments.add_bytes(plane));
                }
                view => self.for_each_channel(view, row as usize, |_, channel, value| {
                    if let Some(channel) = channel.filter(|_| !value.is_nan()) {
                        channel_moments[channel].add(value);
                    }
                }),
            }
        }
        channel_moments
    }

    /// The offset of each channel for raw values that still have their origins.
    pub fn raw_offsets(&self) -> Vec<f64> {
        let offsets = self.offset.iter().copied().map(f64::from);
        if self.basis.is_some() {
            return offsets.collect();
        }
        offsets.zip(self.channel_origins()).map(|(offset, origin)| offset + origin).collect()
    }

    /// Turns centring off, so that the network sees raw values that are only scaled.
    pub fn uncentre(&mut self) {
        self.offset = self.channel_origins().into_iter().map(|origin| 0.0 - origin as f32).collect();
    }

    fn channel_origins(&self) -> Vec<f64> {
        let mut origins = vec![0.0; self.shape.channels];
        let channels_before = |raw_index: usize| {
            let mut first_value = 0;
            let earlier = self.fields().iter().take_while(|field| {
                first_value += field.width();
                first_value <= raw_index
            });
            if self.fields().is_empty() { raw_index } else { earlier.map(|field| field.channels()).sum() }
        };
        self.origins.iter().for_each(|&(raw_index, origin)| origins[channels_before(raw_index)] = origin);
        origins
    }

    /// The range of the scaled training inputs, if the data was not a table.
    pub(super) fn training_range(&self) -> Option<Range> {
        self.reach.or(self.has_bytes().then_some([0.0, 1.0].into()))
    }

    pub fn has_bytes(&self) -> bool {
        self.layout == Layout::Array && self.scale.iter().all(|&scale| scale == BYTE_SCALE)
    }

    /// Vectors of bytes count as grey pictures, and other vectors have no pixels.
    pub(super) fn pixels_in_channel(&self) -> usize {
        match self.shape.positions() {
            1 if self.has_bytes() => self.shape.size(),
            1 => 0,
            positions => positions,
        }
    }

    /// Scaled inputs outside this range are far from the training data. `None` if `view` needs no check.
    pub(super) fn near_range(&self, view: View) -> Option<Range> {
        match (&self.layout, view) {
            _ if self.basis.is_some() => None,
            // A rare feature's largest value says little.
            (Layout::Sparse { .. }, _) if self.scale.iter().any(|&scale| scale != 1.0) => Some([-20.0, 20.0].into()),
            (Layout::Array, View::Bytes(_)) if self.reach.is_none() => None,
            _ => self.training_range().map(|reach| reach.widened(1.0)),
        }
    }
}

impl Target {
    /// Standardises numeric targets by default. A table's heavy-tailed target is divided by its mean, with a log link.
    pub fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        self.with_each_number(train, |number, values| number.scaled(scaling, values))
    }

    /// This target scaled for `train`, if its numbers have grown or moved beyond what a trained network soon learns.
    pub(super) fn rescaled_if_far(&self, train: &Dataset) -> Self {
        self.with_each_number(train, Number::rescaled_if_far)
    }

    /// `change` gets each numeric target, and its values in the rows of `train` that have it.
    fn with_each_number(&self, train: &Dataset, change: impl Fn(&Number, &[f32]) -> Number) -> Self {
        let changed = |(number, all): (&Number, &Vec<f32>)| {
            change(
                number,
                &train.rows.iter().map(|&row| all[row as usize]).filter(|value| !value.is_nan()).collect::<Vec<_>>(),
            )
        };
        let mut numbers = self.numbers().iter().zip(train.targets.numbers()).map(changed);
        match self {
            Self::Number(_) => numbers.next().map_or(self.clone(), Self::Number),
            Self::Several(_) => Self::Several(numbers.collect()),
            Self::Classes { .. } | Self::Tags(_) => self.clone(),
        }
    }
}

impl Number {
    /// A mean of zeros and positive numbers is positive, but their lower quantiles are zero.
    pub fn log_link_reaches(&self, value: f32) -> bool {
        if self.quantiles.is_empty() { value >= 0.0 } else { value > 0.0 }
    }

    fn scaled(&self, scaling: Option<Scaling>, values: &[f32]) -> Self {
        if self.scale == f32::MIN_POSITIVE && values.iter().all(|&value| value == 0.0) {
            // The target is constant, and at this scale no output can change the prediction.
            return self.clone();
        }
        let moments = Moments::of(values);
        let (mean, deviation) = moments.mean_and_deviation();
        let skewness =
            || values.iter().map(|value| f64::from((value - mean) / deviation).powi(3)).sum::<f64>() / moments.count;
        let is_positive = self.origin == 0.0 && self.log_link_reaches(moments.range.min as f32) && mean.is_normal();
        let is_log = scaling == Some(Scaling::Table) && is_positive && skewness() > 1.0;
        let (offset, scale) = match scaling {
            Some(Scaling::None) => (0.0 - self.origin as f32, 1.0),
            _ if is_log => (0.0, mean),
            _ => (mean, deviation),
        };
        let scale = if scale.is_normal() && scale.recip().is_finite() { scale } else { 1.0 };
        Self { offset, scale, is_log, trend: Vec::new(), ..self.clone() }
    }

    fn rescaled_if_far(&self, values: &[f32]) -> Self {
        let Self { offset, scale, is_log, .. } = *self;
        let (mean, deviation) = Moments::of(values).mean_and_deviation();
        let (new_offset, new_scale) = if is_log { (0.0, mean) } else { (mean, deviation) };
        let is_far = new_scale > 2.0 * scale || 20.0 * new_scale < scale || (new_offset - offset).abs() > 3.0 * scale;
        let is_unscaled = scale == 1.0;
        let mut number = self.clone();
        if is_far && !is_unscaled && new_scale.is_normal() {
            number.trend.iter_mut().filter(|_| !is_log).for_each(|slope| slope.rise *= scale / new_scale);
            (number.offset, number.scale) = (new_offset, new_scale);
        }
        number
    }
}

#[derive(Clone)]
struct Moments {
    count: f64,
    /// The first value. It is subtracted before summing, so that a large mean does not swamp the variance.
    pivot: f64,
    sum: f64,
    squares: f64,
    range: Range,
}

impl Default for Moments {
    fn default() -> Self {
        Self { count: 0.0, pivot: 0.0, sum: 0.0, squares: 0.0, range: Range::EMPTY }
    }
}

impl Moments {
    fn of(values: &[f32]) -> Self {
        let mut moments = Self::default();
        values.iter().for_each(|&value| moments.add(value));
        moments
    }

    #[inline]
    fn add(&mut self, value: f32) {
        if self.count == 0.0 {
            self.pivot = value.into();
        }
        let shifted = f64::from(value) - self.pivot;
        self.count += 1.0;
        self.sum += shifted;
        self.squares += shifted * shifted;
        self.range = self.range.with(value.into());
    }

    /// Sums of bytes are exact, so they need no pivot.
    fn add_bytes(&mut self, bytes: &[u8]) {
        self.count += bytes.len() as f64;
        self.sum += bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>() as f64;
        self.squares += bytes.iter().map(|&byte| u64::from(u16::from(byte).pow(2))).sum::<u64>() as f64;
        self.range = [0.0, 255.0].into();
    }

    fn largest(&self, origin: f64) -> f32 {
        (self.range.max + origin).max(-(self.range.min + origin)) as f32
    }

    fn mean_and_deviation(&self) -> (f32, f32) {
        let mean = self.sum / self.count.max(1.0);
        let variance = (self.squares / self.count.max(1.0) - mean * mean).max(0.0);
        let mean = (self.pivot + mean) as f32;
        // Rounding noise must not be scaled up.
        let is_noise = self.range.span() > 0.0 && self.range.is_one_value();
        (mean, if is_noise { mean.abs().max(1.0) } else { variance.sqrt() as f32 })
    }

    /// The centre and size that map a constant feature to 1, to distinguish it from the 0 of a missing value.
    fn to_one(&self) -> (f32, f32) {
        let value = self.range.max as f32;
        let size = value.abs().max(1.0);
        (value - size, size)
    }
}
