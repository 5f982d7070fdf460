//! A linear or convolutional layer over a batch, with its padding, bias, ReLU and pool, on all threads.
//!
//! The batch is first cut into strips of tiles. A thread takes the same strip in every layer and both passes, so
//! activations stay in its core's cache. With more threads than strips, each strip is cut again by nodes or pixels.

mod backward;
mod stencil;

pub use self::backward::{Gradients, Trace};
pub use self::stencil::FixedStencil;
use self::stencil::Stencil;
use super::halves::Halves;
use super::isa::floor;
use super::layout::pad;
use super::parallel::{self, Shared};
use super::pool::{Pool, Winners};
use super::product::Product;
pub use super::product::WeightsView;
use super::window::Taps;
use super::{Buffer, Isa, LANES, Shape, Support, Window};

/// The densities above which the dense product is faster. It multiplies the zeros too, but loads each input once for
/// six nodes. `benches/micro` measures these densities.
#[derive(Clone, Copy)]
pub struct Crossover {
    pub forward: f64,
    /// Higher, because the sparse backward pass gets two products from each load.
    backward: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Affine {
    /// Slides over the padded input.
    pub window: Window,
    pub padding: usize,
    pub relu: bool,
    /// A fused max pool over the result.
    pub pool: Option<Pool>,
    /// Whether a sparse linear layer may round what its edges read to `bf16`.
    pub may_round: bool,
    pub isa: Isa,
}

pub struct Output {
    pub values: Buffer,
    /// One per tile, if there is a pool.
    pub winners: Vec<Winners>,
}

impl Affine {
    /// The input's shape without padding.
    pub fn input(self) -> Shape {
        let Shape { channels, height, width } = self.window.input;
        Shape { channels, height: height - 2 * self.padding, width: width - 2 * self.padding }
    }

    /// The output's shape after the pool.
    pub fn output(self) -> Shape {
        self.pool.map_or(self.window, |pool| pool.window).output()
    }

    /// The layer without padding, and the padded input. `None` if the layer has no padding.
    pub fn padded(self, input: &[f32]) -> Option<(Self, Buffer)> {
        (self.padding > 0).then(|| (Self { padding: 0, ..self }, pad(input, self.input(), self.padding)))
    }

    pub fn is_stencil(self) -> bool {
        Stencil::suits(self.window, self.padding)
    }

    pub fn crossover(self) -> Crossover {
        if self.is_stencil() {
            Crossover { forward: 0.7, backward: 1.0 }
        } else {
            Crossover { forward: 0.25, backward: 0.75 }
        }
    }

    fn tiles(self, input: &[f32]) -> usize {
        input.len() / self.input().tile()
    }

    /// A strip's length in the input and in the output, in floats.
    fn strips(self, input: &[f32]) -> (usize, usize) {
        /// Fetching an edge costs too much in a strip that applies it at fewer positions.
        const MIN_POSITIONS: usize = 4;
        /// A tile with this many positions already fills a cache.
        const MANY_POSITIONS: usize = 64;
        let positions = self.window.output().positions();
        let max_strips = (self.tiles(input) / MIN_POSITIONS.div_ceil(positions)).max(2);
        let strips = parallel::threads().min(max_strips);
        let tiles = if positions >= MANY_POSITIONS { 1 } else { self.tiles(input).div_ceil(strips).max(1) };
        (tiles * self.input().tile(), tiles * self.output().tile())
    }

    /// Runs a `pass` on the threads that it pays for.
    fn on_threads<T>(self, weights: usize, input: &[f32], pass: impl FnOnce() -> T) -> T {
        let products = weights * self.window.output().positions() * self.tiles(input) * LANES;
        parallel::on_at_most(parallel::threads_for(products), pass)
    }

    /// If the `bf16` kernels are allowed and faster, a function that sets them up for a strip of the `input`.
    fn halves<'a>(
        self,
        support: &'a Support,
        taps: [&'a Taps; 2],
        input: &[f32],
    ) -> Option<impl Fn(&[f32]) -> Halves<'a> + use<'a>> {
        let Self { window, isa, .. } = self;
        let [input_taps, node_taps] = taps;
        let is_faster = Halves::suits(window, self.strips(input).0 / self.input().tile(), isa);
        let of_strip =
            move |strip: &[f32]| Halves { window, tiles: self.tiles(strip), support, input_taps, node_taps, isa };
        (self.may_round && is_faster).then_some(of_strip)
    }

    /// Scattering the edges into a dense matrix costs about as much as applying them at two positions.
    fn scatter_overhead(self, input: &[f32]) -> f64 {
        1.0 + 2.0 / (self.tiles(input) * self.window.output().positions()) as f64
    }

    pub fn forward(self, weights: WeightsView, bias: Option<&[f32]>, input: &[f32]) -> Output {
        if let WeightsView::Sparse(support, values) = weights {
            if support.density() > self.crossover().forward * self.scatter_overhead(input) {
                return self.forward(WeightsView::Dense(&support.scatter_in_parallel(values)), bias, input);
            }
            if self.is_stencil() {
                return self.stencil_forward(&Stencil::for_forward(self, support, values), bias, input);
            }
        }
        if let Some((layer, input)) = self.padded(input) {
            return layer.forward(weights, bias, &input);
        }
        let Self { window, relu, isa, .. } = self;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        let fill = |output: &mut [f32], input: &[f32]| {
            let (tiles, source, target) = (self.tiles(input), (input, &input_taps), (Shared::new(output), &node_taps));
            Product { window, tiles, backward: false, weights, bias, floor: floor(relu), source, target }.run(isa);
        };
        self.on_threads(weights.edges(), input, || {
            if let WeightsView::Sparse(support, values) = weights
                && let Some(halves) = self.halves(support, [&input_taps, &node_taps], input)
            {
                return self
                    .pooled_output(input, |output, strip| halves(strip).forward(values, bias, relu, strip, output));
            }
            self.pooled_output(input, fill)
        })
    }

    fn stencil_forward(self, stencil: &Stencil, bias: Option<&[f32]>, input: &[f32]) -> Output {
        self.on_threads(stencil.edges(), input, || {
            if stencil.pools() {
                self.output_by_strips(input, |output, input| stencil.forward(input, bias, output))
            } else {
                self.pooled_output(input, |output, input| drop(stencil.forward(input, bias, output)))
            }
        })
    }

    /// `fill` computes the unpooled output of one strip of the input.
    fn pooled_output(self, input: &[f32], fill: impl Fn(&mut [f32], &[f32]) + Sync) -> Output {
        self.output_by_strips(input, |output, input| {
            let Some(pool) = self.pool else {
                fill(output, input);
                return Vec::new();
            };
            let mut unpooled = Buffer::stale(self.tiles(input) * pool.window.input.tile());
            fill(&mut unpooled, input);
            let tiles = unpooled.chunks(pool.window.input.tile()).zip(output.chunks_mut(self.output().tile()));
            tiles.map(|(unpooled, output)| pool.pick(unpooled, output)).collect()
        })
    }

    fn output_by_strips(self, input: &[f32], fill: impl Fn(&mut [f32], &[f32]) -> Vec<Winners> + Sync) -> Output {
        let (from, to) = self.strips(input);
        let (values, winners) =
            Buffer::overwrite(self.tiles(input) * self.output().tile(), to, input.chunks(from), fill);
        Output { values, winners: winners.into_iter().flatten().collect() }
    }
}
