use burn::module::{ParamGroup, ParamId};
use serde::{Deserialize, Serialize};

use super::Constraint;
use super::blocks::Blocks;
use crate::bounds::{POSITIVE, SPARSITIES};
use crate::error::require;
use crate::spec::DEFAULT_SPARSITY;
use crate::spec::{Budget, default_radius};
use crate::{Error, Result};

/// A selection of a module's layers, with their constraint set and target sparsity.
///
/// Only weights are selected. Biases and other vectors stay free (unconstrained), even if they match.
///
/// ```
/// use burn::module::ParamGroup;
/// use sparsewolf::optim::Layers;
///
/// let first = Layers::at("fc1").with_radius(6.0).with_sparsity(0.95);
/// let blocks = Layers::at("encoder.blocks.*.mlp").with_sparsity(0.9);
/// let filters = Layers::in_group(ParamGroup::from_predicate("conv")).with_radius(10.0);
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layers {
    selector: Selector,
    radius: Option<f32>,
    node_radii: Option<Vec<Option<f32>>>,
    pub(super) sparsity: f64,
    pub(super) start_sparsity: Option<f64>,
    pub(super) constraint: Constraint,
    pub(super) node_axis: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) budget: Option<Budget>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Selector {
    Path(String),
    Group(ParamGroup),
}

impl Layers {
    /// Every weight at or under a path of field names. `*` stands for any one name or index.
    pub fn at(path: impl Into<String>) -> Self {
        Self::new(Selector::Path(path.into()))
    }

    /// Every weight in one of burn's groups.
    pub fn in_group(group: ParamGroup) -> Self {
        Self::new(Selector::Group(group))
    }

    fn new(selector: Selector) -> Self {
        let constraint = Constraint::L1;
        Self {
            selector,
            radius: None,
            node_radii: None,
            sparsity: DEFAULT_SPARSITY,
            start_sparsity: None,
            constraint,
            node_axis: None,
            budget: None,
        }
    }

    /// The radius of the set. The default is 5, or 3 for each of the [`nodes`](Self::with_nodes), or 10 times
    /// the [`rank`](Self::with_rank).
    pub fn with_radius(self, radius: f32) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// A radius for each node, in place of the common one. `None` leaves a node unconstrained.
    pub fn with_node_radii(self, radii: Vec<Option<f32>>) -> Self {
        Self { node_radii: Some(radii), ..self }
    }

    /// The minimum fraction of each layer's weights that end as exact zeros under the blended method,
    /// or after [`hard_threshold`](super::hard_threshold). The default is 0.95.
    pub fn with_sparsity(self, sparsity: f64) -> Self {
        Self { sparsity, ..self }
    }

    /// The sparsity of the blended method's random start. By default the start has 5% of the edges,
    /// or 128 for each node if that is fewer. The start never has fewer edges than the target.
    pub fn with_start_sparsity(self, sparsity: f64) -> Self {
        Self { start_sparsity: Some(sparsity), ..self }
    }

    /// The constraint set. The default is an l1 ball for each node.
    pub fn with_constraint(self, constraint: Constraint) -> Self {
        Self { constraint, budget: None, ..self }
    }

    /// Puts each layer into a [group ball](Constraint::GroupL1), where the blended method keeps only this many nodes.
    ///
    /// Nodes are ranked by the norm of their weights, scaled by the size of their gradients. The biases stay free.
    ///
    /// ```
    /// use burn::{nn::LinearConfig, optim::GradientsParams, prelude::*};
    /// use sparsewolf::optim::{BlendedConfig, Layers, summary};
    ///
    /// let device = Device::flex().autodiff();
    /// let mut model = LinearConfig::new(20, 10).init(&device);
    /// let config = BlendedConfig::new(100).with_layers(Layers::at("weight").with_nodes(3));
    /// let mut optimizer = config.init(&model)?;
    /// for _ in 0..100 {
    ///     let loss = (model.forward(Tensor::<2>::ones([1, 20], &device)) - 3.0).square().mean();
    ///     let gradients = GradientsParams::from_grads(loss.backward(), &model);
    ///     model = optimizer.step(0.01, model, gradients);
    /// }
    /// assert_eq!(summary(&model, config.layers())?[0].empty_nodes, 7);
    /// # Ok::<(), sparsewolf::Error>(())
    /// ```
    pub fn with_nodes(self, nodes: usize) -> Self {
        Self { constraint: Constraint::GroupL1, budget: Some(Budget::Nodes(nodes)), ..self }
    }

