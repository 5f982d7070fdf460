//! The block solvers on problems with known answers, the papers' counterexamples among them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use sparsewolf::fw::{BlockOrder, BoxSet, ConvexSet, LazyOrder, Selection, StepRule};
use sparsewolf::solve::*;

/// A function of one number per block, in a box. `watch` runs at each gradient.
struct Boxed<'a> {
    set: BoxSet,
    value: fn(&[f64]) -> f64,
    derivative: fn(&[f64], usize) -> f64,
    watch: &'a (dyn Fn(&[f64]) + Sync),
}

impl Problem for Boxed<'_> {
    /// A second copy of `x`, so that a missed update shows.
    type State = Vec<f64>;

    fn state(&self, x: &[Vec<f64>]) -> Vec<f64> {
        x.concat()
    }

    fn update(&self, state: &mut Vec<f64>, block: usize, change: &[f64]) {
        state[block] += change[0];
    }

    fn set(&self, _: usize) -> &dyn ConvexSet<f64> {
        &self.set
    }

    fn value(&self, _: &[Vec<f64>], state: &Vec<f64>) -> f64 {
        (self.value)(state)
    }

    fn gradient(&self, block: usize, _: &[Vec<f64>], state: &Vec<f64>) -> Vec<f64> {
        (self.watch)(state);
        vec![(self.derivative)(state, block)]
    }
}

/// `Σ (xᵢ - i/4)² + (Σ x - 2)²` on `[0, 1]⁴`, with `L = 10`. Its least value is 1/20, at `xᵢ = i/4 + 1/10`.
fn coupled(watch: &(dyn Fn(&[f64]) + Sync)) -> Boxed<'_> {
    Boxed {
        set: BoxSet::new(0.0, 1.0),
        value: |x| (0..4).map(|i| (x[i] - i as f64 / 4.0).powi(2)).sum::<f64>() + (x.iter().sum::<f64>() - 2.0).powi(2),
        derivative: |x, i| 2.0 * (x[i] - i as f64 / 4.0) + 2.0 * (x.iter().sum::<f64>() - 2.0),
        watch,
    }
}

fn in_unit_box(x: &[f64]) {
    assert!(x.iter().all(|x| (-1e-9..=1.0 + 1e-9).contains(x)), "{x:?}");
}

fn start() -> Vec<Vec<f64>> {
    vec![vec![1.0]; 4]
}

fn limits() -> Limits {
    Limits::iterations(300_000).with_gap(0.01)
}

#[track_caller]
fn assert_solved(solution: &Solution) {
    assert!(
        solution.stop == Stop::Gap && (0.0..=solution.gap).contains(&(solution.objective - 0.05 + 1e-12)),
        "{solution:?}"
    );
    let (x, problem) = (solution.x.concat(), coupled(&in_unit_box));
    let gap: f64 = (0..4).map(|i| (problem.derivative)(&x, i)).zip(&x).map(|(g, x)| g * x - g.min(0.0)).sum();
    assert!((gap - solution.gap).abs() < 1e-12);
}

fn adaptive(test: SmoothnessTest) -> Step {
    Step::Adaptive(Adaptive::new(test))
}

#[test]
fn every_step_rule_converges_with_every_order_and_stays_feasible() {
    fn with(order: impl Selection) {
        let scheduled = [StepRule::Decay { q: 0.2, rho: 0.9 }, StepRule::Recursive].map(Step::Scheduled);
        let others = [
            Step::Minibatch,
            Step::LineSearch,
            Step::Short(10.0),
            adaptive(SmoothnessTest::Interpolation),
            adaptive(SmoothnessTest::Descent),
        ];
        for step in scheduled.into_iter().chain(others) {
            assert_solved(&BlockSolver::new(step, limits()).solve(&coupled(&in_unit_box), start(), &order).unwrap());
        }
    }
    [BlockOrder::All, BlockOrder::Cyclic(0.25), BlockOrder::Permuted(0.25), BlockOrder::Random(0.5)]
        .into_iter()
        .for_each(with);
    [LazyOrder::every(5, vec![3]), LazyOrder::sampled(2, 5, vec![3]), LazyOrder::essentially_cyclic(7, vec![3])]
        .into_iter()
        .for_each(with);
    with(|iteration: usize| vec![iteration % 4, 0]);
}

