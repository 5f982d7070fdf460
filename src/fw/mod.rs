//! Frank-Wolfe mathematics on plain slices: sets and their oracles, step rules, block orders.
//!
//! The three vary independently, and none depends on burn.
//!
//! ```
//! use sparsewolf::fw::{ConvexSet, L1Ball, Move};
//!
//! // Minimise |x - (2, 0.5)|² / 2 over the unit l1 ball.
//! let ball = L1Ball::new(1.0);
//! let mut x = [0.0, 0.0];
//! for t in 0..100 {
//!     let gradient = [x[0] - 2.0, x[1] - 0.5];
//!     Move::toward(ball.vertex(&gradient), &x, &gradient).apply(&mut x, 2.0 / (t as f64 + 2.0));
//! }
//! assert_eq!(x, [1.0, 0.0]);
//! ```

pub(crate) mod adam;
mod balls;
pub(crate) mod blended;
mod direction;
mod group;
mod l1;
mod nuclear;
mod order;
mod polytopes;
pub(crate) mod rewire;
mod set;
pub(crate) mod smoothness;
mod spectraplex;
pub(crate) mod start;
mod step;
pub(crate) mod structured;
#[cfg(test)]
mod tests;
pub(crate) mod vector;
mod vertex;

pub use balls::{KSparsePolytope, L2Ball, LInfinityBall};
pub use direction::Move;
pub use group::GroupL1Ball;
pub use l1::L1Ball;
pub use nuclear::NuclearBall;
pub use order::{BlockOrder, LazyOrder, Selection};
pub use polytopes::{BoxSet, ChargingPolytope, Simplex};
pub use set::ConvexSet;
pub(crate) use set::boundary_tolerance;
pub use spectraplex::Spectraplex;
pub use step::StepRule;
pub use vector::Real;
pub use vertex::Vertex;
