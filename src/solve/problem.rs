use crate::fw::ConvexSet;

/// A smooth function of blocks `x[0], x[1], ...`, each of which stays in its own set.
///
/// Many objectives see `x` only through a sum over its blocks. Kept as the [`State`](Self::State),
/// that sum makes a block's step cost a block, and not a full gradient.
pub trait Problem: Sync {
    /// What is kept up to date beside `x`. `()` if nothing is.
    type State: Send + Sync;

    /// The state at `x`, from scratch.
    fn state(&self, x: &[Vec<f64>]) -> Self::State;

    /// Brings the state up to date after `change` was added to one block.
    fn update(&self, _state: &mut Self::State, _block: usize, _change: &[f64]) {}

    /// The set of one block.
    fn set(&self, block: usize) -> &dyn ConvexSet<f64>;

    /// The objective.
    fn value(&self, x: &[Vec<f64>], state: &Self::State) -> f64;

    /// The gradient with respect to one block.
    fn gradient(&self, block: usize, x: &[Vec<f64>], state: &Self::State) -> Vec<f64>;

    /// If the objective is quadratic, `dᵀ H d` for a direction that moves these blocks by these
    /// vectors. It turns a line search into a formula.
    fn curvature(&self, _direction: &[(usize, &[f64])]) -> Option<f64> {
        None
    }
}