#[test]
fn the_counts_and_the_average_are_what_they_say() {
    let seen = Mutex::new(Vec::new());
    let watch = |x: &[f64]| seen.lock().unwrap().push(x[0]);
    let solver = BlockSolver::new(Step::Short(10.0), Limits::iterations(10));
    let last = solver.solve(&coupled(&|_| {}), start(), &BlockOrder::Cyclic(0.25)).unwrap();
    assert_eq!((last.stop, &last.oracle_calls[..], last.gradient_calls), (Stop::Iterations, &[3, 3, 2, 2][..], 10));

    let averaged = solver.with_averaging().solve(&coupled(&watch), start(), &BlockOrder::Cyclic(0.25)).unwrap();
    let iterates = [&seen.lock().unwrap()[..10], &last.x[0]].concat();
    let expected = iterates.iter().zip(1..).map(|(x, weight)| x * f64::from(weight)).sum::<f64>() / 66.0;
    assert!((averaged.x[0][0] - expected).abs() < 1e-12);
}

/// Problem (15) of Zhang et al. With 10 of 100 blocks, the published step of Wang et al. is above
/// 6, and would leave the logarithm's domain.
#[test]
fn the_published_minibatch_step_is_kept_feasible() {
    let in_box = |x: &[f64]| assert!(x.iter().all(|x| (2.0..=3.0).contains(x)));
    let problem = Boxed {
        set: BoxSet::new(2.0, 3.0),
        value: |x| x.iter().map(|x| x * x - x.ln()).sum(),
        derivative: |x, i| 2.0 * x[i] - 1.0 / x[i],
        watch: &|x| in_box(&x.iter().map(|x| (x * 1e9).round() / 1e9).collect::<Vec<_>>()),
    };
    let (start, limits) = (vec![vec![3.0]; 100], Limits::iterations(50_000).with_gap(0.01));
    let synchronous =
        BlockSolver::new(Step::Minibatch, limits).solve(&problem, start.clone(), &BlockOrder::Random(0.1));
    let asynchronous = AsyncSolver::new(Step::Minibatch, limits).with_minibatch(10).simulate(&problem, start, || 0);
    for solution in [synchronous.unwrap(), asynchronous.unwrap()] {
        assert!(solution.stop == Stop::Gap && solution.objective - 100.0 * (4.0 - 2f64.ln()) < 0.01);
    }
}

/// Examples 1.1 and 1.2 of Braun et al.: on `(x₁ + x₂)²` from `(1, 1)`, each block's own best step
/// leads to `(-1, -1)`, and back.
#[test]
fn steps_that_would_cycle_are_made_safe_or_refused() {
    let problem = Boxed {
        set: BoxSet::new(-1.0, 1.0),
        value: |x| (x[0] + x[1]).powi(2),
        derivative: |x, _| 2.0 * (x[0] + x[1]),
        watch: &|_| {},
    };
    let solve = |step: Step, order: BlockOrder| {
        BlockSolver::new(step, Limits::iterations(50)).solve(&problem, vec![vec![1.0]; 2], &order)
    };
    for (step, order) in [
        (Step::LineSearch, BlockOrder::All),
        (Step::Short(4.0), BlockOrder::All),
        (Step::ShortPerBlock(vec![2.0; 2]), BlockOrder::Cyclic(0.5)),
    ] {
        assert!(solve(step, order).unwrap().objective < 1e-12);
    }
    assert!(solve(Step::ShortPerBlock(vec![2.0; 2]), BlockOrder::All).unwrap_err().to_string().contains("can cycle"));
    assert_eq!(
        solve(Step::Short(2.0), BlockOrder::All).unwrap().objective,
        4.0,
        "with too small a constant, it does cycle"
    );
    assert!(solve(Step::Scheduled(StepRule::Decay { q: 1.0, rho: 1.0 }), BlockOrder::Random(0.5)).is_err());
}

