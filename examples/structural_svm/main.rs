//! A chain structural SVM that reads handwritten words, by block Frank-Wolfe.
//!
//! `structural_svm [--stragglers] [ocr-letters.tsv]`. Without a file, the words are generated.
//! `--stragglers` compares the asynchronous and the synchronous solver with one slow worker.
//! Under `mpirun` it runs the asynchronous solver over the ranks, with and without a slow one.

mod chain;
mod words;

use std::time::{Duration, Instant};

use chain::{ChainSvm, Labellings, marginals};
use sparsewolf::Cluster;
use sparsewolf::fw::BlockOrder;
use sparsewolf::solve::{AsyncSolver, BlockSolver, Limits, Problem, Solution, Step};
use words::Word;

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn svm(words: &[Word], hold_up: fn()) -> (ChainSvm<'_>, Vec<Vec<f64>>) {
    (
        ChainSvm { words, lambda: 0.01, set: Labellings { hold_up } },
        words.iter().map(|word| marginals(&word.letters)).collect(),
    )
}

fn dawdle() {
    std::thread::sleep(Duration::from_millis(1));
}

fn show(name: &str, solution: &Solution, since: Instant) {
    let (dual, seconds) = (-solution.objective, since.elapsed().as_secs_f64());
    println!("{name:<34} dual {dual:.5}, primal {:.5}, {seconds:.2} s", dual + solution.gap);
}

fn solve(train: &[Word], test: &[Word]) -> Outcome {
    let ((problem, start), since) = (svm(train, || {}), Instant::now());
    let limits = Limits::iterations(60 * train.len());
    let solution = BlockSolver::new(Step::LineSearch, limits).solve(
        &problem,
        start.clone(),
        &BlockOrder::Permuted(1.0 / train.len() as f64),
    )?;
    show("60 passes, last iterate", &solution, since);
    println!("test loss {:.4}", problem.state(&solution.x).error(test));
    let since = Instant::now();
    let averaged = BlockSolver::new(Step::LineSearch, limits.with_check_every(usize::MAX)).with_averaging();
    let solution = averaged.solve(&problem, start, &BlockOrder::Permuted(1.0 / train.len() as f64))?;
    show("60 passes, averaged", &solution, since);
    let error = problem.state(&solution.x).error(test);
    println!("test loss {error:.4}");
    assert!(solution.gap < 0.013 && error <= 0.125);
    Ok(())
}

/// Two workers make two passes, with two blocks in each update.
fn stragglers(train: &[Word]) -> Outcome {
    let first_is_slow = || {
        if std::thread::current().name() == Some("worker-0") {
            dawdle();
        }
    };
    let (limits, pool) = (
        Limits::iterations(train.len()),
        rayon::ThreadPoolBuilder::new().num_threads(2).thread_name(|index| format!("worker-{index}")).build()?,
    );
    for (name, hold_up) in [("even workers", (|| {}) as fn()), ("one slow worker", first_is_slow)] {
        let ((problem, start), since) = (svm(train, hold_up), Instant::now());
        show(
            &format!("{name}, asynchronous"),
            &AsyncSolver::new(Step::LineSearch, limits).with_minibatch(2).solve(&problem, start.clone(), 2)?,
            since,
        );
        let (solver, order, since) =
            (BlockSolver::new(Step::LineSearch, limits), BlockOrder::Random(2.0 / train.len() as f64), Instant::now());
        // Run from the first thread, an update is one block there and one for the other to take.
        let solve = |thread: rayon::BroadcastContext| {
            (thread.index() == 0).then(|| solver.solve(&problem, start.clone(), &order))
        };
        show(
            &format!("{name}, synchronous"),
            &pool.broadcast(solve).swap_remove(0).ok_or("the first thread solves")??,
            since,
        );
    }
    Ok(())
}

fn over_ranks(train: &[Word], cluster: &Cluster) -> Outcome {
    let solver = AsyncSolver::new(Step::LineSearch, Limits::iterations(20 * train.len()).with_check_every(usize::MAX))
        .with_averaging();
    let mut solutions = Vec::new();
    for (name, is_slow) in
        [("ranks", false), ("ranks, the last one slow", cluster.rank() > 1 && cluster.rank() + 1 == cluster.size())]
    {
        let ((problem, start), since) = (svm(train, if is_slow { dawdle } else { || {} }), Instant::now());
        solutions.extend(solver.solve_on(&problem, start, cluster)?.inspect(|solution| show(name, solution, since)));
    }
    if cluster.rank() == 0 {
        let ((problem, start), since) = (svm(train, || {}), Instant::now());
        let threaded = solver.solve(&problem, start, cluster.size() - 1)?;
        show("threads", &threaded, since);
        assert!(solutions.iter().all(|solution| (solution.objective / threaded.objective - 1.0).abs() < 0.03));
    }
    Ok(())
}

fn main() -> Outcome {
    let (flags, files): (Vec<String>, Vec<String>) =
        std::env::args().skip(1).partition(|argument| argument == "--stragglers");
    let [train, test] = files.first().map_or_else(|| Ok(words::generate()), |path| words::read(path))?;
    match Cluster::join()? {
        cluster if cluster.size() > 1 => over_ranks(&train, &cluster),
        _ if flags.is_empty() => solve(&train, &test),
        _ => stragglers(&train),
    }
}