    /// Puts each layer into a [nuclear ball](Constraint::Nuclear), where the blended method reduces it to this rank.
    ///
    /// The first step truncates the weight to twice that rank. The weight remains a single tensor.
    pub fn with_rank(self, rank: usize) -> Self {
        Self { constraint: Constraint::Nuclear, budget: Some(Budget::Rank(rank)), ..self }
    }

    /// The axis of the weight tensor that runs over the nodes. The default follows burn's layers:
    /// 1 for matrices and transposed convolutions, and 0 otherwise.
    pub fn with_node_axis(self, axis: usize) -> Self {
        Self { node_axis: Some(axis), ..self }
    }

    pub(super) fn matches(&self, id: ParamId, path: &str) -> bool {
        match &self.selector {
            Selector::Group(group) => group.matches(&id, Some(path)),
            Selector::Path(pattern) => {
                let mut names = path.split('.');
                pattern.split('.').all(|wanted| names.next().is_some_and(|name| wanted == "*" || wanted == name))
            }
        }
    }

    pub(super) fn pattern(&self) -> String {
        match &self.selector {
            Selector::Path(pattern) => pattern.clone(),
            Selector::Group(group) => format!("{group:?}"),
        }
    }

    /// Every setting except the selector, for comparison.
    pub(super) fn settings(&self) -> impl PartialEq + use<> {
        let set = match &self.constraint {
            Constraint::EachNode(set) => format!("each node in {:p}", *set),
            Constraint::WholeLayer(set) => format!("the layer in {:p}", *set),
            built_in => format!("{built_in:?}"),
        };
        (set, self.radius(), self.node_radii.clone(), self.sparsity, self.node_axis, self.budget)
    }

    pub(super) fn axis_for(&self, rank: usize) -> usize {
        self.node_axis.unwrap_or(usize::from(rank == 2))
    }

    pub(super) fn radius(&self) -> f32 {
        self.radius.unwrap_or(default_radius(self.budget) as f32)
    }

    /// Infinite for an unconstrained node.
    pub(super) fn radius_of(&self, node: usize) -> f32 {
        self.node_radii.as_ref().map_or(self.radius(), |radii| radii[node].unwrap_or(f32::INFINITY))
    }

    #[cfg(feature = "wgpu")]
    pub(super) fn radii(&self, nodes: usize) -> crate::gpu::face_step::Radii {
        use crate::gpu::face_step::Radii;
        if self.has_node_radii() {
            Radii::Each((0..nodes).map(|node| self.radius_of(node)).collect())
        } else {
            Radii::All(self.radius())
        }
    }

    pub(super) fn has_node_radii(&self) -> bool {
        self.node_radii.is_some()
    }

    pub(super) fn blocks(&self, nodes: usize, fan_in: usize) -> Blocks {
        let set = |radius: Option<f32>| radius.map(|radius| self.constraint.set(radius, fan_in));
        let radii = self.node_radii.clone().unwrap_or_else(|| vec![Some(self.radius())]);
        let len = if self.constraint.is_per_node() { fan_in } else { nodes * fan_in };
        Blocks { len, sets: radii.into_iter().map(set).collect() }
    }

    pub(super) fn check(&self) -> Result<()> {
        let name = self.pattern();
        let in_layers = |problem| Error::setting(format!("`{name}`: {problem}"));
        POSITIVE.check("the radius", &self.radius).map_err(in_layers)?;
        POSITIVE.check("a radius", &self.node_radii).map_err(in_layers)?;
        SPARSITIES.check("the sparsity", &self.sparsity).map_err(in_layers)?;
        SPARSITIES.check("the start sparsity", &self.start_sparsity).map_err(in_layers)?;
        require!(self.budget.map(Budget::count) != Some(0), "`{name}`: the nodes or the rank must be at least 1");
        require!(
            !matches!(self.constraint, Constraint::KSparse(0)),
            "`{name}`: a k-sparse polytope needs k of at least 1"
        );
        require!(
            self.node_radii.is_none() || self.constraint.is_per_node(),
            "`{name}`: this constraint covers the whole layer, so it takes one radius and not one per node"
        );
        Ok(())
    }

    pub(super) fn check_nodes(&self, path: &str, nodes: usize) -> Result<()> {
        let radii = self.node_radii.as_ref().map_or(nodes, Vec::len);
        require!(radii == nodes, "`{path}` has {nodes} nodes, but {radii} radii were given; give one for each");
        Ok(())
    }
}
