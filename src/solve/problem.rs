use crate::fw::ConvexSet;

/// A smooth function of blocks `x[0], x[1], ...`, each of which stays in its own set.
///
/// Many objectives depend on `x` only through a sum over its blocks. If that sum is kept as the
/// [`State`](Self::State), a step on one block does not need a full gradient.
pub trait Problem: Sync {
    /// Values derived from `x` that are updated incrementally, or `()` if there are none.
    type State: Send + Sync;

    /// Computes the state at `x` from scratch.
    fn state(&self, x: &[Vec<f64>]) -> Self::State;

    /// Brings the state up to date after `change` was added to one block.
    fn update(&self, _state: &mut Self::State, _block: usize, _change: &[f64]) {}

    /// The feasible set of one block.
    fn set(&self, block: usize) -> &dyn ConvexSet<f64>;

    /// The objective.
    fn value(&self, x: &[Vec<f64>], state: &Self::State) -> f64;

    /// The gradient with respect to one block.
    fn gradient(&self, block: usize, x: &[Vec<f64>], state: &Self::State) -> Vec<f64>;

    /// For a quadratic objective, `dᵀ H d` along the given `(block, vector)` pairs, for an exact line search.
    fn curvature(&self, _direction: &[(usize, &[f64])]) -> Option<f64> {
        None
    }
}
