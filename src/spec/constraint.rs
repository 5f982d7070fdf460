use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::fw::{ConvexSet, GroupL1Ball, KSparsePolytope, L1Ball, L2Ball, LInfinityBall, NuclearBall};

/// The set that a layer's weights stay in. The blended method takes the l1, group and nuclear balls.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Constraint {
    /// An [`L1Ball`] for each node: few edges.
    #[default]
    L1,
    /// An [`L2Ball`] for each node.
    L2,
    /// An [`LInfinityBall`] for each node.
    LInfinity,
    /// A [`KSparsePolytope`] for each node, with this `k`.
    KSparse(usize),
    /// One [`GroupL1Ball`] for the layer, with a group for each node: few nodes.
    GroupL1,
    /// One [`NuclearBall`] for the layer: low rank.
    Nuclear,
    /// Your own set, for each node. The radius is not used, and the config cannot be serialised.
    #[serde(skip)]
    EachNode(Arc<dyn ConvexSet>),
    /// Your own set, for the whole layer as one row per node.
    #[serde(skip)]
    WholeLayer(Arc<dyn ConvexSet>),
}

impl Constraint {
    pub(crate) fn is_l1(&self) -> bool {
        matches!(self, Self::L1)
    }

    pub(crate) fn is_per_node(&self) -> bool {
        !matches!(self, Self::GroupL1 | Self::Nuclear | Self::WholeLayer(_))
    }

    pub(crate) fn set(&self, radius: f32, fan_in: usize) -> Arc<dyn ConvexSet> {
        match self {
            Self::L1 => Arc::new(L1Ball::new(radius)),
            Self::L2 => Arc::new(L2Ball::new(radius)),
            Self::LInfinity => Arc::new(LInfinityBall::new(radius)),
            Self::KSparse(k) => Arc::new(KSparsePolytope::new(*k, radius)),
            Self::GroupL1 => Arc::new(GroupL1Ball::new(fan_in, radius)),
            Self::Nuclear => Arc::new(NuclearBall::new(fan_in, radius)),
            Self::EachNode(set) | Self::WholeLayer(set) => set.clone(),
        }
    }
}

/// The number of nodes, or the rank, that `blended` keeps in a layer with one ball for all its nodes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Budget {
    Nodes(usize),
    Rank(usize),
}

impl Budget {
    pub fn count(self) -> usize {
        let (Self::Nodes(count) | Self::Rank(count)) = self;
        count
    }
}

pub(crate) const DEFAULT_SPARSITY: f64 = 0.95;

/// The radius of a ball for a whole layer grows with the number of nodes or the rank.
pub(crate) fn default_radius(budget: Option<Budget>) -> f64 {
    match budget {
        None => 5.0,
        Some(Budget::Nodes(nodes)) => 3.0 * nodes as f64,
        Some(Budget::Rank(rank)) => 10.0 * rank as f64,
    }
}
