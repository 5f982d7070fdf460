use nalgebra::{DMatrix, Dyn, SymmetricEigen};

use super::polytopes::project_to_sum;
use super::{ConvexSet, Real, Vertex};

/// The symmetric positive semidefinite matrices of trace 1. Each oracle call is an eigendecomposition.
#[derive(Clone, Copy, Debug)]
pub struct Spectraplex {
    side: usize,
}

impl Spectraplex {
    /// For matrices of `side` rows and columns.
    pub fn new(side: usize) -> Self {
        Self { side }
    }

    /// Decomposes the symmetric part. Non-finite entries count as zero, or the iteration would never end.
    fn eigen<T: Real>(&self, entries: &[T]) -> SymmetricEigen<f64, Dyn> {
        let matrix = DMatrix::from_iterator(
            self.side,
            self.side,
            entries.iter().map(|entry| if entry.is_finite() { entry.as_() } else { 0.0 }),
        );
        ((&matrix + matrix.transpose()) / 2.0).symmetric_eigen()
    }
}

impl<T: Real> ConvexSet<T> for Spectraplex {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        let eigen = self.eigen(gradient);
        let lowest = eigen.eigenvectors.column(eigen.eigenvalues.imin());
        Vertex::dense((lowest * lowest.transpose()).iter().map(|&entry| T::of(entry)).collect())
    }

    fn diameter(&self, _len: usize) -> T {
        T::of(std::f64::consts::SQRT_2)
    }

    fn pull_inside(&self, x: &mut [T]) {
        let mut eigen = self.eigen(x);
        project_to_sum(eigen.eigenvalues.as_mut_slice(), |_| 1.0, 1.0);
        x.iter_mut().zip(&eigen.recompose()).for_each(|(x, &entry)| *x = T::of(entry));
    }
}
