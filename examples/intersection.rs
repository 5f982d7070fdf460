//! A matrix in both a cube and the spectraplex, whose oracle is an eigendecomposition (Braun et al., 4.1).
//!
//! Lazy orders call that costly oracle less often.

use rand::{RngExt, SeedableRng};
use sparsewolf::fw::{BlockOrder, BoxSet, ConvexSet, LazyOrder, Selection, Spectraplex};
use sparsewolf::solve::{BlockSolver, Limits, Problem, Step, Stop};

const SIDE: usize = 20;

/// `min |x₀ - x₁|² / 2`, which is zero.
struct Intersection(BoxSet, Spectraplex);

impl Problem for Intersection {
    type State = ();

    fn state(&self, _: &[Vec<f64>]) {}

    fn set(&self, block: usize) -> &dyn ConvexSet<f64> {
        if block == 0 { &self.0 } else { &self.1 }
    }

    fn value(&self, x: &[Vec<f64>], _: &()) -> f64 {
        self.gradient(0, x, &()).iter().map(|apart| apart * apart / 2.0).sum()
    }

    fn gradient(&self, block: usize, x: &[Vec<f64>], _: &()) -> Vec<f64> {
        x[block].iter().zip(&x[1 - block]).map(|(own, other)| own - other).collect()
    }
}

/// The calls of the costly oracle that it takes to reach an objective of 0.01.
fn costly_calls(name: &str, order: impl Selection) -> sparsewolf::Result<usize> {
    let (problem, mut random) = (
        Intersection(BoxSet::new(-1.0, 1.0 / SIDE as f64), Spectraplex::new(SIDE)),
        rand_pcg::Pcg64Mcg::seed_from_u64(0),
    );
    let mut vertex = |block| {
        problem
            .set(block)
            .vertex(&(0..SIDE * SIDE).map(|_| random.random_range(-1.0..1.0)).collect::<Vec<_>>())
            .to_vec(SIDE * SIDE)
    };
    let solver =
        BlockSolver::new(Step::Short(2.0), Limits::iterations(200_000).with_objective(0.01).with_check_every(1));
    let solution = solver.solve(&problem, vec![vertex(0), vertex(1)], &order)?;
    println!("{name:<20} {:>6} iterations, {:>5} eigendecompositions", solution.iterations, solution.oracle_calls[1]);
    assert_eq!(solution.stop, Stop::Objective);
    Ok(solution.oracle_calls[1])
}

fn main() -> sparsewolf::Result<()> {
    let full = costly_calls("full", BlockOrder::All)?;
    costly_calls("cyclic", BlockOrder::Cyclic(0.5))?;
    costly_calls("permuted", BlockOrder::Permuted(0.5))?;
    costly_calls("essentially cyclic", LazyOrder::essentially_cyclic(20, vec![1]))?;
    for q in [5, 20] {
        assert!(costly_calls(&format!("lazy, q = {q}"), LazyOrder::every(q, vec![1]))? < full / 2);
    }
    Ok(())
}
