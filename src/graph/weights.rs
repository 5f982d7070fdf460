use std::borrow::Cow;
use std::sync::Arc;

use crate::fw::rewire::{edge_budget, survivors};
use crate::kernel::Csr;
use crate::kernel::affine::WeightsView;

/// A layer's weights, with one row per node. They stay in the form that they were trained or stored in.
#[derive(Clone, Debug)]
pub enum Weights {
    /// The non-zeros count as edges.
    Dense { values: Arc<[f32]>, fan_in: usize },
    /// During training, an edge's weight may be zero.
    Sparse(Csr),
}

impl Weights {
    pub fn dense(values: impl Into<Arc<[f32]>>, fan_in: usize) -> Self {
        Self::Dense { values: values.into(), fan_in }
    }

    pub fn fan_in(&self) -> usize {
        match self {
            Self::Dense { fan_in, .. } => *fan_in,
            Self::Sparse(csr) => csr.support.fan_in(),
        }
    }

    pub fn nodes(&self) -> usize {
        match self {
            Self::Dense { values, fan_in } => values.len() / fan_in,
            Self::Sparse(csr) => csr.support.nodes(),
        }
    }

    /// The number of weights, including zeros.
    pub fn size(&self) -> usize {
        self.nodes() * self.fan_in()
    }

    /// The fraction of the weights that are edges.
    pub fn density(&self) -> f64 {
        match self {
            Self::Dense { values, .. } => {
                let edges = values.iter().filter(|&&value| value != 0.0).count();
                edges as f64 / values.len() as f64
            }
            Self::Sparse(csr) => csr.support.density(),
        }
    }

    pub fn values(&self) -> &[f32] {
        self.view().values()
    }

    /// The values of one node's edges.
    pub fn edge_values(&self, node: usize) -> Cow<'_, [f32]> {
        match self {
            Self::Dense { values, fan_in } => {
                values[node * fan_in..][..*fan_in].iter().copied().filter(|&value| value != 0.0).collect()
            }
            Self::Sparse(csr) => csr.values_of(node).into(),
        }
    }

    pub fn view(&self) -> WeightsView<'_> {
        match self {
            Self::Dense { values, .. } => WeightsView::Dense(values),
            Self::Sparse(csr) => WeightsView::Sparse(&csr.support, &csr.values),
        }
    }

    pub fn to_dense(&self) -> Cow<'_, [f32]> {
        match self {
            Self::Dense { values, .. } => Cow::Borrowed(values),
            Self::Sparse(csr) => Cow::Owned(csr.to_dense()),
        }
    }

    pub fn to_csr(&self) -> Cow<'_, Csr> {
        match self {
            Self::Dense { values, fan_in } => Cow::Owned(Csr::from_dense(values, *fan_in)),
            Self::Sparse(csr) => Cow::Borrowed(csr),
        }
    }

    pub fn into_dense(self) -> Self {
        match self {
            Self::Dense { .. } => self,
            Self::Sparse(csr) => Self::dense(csr.to_dense(), csr.support.fan_in()),
        }
    }

    pub fn into_csr(self) -> Csr {
        match self {
            Self::Dense { values, fan_in } => Csr::from_dense(&values, fan_in),
            Self::Sparse(csr) => csr,
        }
    }

    /// A copy with each node's weights multiplied by that node's factor.
    pub fn scaled(&self, factors: &[f32]) -> Self {
        match self {
            Self::Dense { values, fan_in } => {
                let rows = values.chunks(*fan_in).zip(factors);
                let values: Vec<f32> = rows.flat_map(|(row, factor)| row.iter().map(move |w| w * factor)).collect();
                Self::dense(values, *fan_in)
            }
            Self::Sparse(csr) => {
                let edges = csr.support.pairs().zip(&csr.values);
                let values = edges.map(|((node, _), weight)| weight * factors[node as usize]).collect();
                Self::Sparse(Csr { support: csr.support.clone(), values })
            }
        }
    }

    /// Keeps as many of the largest weights as `sparsity` allows. Ties go to the earlier weight.
    pub fn largest(&self, sparsity: f64) -> Self {
        let budget = edge_budget(self.size(), sparsity);
        if matches!(self, Self::Dense { .. }) && budget >= self.size() {
            return self.clone();
        }
        let csr = self.to_csr();
        Self::Sparse(csr.select(&survivors(&csr.values, budget)))
    }
}
