//! Batch normalisation of each channel, with a fused ReLU or gate.
//!
//! The rows may be one shard of a batch. `pool` then turns the shard's means into means over the whole batch.

use super::isa::{floor, relu_slope};
use super::layout::lane_sum;
use super::{Buffer, Gate, Isa, LANES, Shape, parallel};

pub const EPSILON: f32 = 1e-5;
/// How far each batch moves the running moments toward its own. PyTorch calls it `momentum`.
pub const RUNNING_RATE: f32 = 0.1;

#[derive(Clone, Copy, Debug)]
pub struct BatchNorm {
    pub shape: Shape,
    /// Lanes past the last row are ignored.
    pub rows: usize,
    pub relu: bool,
    /// Applied on tiles only, a pixel at a time. The backward pass recomputes the gate instead of storing derivatives.
    pub gate: Option<Gate>,
}

/// Each channel's mean and variance.
#[derive(Clone, Debug)]
pub struct Moments {
    pub mean: Vec<f32>,
    pub variance: Vec<f32>,
}

impl Moments {
    fn inverse_deviation(&self, channel: usize) -> f32 {
        (self.variance[channel] + EPSILON).sqrt().recip()
    }

    /// The slope and the intercept that normalise a channel, and then scale and shift it.
    #[inline(always)]
    pub fn line(&self, channel: usize, scale: &[f32], shift: &[f32]) -> (f32, f32) {
        let slope = scale[channel] * self.inverse_deviation(channel);
        (slope, shift[channel] - slope * self.mean[channel])
    }
}

/// The layer as `slope x + intercept`, for each float of a pixel.
struct Line {
    slope: Vec<f32>,
    intercept: Vec<f32>,
    /// Results are clamped from below at this value.
    floor: f32,
}

impl Line {
    /// `input` and `output` must hold whole pixels.
    fn apply(&self, input: &[f32], output: &mut [f32]) {
        Isa::current().vectorise(
            #[inline(always)]
            || {
                let Self { ref slope, ref intercept, floor } = *self;
                for (output, input) in output.chunks_mut(slope.len()).zip(input.chunks(slope.len())) {
                    for (((output, x), slope), intercept) in output.iter_mut().zip(input).zip(slope).zip(intercept) {
                        let y = slope * x + intercept;
                        *output = if y < floor { floor } else { y };
                    }
                }
            },
        );
    }
}

impl BatchNorm {
    /// One value per channel, repeated over the lanes of a pixel.
    fn per_channel(self, value: impl Fn(usize) -> f32) -> Vec<f32> {
        (0..self.shape.channels).map(|channel| [value(channel); LANES]).collect::<Vec<_>>().into_flattened()
    }

    fn live_lanes(self, tile: usize) -> usize {
        LANES.min(self.rows - tile * LANES)
    }

    /// A pass over the batch. `work` gets the number of live lanes, and some whole pixels of one tile in both slices.
    /// `output` may be empty.
    fn by_pixels<R: Send>(
        self,
        input: &[f32],
        output: &mut [f32],
        work: impl Fn(usize, &[f32], &mut [f32]) -> R + Sync,
    ) -> Vec<R> {
        let tile = self.shape.tile();
        parallel::on_at_most(parallel::threads_for_floats(2 * input.len()), || {
            let pixels = self.shape.positions().div_ceil(parallel::cuts(input.len() / tile));
            let len = pixels * self.shape.channels * LANES;
            let mut outputs = output.chunks_mut(tile).flat_map(|tile| tile.chunks_mut(len));
            let inputs = (0..).zip(input.chunks(tile));
            let inputs = inputs.flat_map(|(index, tile)| tile.chunks(len).map(move |pixels| (index, pixels)));
            let tasks = inputs.map(|(tile, input)| (self.live_lanes(tile), input, outputs.next().unwrap_or_default()));
            parallel::map(tasks, |(live_lanes, input, output)| work(live_lanes, input, output))
        })
    }

    /// Each channel's means of the two terms that `add` accumulates for some pixels, lane by lane.
    fn means(
        self,
        input: &[f32],
        delta: &mut [f32],
        add: impl Fn(&[f32], &mut [f32], [&mut [f32]; 2]) + Sync,
    ) -> [Vec<f32>; 2] {
        let sums = self.by_pixels(input, delta, |live_lanes, input, delta| {
            let mut sums = [(); 2].map(|()| vec![[0.0; LANES]; self.shape.channels]);
            add(input, delta, sums.each_mut().map(|sums| sums.as_flattened_mut()));
            sums.iter_mut().flatten().for_each(|lanes| lanes[live_lanes..].fill(0.0));
            sums.map(|sums| sums.iter().map(lane_sum).collect::<Vec<f32>>())
        });
        let count = (self.rows * self.shape.positions()) as f32;
        let mean = |term: usize, channel: usize| sums.iter().map(|sums| sums[term][channel]).sum::<f32>() / count;
        [0, 1].map(|term| (0..self.shape.channels).map(|channel| mean(term, channel)).collect())
    }