#[test]
fn the_interpolation_test_refuses_a_concave_objective() {
    let problem =
        Boxed { set: BoxSet::new(-1.0, 1.0), value: |x| -x[0] * x[0], derivative: |x, _| -2.0 * x[0], watch: &|_| {} };
    let solve = |test| {
        BlockSolver::new(adaptive(test), Limits::iterations(50)).solve(&problem, vec![vec![0.1]], &BlockOrder::All)
    };
    assert!(solve(SmoothnessTest::Interpolation).unwrap_err().to_string().contains("not convex"));
    assert_eq!(solve(SmoothnessTest::Descent).unwrap().objective, -1.0);
}

#[test]
fn the_asynchronous_solver_converges_with_a_server_and_without() {
    let problem = coupled(&in_unit_box);
    for step in [Step::Minibatch, Step::LineSearch] {
        let solver = AsyncSolver::new(step, limits()).with_averaging();
        for solution in [
            solver.clone().with_minibatch(2).solve(&problem, start(), 3),
            solver.solve_serverless(&problem, start(), 3),
        ] {
            assert_solved(solution.as_ref().unwrap());
            assert_eq!(solution.unwrap().failed_workers, 0);
        }
    }
}

#[test]
fn stale_answers_and_collisions_are_discarded() {
    let (problem, solver) = (coupled(&in_unit_box), AsyncSolver::new(Step::Minibatch, Limits::iterations(200)));
    let run = |solver: &AsyncSolver, delay: usize| solver.simulate(&problem, start(), || delay).unwrap();
    assert_eq!(run(&solver, 0).discarded, 0);
    for (solution, minibatch) in [(run(&solver, 20), 1), (run(&solver.with_minibatch(3), 0), 3)] {
        assert!(
            solution.discarded > 0
                && solution.oracle_calls.iter().sum::<usize>() == 200 * minibatch + solution.discarded
        );
    }
}

fn is_worker(prefix: &str) -> bool {
    std::thread::current().name().is_some_and(|name| name.starts_with(prefix))
}

#[test]
fn a_stuck_worker_holds_nobody_up() {
    let answers = AtomicUsize::new(0);
    // The first worker gets no further until the other has done all the work.
    let watch = |_: &[f64]| {
        answers.fetch_add(usize::from(is_worker("worker-1")), Ordering::Relaxed);
        while is_worker("worker-0") && answers.load(Ordering::Relaxed) < 500 {
            std::thread::yield_now();
        }
    };
    assert_eq!(
        AsyncSolver::new(Step::Minibatch, Limits::iterations(500))
            .solve(&coupled(&watch), start(), 2)
            .unwrap()
            .iterations,
        500
    );
}

#[test]
fn a_panicking_worker_does_not_hang_the_run() {
    let solver = AsyncSolver::new(Step::Minibatch, limits());
    let (one, all) = (|_: &[f64]| assert!(!is_worker("worker-0")), |_: &[f64]| assert!(!is_worker("worker-")));
    for solution in [solver.solve(&coupled(&one), start(), 2), solver.solve_serverless(&coupled(&one), start(), 2)] {
        assert_solved(&solution.unwrap());
    }
    for solution in [solver.solve(&coupled(&all), start(), 2), solver.solve_serverless(&coupled(&all), start(), 2)]
        .map(Result::unwrap)
    {
        assert_eq!((solution.stop, solution.failed_workers), (Stop::WorkersFailed, 2));
    }
}
