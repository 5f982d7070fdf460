//! Block-coordinate Frank-Wolfe for problems that are not networks, in `f64` and without burn.
//!
//! Describe `min f(x)` over a product of sets as a [`Problem`], and give it to a [`BlockSolver`]
//! or an [`AsyncSolver`]. For sparse regression and classification, see [`linear`].
//!
//! ```
//! use sparsewolf::fw::{BlockOrder, ConvexSet, Simplex};
//! use sparsewolf::solve::{BlockSolver, Limits, Problem, Step, Stop};
//!
//! /// Each block is the point of the simplex that is nearest to its target.
//! struct Nearest(Vec<Vec<f64>>, Simplex);
//!
//! impl Problem for Nearest {
//!     type State = ();
//!     fn state(&self, _: &[Vec<f64>]) {}
//!     fn set(&self, _: usize) -> &dyn ConvexSet<f64> {
//!         &self.1
//!     }
//!     fn value(&self, x: &[Vec<f64>], _: &()) -> f64 {
//!         x.concat().iter().zip(self.0.concat()).map(|(x, target)| (x - target).powi(2) / 2.0).sum()
//!     }
//!     fn gradient(&self, block: usize, x: &[Vec<f64>], _: &()) -> Vec<f64> {
//!         x[block].iter().zip(&self.0[block]).map(|(x, target)| x - target).collect()
//!     }
//! }
//!
//! let problem = Nearest(vec![vec![0.5, 0.1], vec![0.0, 3.0]], Simplex::new(1.0));
//! let solver = BlockSolver::new(Step::LineSearch, Limits::iterations(100).with_gap(1e-9));
//! let solution = solver.solve(&problem, vec![vec![1.0, 0.0]; 2], &BlockOrder::Cyclic(0.5))?;
//! assert_eq!(solution.stop, Stop::Gap);
//! assert!((solution.x[0][0] - 0.7).abs() < 1e-6 && solution.x[1] == [0.0, 1.0]);
//! # Ok::<(), sparsewolf::Error>(())
//! ```

mod asynchronous;
mod block;
mod iterate;
pub mod linear;
mod links;
mod outcome;
mod problem;
mod search;
mod step;

pub use asynchronous::AsyncSolver;
pub use block::BlockSolver;
pub use outcome::{Limits, Solution, Stop};
pub use problem::Problem;
pub use step::{Adaptive, SmoothnessTest, Step};
