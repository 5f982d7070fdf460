//! Timings from inside the process: `cargo bench -- kernels`, `optimizer`, or `predict` and `threads` for the scripts in `speed/`.

#[path = "../../src/kernel/mod.rs"]
#[allow(unused)]
mod kernel;
mod kernels;
mod optimizer;
mod predict;
mod threads;

use std::time::{Duration, Instant};

/// The median seconds of one call, over a third of a second.
fn median<T>(mut call: impl FnMut() -> T) -> f64 {
    let (began, mut times) = (Instant::now(), Vec::new());
    while began.elapsed() < Duration::from_millis(300) || times.len() < 5 {
        let start = Instant::now();
        std::hint::black_box(call());
        times.push(start.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn main() -> sparsewolf::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["kernels"] => kernels::run(),
        ["optimizer"] => optimizer::run()?,
        ["predict", run, precision, rows, ref batch_sizes @ ..] => predict::run(run, precision, rows, batch_sizes)?,
        ["threads", config, threads] => threads::run(config, threads.parse().expect("a number of threads"))?,
        _ => {
            eprintln!(
                "usage: cargo bench -- kernels | optimizer | predict RUN PRECISION ROWS.f32 BATCH_SIZE... | threads JSON N"
            )
        }
    }
    Ok(())
}
