//! The kernels on one core: their rate beside the processor's peak, and their time by density,
//! width and batch size.

use pulp::{Simd, WithSimd};
use rand::{RngExt, SeedableRng};

use crate::kernel::affine::{Affine, Trace, WeightsView};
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

struct Timing {
    predict: f64,
    forward: f64,
    backward: f64,
    /// The floating-point operations of a forward pass, on non-zeros.
    work: f64,
}

/// A density of 1 is a layer that is stored dense.
fn time(window: Window, padding: usize, density: f64, rows: usize) -> Timing {
    let (layer, mut random) =
        (Affine { window, padding, relu: true, pool: None, isa: Isa::current() }, rand_pcg::Pcg64Mcg::seed_from_u64(0));
    let dense: Vec<f32> = (0..window.nodes * window.fan_in())
        .map(|_| if random.random_bool(density) { random.random_range(-1.0..1.0) } else { 0.0 })
        .collect();
    let matrix = Csr::from_dense(&dense, window.fan_in());
    let weights =
        if density == 1.0 { WeightsView::Dense(&dense) } else { WeightsView::Sparse(&matrix.support, &matrix.values) };
    let mut aligned = |len: usize| {
        Buffer::map(&(0..len).map(|_| random.random()).collect::<Vec<f32>>(), (len, len), |from, to| {
            to.copy_from_slice(from)
        })
    };
    let input = aligned(tiles(rows) * layer.input().tile());
    let output = layer.forward(weights, None, &input).values;
    let mut delta = aligned(output.len());
    let sliced = (window.output().positions() == 1 && density <= SLICED_ON_TILES_UP_TO)
        .then(|| Sliced::new(&matrix, None, window.input));
    let predict = || {
        sliced.as_ref().map_or_else(
            || layer.forward(WeightsView::Dense(&dense), None, &input).values,
            |sliced| sliced.on_tiles(&input, rows, true),
        )
    };
    Timing {
        predict: median(predict),
        forward: median(|| layer.forward(weights, None, &input)),
        backward: median(|| {
            layer.backward(weights, Trace { input: &input, output: &output, winners: &[] }, &mut delta, true)
        }),
        work: (2 * matrix.values.len() * window.output().positions() * tiles(rows) * LANES) as f64,
    }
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
        let Timing { forward, backward, work, .. } = time(window, padding, density, 256);
        println!("| {name} | {:.0} | {:.0} |", work / forward / 1e9, 2.0 * work / backward / 1e9);
    }

    header(&["Layer", "0.5%", "1%", "5%", "20%", "35%", "50%", "65%", "80%", "dense"]);
    let squares = [256, 512, 1024, 2048].map(|width| (format!("linear {width}"), linear(width, width), 0));
    for (name, window, padding) in squares.into_iter().chain([("padded conv 3x3".into(), padded, 1)]) {
        let both_passes = [0.005, 0.01, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0]
            .map(|density| time(window, padding, density, 256))
            .map(|timing| format!("{:.2}", 1e3 * (timing.forward + timing.backward)));
        println!("| {name} | {} |", both_passes.join(" | "));
    }

    header(&["Rows", "Train, 50% sparse", "Train, 80%", "Predict, 50%", "Predict, 80%"]);
    for rows in [1, 16, 100, 1024] {
        let [dense, half, fifth] = [1.0, 0.5, 0.2].map(|density| time(linear(509, 331), 0, density, rows));
        let train = |timing: &Timing| (timing.forward + timing.backward) / (dense.forward + dense.backward);
        println!(
            "| {rows} | {:.2} | {:.2} | {:.2} | {:.2} |",
            train(&half),
            train(&fifth),
            half.predict / dense.predict,
            fifth.predict / dense.predict
        );
    }
}
