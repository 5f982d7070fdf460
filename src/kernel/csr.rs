use std::sync::Arc;

use super::Support;

/// A matrix in compressed sparse rows: one value for each edge of a support.
#[derive(Clone, Debug)]
pub struct Csr {
    pub support: Arc<Support>,
    pub values: Vec<f32>,
}

impl Csr {
    /// Builds the matrix from each node's `(input, weight)` pairs.
    ///
    /// # Panics
    /// Unless a node's inputs ascend and stay below `fan_in`.
    pub fn from_rows<R: IntoIterator<Item = (u32, f32)>>(fan_in: usize, rows: impl IntoIterator<Item = R>) -> Self {
        let (mut offsets, mut edges) = (vec![0], (Vec::new(), Vec::new()));
        for row in rows {
            edges.extend(row);
            offsets.push(edges.0.len() as u32);
        }
        let support = Support::new(fan_in, offsets, edges.0).expect("rows of ascending inputs");
        Self { support: Arc::new(support), values: edges.1 }
    }

    /// The non-zeros of a dense matrix with one row per node.
    pub fn from_dense(dense: &[f32], fan_in: usize) -> Self {
        let rows = dense.chunks(fan_in).map(|row| (0..).zip(row.iter().copied()).filter(|edge| edge.1 != 0.0));
        Self::from_rows(fan_in, rows)
    }

    pub fn to_dense(&self) -> Vec<f32> {
        self.support.scatter(&self.values)
    }

    /// A node's `(input, weight)` pairs.
    pub fn row(&self, node: usize) -> impl Iterator<Item = (u32, f32)> {
        self.support.inputs_of(node).iter().copied().zip(self.values_of(node).iter().copied())
    }

    pub fn values_of(&self, node: usize) -> &[f32] {
        &self.values[self.support.edges_of(node)]
    }

    /// The values on another support of the same shape, with zero where this matrix has no edge.
    pub fn values_on(&self, support: &Support) -> Vec<f32> {
        if *self.support == *support {
            return self.values.clone();
        }
        let value = |(node, input): (u32, u32)| {
            let index = self.support.inputs_of(node as usize).binary_search(&input);
            index.map_or(0.0, |index| self.values_of(node as usize)[index])
        };
        support.pairs().map(value).collect()
    }

    /// Keeps only the edges at these ascending positions.
    pub fn select(&self, edges: &[usize]) -> Self {
        let mut rest = edges;
        let row = |node: usize| {
            let end = self.support.edges_of(node).end;
            let row = rest.split_off(..rest.partition_point(|&edge| edge < end)).unwrap_or_default();
            row.iter().map(|&edge| (self.support.inputs()[edge], self.values[edge]))
        };
        Self::from_rows(self.support.fan_in(), (0..self.support.nodes()).map(row))
    }

    pub fn without_zeros(&self) -> Self {
        self.select(&(0..self.values.len()).filter(|&edge| self.values[edge] != 0.0).collect::<Vec<_>>())
    }
}
