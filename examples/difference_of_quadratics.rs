//! A problem that is not convex, over many cheap sets and one costly one (Braun et al., 4.2).
//!
//! It minimises `⟨X, X (A - B)⟩ / 2`, where the upper rows of `X` each lie in a cube, and the
//! lower half in a nuclear-norm ball.

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use sparsewolf::fw::{BlockOrder, ConvexSet, LInfinityBall, LazyOrder, NuclearBall, Selection};
use sparsewolf::solve::{BlockSolver, Limits, Problem, Step, Stop};

const SIDE: usize = 20;

struct Difference {
    /// `A - B`.
    kernel: DMatrix<f64>,
    cube: LInfinityBall<f64>,
    ball: NuclearBall<f64>,
}

impl Problem for Difference {
    type State = ();

    fn state(&self, _: &[Vec<f64>]) {}

    fn set(&self, block: usize) -> &dyn ConvexSet<f64> {
        if block < SIDE { &self.cube } else { &self.ball }
    }

    fn value(&self, x: &[Vec<f64>], _: &()) -> f64 {
        (0..x.len())
            .map(|block| self.gradient(block, x, &()).iter().zip(&x[block]).map(|(g, x)| g * x / 2.0).sum::<f64>())
            .sum()
    }

    fn gradient(&self, block: usize, x: &[Vec<f64>], _: &()) -> Vec<f64> {
        // The block's rows are this matrix's columns.
        (&self.kernel * DMatrix::from_column_slice(SIDE, x[block].len() / SIDE, &x[block])).as_slice().to_vec()
    }
}

fn solve(name: &str, order: impl Selection) -> sparsewolf::Result<()> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let mut normal = |rows| DMatrix::from_fn(rows, SIDE, |_, _| random.sample::<f64, _>(StandardNormal));
    let [a, b] = [(); 2].map(|()| normal(SIDE)).map(|root| root.transpose() * root / SIDE as f64);
    let problem = Difference { kernel: a - b, cube: LInfinityBall::new(1.0), ball: NuclearBall::new(SIDE, 1.0) };
    let start = (0..=SIDE).map(|block| normal(if block < SIDE { 1 } else { SIDE }).as_slice().to_vec()).collect();

    let solver = BlockSolver::new(
        Step::Short(problem.kernel.norm()),
        Limits::iterations(500_000).with_gap(0.5).with_check_every(20),
    );
    let solution = solver.solve(&problem, start, &order)?;
    println!(
        "{name:<16} {:>6} iterations, {:>5} costly calls, objective {:.1}",
        solution.iterations, solution.oracle_calls[SIDE], solution.objective
    );
    assert!(solution.stop == Stop::Gap && solution.objective < 0.0);
    Ok(())
}

fn main() -> sparsewolf::Result<()> {
    solve("full", BlockOrder::All)?;
    solve("cyclic", BlockOrder::Cyclic(1.0 / (SIDE + 1) as f64))?;
    [(SIDE, 10), (SIDE / 2, 10), (2, 20)]
        .into_iter()
        .try_for_each(|(p, q)| solve(&format!("(p, q) = ({p}, {q})"), LazyOrder::sampled(p, q, vec![SIDE])))
}
