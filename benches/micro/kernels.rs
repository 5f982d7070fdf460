//! The kernels on one core: their rate beside the processor's peak, and their time by density,
//! width and batch size.

use std::time::{Duration, Instant};

use pulp::{Simd, WithSimd};
use rand::{RngExt, SeedableRng};

use crate::kernel::affine::{Affine, Gradients, Trace, WeightsView};
use crate::kernel::sliced::{SLICED_ON_TILES_UP_TO, Sliced};
use crate::kernel::{Buffer, Csr, Isa, LANES, Shape, Window, tiles};
use crate::median;

/// Independent multiply-adds on registers, as many as the processor can have under way.
struct Peak;

impl WithSimd for Peak {
    /// The floating-point operations.
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const ROUNDS: usize = 100_000;
        let (half, mut sums) =
            (simd.splat_f32s(std::hint::black_box(0.5)), std::hint::black_box([simd.splat_f32s(1.0); 12]));
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f32s(*sum, half, half);
            }
        }
        std::hint::black_box(sums);
        (2 * ROUNDS * sums.len() * S::F32_LANES) as f64
    }
}

/// A layer with its input and its output's gradient.
struct Case {
    layer: Affine,
    rows: usize,
    dense: Vec<f32>,
    /// `None` for a layer that is stored dense.
    sparse: Option<Csr>,
    sliced: Option<Sliced>,
    input: Buffer,
    output: Buffer,
    delta: Buffer,
}

impl Case {
    fn new(window: Window, padding: usize, density: f64, rows: usize) -> Self {
        let layer = Affine { window, padding, relu: true, pool: None, may_round: false, isa: Isa::current() };
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
        let dense: Vec<f32> = (0..window.nodes * window.fan_in())
            .map(|_| if random.random_bool(density) { random.random_range(-1.0..1.0) } else { 0.0 })
            .collect();
        let sparse = (density < 1.0).then(|| Csr::from_dense(&dense, window.fan_in()));
        let is_sliced = window.output().positions() == 1 && density <= SLICED_ON_TILES_UP_TO;
        let sliced = sparse.as_ref().filter(|_| is_sliced).map(|matrix| Sliced::new(matrix, None, window.input));
        let mut noise = |len: usize| {
            let mut buffer = Buffer::stale(len);
            buffer.fill_with(|| random.random());
            buffer
        };
        let input = noise(tiles(rows) * layer.input().tile());
        let output = layer.forward(WeightsView::Dense(&dense), None, &input).values;
        let delta = noise(output.len());
        Self { layer, rows, dense, sparse, sliced, input, output, delta }
    }

    /// The floating-point operations of a forward pass, on non-zeros.
    fn work(&self) -> f64 {
        let edges = self.sparse.as_ref().map_or(self.dense.len(), |matrix| matrix.values.len());
        (2 * edges * self.layer.output().positions() * tiles(self.rows) * LANES) as f64
    }

    fn predict(&mut self) -> Buffer {
        match &self.sliced {
            Some(sliced) => sliced.on_tiles(&self.input, self.rows, true),
            None => self.layer.forward(WeightsView::Dense(&self.dense), None, &self.input).values,
        }
    }

    fn forward(&mut self) -> Buffer {
        self.layer.forward(weights(&self.sparse, &self.dense), None, &self.input).values
    }

    fn backward(&mut self) -> Gradients {
        let trace = Trace { input: &self.input, output: &self.output, winners: &[] };
        self.layer.backward(weights(&self.sparse, &self.dense), trace, &mut self.delta, true)
    }

    fn train(&mut self) -> (Buffer, Gradients) {
        (self.forward(), self.backward())
    }
}

fn weights<'a>(sparse: &'a Option<Csr>, dense: &'a [f32]) -> WeightsView<'a> {
    sparse.as_ref().map_or(WeightsView::Dense(dense), |matrix| WeightsView::Sparse(&matrix.support, &matrix.values))
}

/// The median seconds of `call` on each case. They take turns, so that a machine whose speed drifts treats them alike.
fn in_turn<const N: usize, T>(cases: &mut [Case; N], call: fn(&mut Case) -> T) -> [f64; N] {
    const ROUNDS: usize = 15;
    const TURN: Duration = Duration::from_millis(20);
    let mut times = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (case, times) in cases.iter_mut().zip(&mut times) {
            let began = Instant::now();
            // The last call of a turn counts. Those before it fill the caches.
            while began.elapsed() < TURN {
                let start = Instant::now();
                std::hint::black_box(call(case));
                times[round] = start.elapsed().as_secs_f64();
            }
        }
    }
    times.map(|mut times| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1)
}

fn linear(inputs: usize, nodes: usize) -> Window {
    Window::linear(Shape::flat(inputs), nodes)
}

fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

pub fn run() {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .expect("nothing has used the pool yet");
    let isa = Isa::current();
    println!("{}: a peak of {:.0} GFLOP/s", isa.name(), isa.run(Peak) / median(|| isa.run(Peak)) / 1e9);

    header(&["Layer, 256 rows", "Forward, GFLOP/s", "Backward, GFLOP/s"]);
    let conv = Window { input: [20, 12, 12].into(), extent: [5, 5], stride: 1, nodes: 50 };
    let padded = Window { input: [128, 10, 10].into(), extent: [3, 3], stride: 1, nodes: 128 };
    for (name, window, padding, density) in [
        ("linear 512, dense", linear(512, 512), 0, 1.0),
        ("linear 512, 5%", linear(512, 512), 0, 0.05),
        ("conv 5x5, dense", conv, 0, 1.0),
        ("conv 5x5, 10%", conv, 0, 0.1),
        ("padded conv 3x3, dense", padded, 1, 1.0),
        ("padded conv 3x3, 45%", padded, 1, 0.45),
        ("padded conv 3x3, 10%", padded, 1, 0.1),
    ] {
        let mut case = Case::new(window, padding, density, 256);
        let work = case.work();
        let forward = median(|| case.forward());
        let backward = median(|| case.backward());
        println!("| {name} | {:.0} | {:.0} |", work / forward / 1e9, 2.0 * work / backward / 1e9);
    }

    header(&["Layer", "0.5%", "1%", "5%", "20%", "35%", "50%", "65%", "80%", "dense"]);
    let squares = [256, 512, 1024, 2048].map(|width| (format!("linear {width}"), linear(width, width), 0));
    for (name, window, padding) in squares.into_iter().chain([("padded conv 3x3".into(), padded, 1)]) {
        let densities = [0.005, 0.01, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0];
        let mut cases = densities.map(|density| Case::new(window, padding, density, 256));
        let both_passes = in_turn(&mut cases, Case::train).map(|seconds| format!("{:.2}", 1e3 * seconds));
        println!("| {name} | {} |", both_passes.join(" | "));
    }

    header(&["Rows", "Train, 50% sparse", "Train, 80%", "Predict, 50%", "Predict, 80%"]);
    for rows in [1, 16, 100, 1024] {
        let mut cases = [1.0, 0.5, 0.2].map(|density| Case::new(linear(509, 331), 0, density, rows));
        let shares = [in_turn(&mut cases, Case::train), in_turn(&mut cases, Case::predict)]
            .map(|[dense, half, fifth]| format!("{:.2} | {:.2}", half / dense, fifth / dense));
        println!("| {rows} | {} |", shares.join(" | "));
    }
}