    pub fn moments(self, input: &[f32], pool: impl Fn(&mut [f32])) -> Moments {
        // Subtracting one sample of the channel keeps a large mean from swamping the variance.
        let pivot = self.per_channel(|channel| input[channel * LANES]);
        let [shifted, square] = self.means(input, &mut [], |pixels, _, [sum, square]| {
            Isa::current().vectorise(
                #[inline(always)]
                || {
                    for pixel in pixels.chunks(pivot.len()) {
                        for (((x, pivot), sum), square) in pixel.iter().zip(&pivot).zip(&mut *sum).zip(&mut *square) {
                            *sum += x - pivot;
                            *square += (x - pivot) * (x - pivot);
                        }
                    }
                },
            );
        });
        let own_mean: Vec<f32> =
            shifted.iter().zip(pivot.iter().step_by(LANES)).map(|(mean, pivot)| mean + pivot).collect();
        let mut mean = own_mean.clone();
        pool(&mut mean);
        let own_variance = |channel: usize| (square[channel] - shifted[channel].powi(2)).max(0.0);
        let about_mean = |channel: usize| own_variance(channel) + (own_mean[channel] - mean[channel]).powi(2);
        let mut variance: Vec<f32> = (0..self.shape.channels).map(about_mean).collect();
        pool(&mut variance);
        Moments { mean, variance }
    }

    fn line(self, moments: &Moments, scale: &[f32], shift: &[f32]) -> Line {
        let line = |channel: usize| moments.line(channel, scale, shift);
        Line {
            slope: self.per_channel(|channel| line(channel).0),
            intercept: self.per_channel(|channel| line(channel).1),
            floor: floor(self.relu),
        }
    }

    pub fn forward(self, input: &[f32], moments: &Moments, scale: &[f32], shift: &[f32]) -> Buffer {
        let line = self.line(moments, scale, shift);
        let pixel = self.shape.channels * LANES;
        let mut output = Buffer::stale(input.len());
        self.by_pixels(input, &mut output, |_, input, output| {
            let Some(gate) = self.gate else { return line.apply(input, output) };
            for (input, output) in input.chunks(pixel).zip(output.chunks_mut(pixel)) {
                line.apply(input, output);
                gate.forward(output);
            }
        });
        output
    }

    /// [`forward`](Self::forward) on one row, channel first.
    pub fn on_row(self, input: &[f32], moments: &Moments, scale: &[f32], shift: &[f32], output: &mut [f32]) {
        let floor = floor(self.relu);
        let positions = self.shape.positions();
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for (channel, (output, input)) in output.chunks_mut(positions).zip(input.chunks(positions)).enumerate()
                {
                    let (slope, intercept) = moments.line(channel, scale, shift);
                    for (output, x) in output.iter_mut().zip(input) {
                        let y = slope * x + intercept;
                        *output = if y < floor { floor } else { y };
                    }
                }
            },
        );
    }

    /// Overwrites `delta`, the output's gradient, with the input's gradient. `moments` must be the batch's own. Returns
    /// these rows' contribution to the gradients of `scale` and `shift`.
    pub fn backward(
        self,
        input: &[f32],
        moments: &Moments,
        scale: &[f32],
        shift: &[f32],
        delta: &mut [f32],
        pool: impl Fn(&mut [f32]),
    ) -> [Vec<f32>; 2] {
        let Line { slope, intercept, floor } = self.line(moments, scale, shift);
        let mean = self.per_channel(|channel| moments.mean[channel]);
        let len = slope.len();
        let [plain, centred] = self.means(input, delta, |input, delta, [plain, centred]| {
            Isa::current().vectorise(
                #[inline(always)]
                || {
                    let (slope, intercept, mean) = (&slope[..len], &intercept[..len], &mean[..len]);
                    let (plain, centred) = (&mut plain[..len], &mut centred[..len]);
                    for (input, delta) in input.chunks_exact(len).zip(delta.chunks_exact_mut(len)) {
                        if let Some(gate) = self.gate {
                            gate.backward_after_line(input, slope, intercept, delta);
                        }
                        for i in 0..len {
                            delta[i] *= relu_slope(slope[i] * input[i] + intercept[i], floor);
                            plain[i] += delta[i];
                            centred[i] += delta[i] * (input[i] - mean[i]);
                        }
                    }
                },
            );
        });

        let mut pooled = [&plain[..], &centred[..]].concat();
        pool(&mut pooled);
        let (all_plain, all_centred) = pooled.split_at(self.shape.channels);
        let along_input = self.per_channel(|channel| all_centred[channel] * moments.inverse_deviation(channel).powi(2));
        let along_ones = self.per_channel(|channel| all_plain[channel]);
        self.by_pixels(input, delta, |live_lanes, input, delta| {
            Isa::current().vectorise(
                #[inline(always)]
                || {
                    let (slope, mean, along_input, along_ones) =
                        (&slope[..len], &mean[..len], &along_input[..len], &along_ones[..len]);
                    for (input, delta) in input.chunks_exact(len).zip(delta.chunks_exact_mut(len)) {
                        for i in 0..len {
                            delta[i] = slope[i] * (delta[i] - along_ones[i] - along_input[i] * (input[i] - mean[i]));
                        }
                    }
                },
            );
            if live_lanes < LANES {
                delta.chunks_mut(LANES).for_each(|lanes| lanes[live_lanes..].fill(0.0));
            }
        });

        let count = (self.rows * self.shape.positions()) as f32;
        let scale =
            (0..self.shape.channels).map(|channel| count * centred[channel] * moments.inverse_deviation(channel));
        [scale.collect(), plain.iter().map(|mean| count * mean).collect()]
    }
}
