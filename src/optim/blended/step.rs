//! One step of the blended method on one weight tensor.

use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};

use super::on_device::OnDevice;
use super::structured::{Structure, Target};
use crate::Result;
use crate::fw::blended::{Rate, step_on_face, step_with_node_moment};
#[cfg(feature = "wgpu")]
use crate::gpu::{self, Buffer};
use crate::kernel::Isa;
use crate::nn::{Pattern, is_flex};
use crate::optim::Layers;
use crate::optim::node_rows::NodeRows;
use crate::optim::rewiring::{Edges, LayerOptimizer, Node, Rewiring, Rule, Scaling};
use crate::spec::Budget;

/// The blended method for one weight tensor. See [`BlendedConfig`](super::BlendedConfig).
#[derive(Clone, Debug)]
pub struct Blended {
    pub(super) rewiring: Rewiring,
    pub(super) rate_ratio: f64,
}

/// The state of [`Blended`] for one layer: the support, the moments and the position in the schedule.
#[derive(Clone, Debug)]
pub struct BlendedState(State);

#[derive(Clone, Debug)]
enum State {
    Edges(Store),
    Structure(Structure),
}

#[derive(Clone, Debug)]
enum Store {
    /// One moment for each edge.
    Listed(Edges),
    /// One moment for each weight of a dense layer, on the layer's device.
    Masked(Box<OnDevice>),
}

impl Store {
    fn into_edges(self) -> Edges {
        match self {
            Self::Listed(edges) => edges,
            Self::Masked(state) => state.into_edges(),
        }
    }

    /// The number of steps taken, and the initial number of edges.
    fn progress(&self) -> (usize, usize) {
        match self {
            Self::Listed(edges) => (edges.step, edges.start),
            Self::Masked(state) => (state.step, state.start),
        }
    }
}

struct FaceStep<'a> {
    layers: &'a Layers,
    rate: Rate,
    is_pooled: bool,
}

impl Rule for FaceStep<'_> {
    fn scaling(&self) -> Scaling {
        if self.is_pooled { Scaling::Pooled } else { Scaling::Node }
    }

    fn update(&self, Node { index, weights, momentum, second_moment, gradient }: Node) {
        let radius = self.layers.radius_of(index);
        if self.is_pooled {
            Isa::current().vectorise(
                #[inline(always)]
                || step_on_face(weights, momentum, second_moment, gradient, radius, self.rate),
            );
        } else {
            step_with_node_moment(weights, momentum, &mut second_moment[0], gradient, radius, self.rate);
        }
    }

    #[cfg(feature = "wgpu")]
    fn update_on_gpu(&self, edges: &gpu::Edges, weights: &mut Buffer, moments: [&mut Buffer; 2], gradient: &Buffer) {
        let radii = self.layers.radii(edges.support().nodes());
        gpu::face_step::step(edges, weights, moments, gradient, &radii, self.rate);
    }
}

impl FaceStep<'_> {
    fn on_device<const D: usize>(&self, tensor: Tensor<D>, gradient: Tensor<D>, store: Store) -> (Tensor<D>, Store) {
        let rows = NodeRows::of(&tensor, self.layers.axis_for(D));
        let mut state = match store {
            Store::Masked(state) => state,
            Store::Listed(edges) => Box::new(OnDevice::new(&edges, rows.column(|node| self.layers.radius_of(node)))),
        };
        let weights = state.step(rows.to_matrix(tensor), rows.to_matrix(gradient), self.rate);
        (rows.tensor_from_matrix(weights), Store::Masked(state))
    }
}

impl Blended {
    /// For a layer that reads sparse rows, a round scores all inputs, since few of them have a gradient.
    pub(crate) fn for_sparse_rows(mut self, reads_sparse_rows: bool) -> Self {
        self.rewiring.oracle.screens = !reads_sparse_rows;
        self
    }

    /// With `stay_on_device`, only the first step and the oracle rounds of a dense layer go through the host.
    pub(in crate::optim) fn advance<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<BlendedState>,
        stay_on_device: bool,
    ) -> (Tensor<D>, BlendedState) {
        let (store, structure) = match state {
            Some(BlendedState(State::Edges(store))) => (Some(store), None),
            Some(BlendedState(State::Structure(structure))) => (None, Some(structure)),
            None => (None, None),
        };
        let (tensor, state) = match self.rewiring.layers.budget {
            Some(budget) => self.on_structure(budget, lr, tensor, gradient, structure),
            None => self.on_edges(lr, tensor, gradient, store, stay_on_device),
        };
        (tensor, BlendedState(state))
    }

    fn on_structure<const D: usize>(
        &self,
        budget: Budget,
        lr: LearningRate,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        structure: Option<Structure>,
    ) -> (Tensor<D>, State) {
        let Rewiring { layers, oracle } = &self.rewiring;
        let rows = NodeRows::of(&tensor, layers.axis_for(D));
        let target = Target { budget, radius: layers.radius(), fan_in: rows.fan_in() };
        let mut weights = rows.to_host(tensor);
        let mut structure = structure.unwrap_or_else(|| Structure::new(target, &weights));
        let rate = Rate::new(lr * self.rate_ratio, structure.step + 1);
        structure.advance(target, oracle.schedule, rate, weights.make_mut(), &rows.to_host(gradient));
        (rows.tensor_from_host(weights), State::Structure(structure))
    }

    fn on_edges<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        store: Option<Store>,
        stay_on_device: bool,
    ) -> (Tensor<D>, State) {
        let (taken, start) = store.as_ref().map_or((0, 0), Store::progress);
        let rule = self.rule(lr, store.as_ref());
        let has_round = || self.rewiring.round(taken + 1, start, tensor.shape().num_elements()).is_some();
        let (tensor, store) = match store {
            Some(store) if stay_on_device && rule.is_pooled && !has_round() => rule.on_device(tensor, gradient, store),
            store => {
                let (tensor, edges) = self.rewiring.step(&rule, tensor, gradient, store.map(Store::into_edges));
                (tensor, Store::Listed(edges))
            }
        };
        (tensor, State::Edges(store))
    }

    fn rule(&self, lr: LearningRate, store: Option<&Store>) -> FaceStep<'_> {
        let (taken, _) = store.map_or((0, 0), Store::progress);
        let is_pooled = !matches!(store, Some(Store::Listed(Edges { is_pooled: false, .. })));
        FaceStep { layers: &self.rewiring.layers, rate: Rate::new(lr * self.rate_ratio, taken + 1), is_pooled }
    }
}

impl LayerOptimizer for Blended {
    type State = BlendedState;

    fn step_dense(
        &self,
        lr: LearningRate,
        weights: Tensor<2>,
        gradient: Tensor<2>,
        state: Option<BlendedState>,
    ) -> (Tensor<2>, BlendedState) {
        let stay_on_device = !is_flex(&weights.device());
        self.advance(lr, weights, gradient, state, stay_on_device)
    }

    fn step_sparse(
        &self,
        lr: LearningRate,
        pattern: &mut Pattern,
        values: Tensor<1>,
        gradient: Tensor<1>,
        state: Option<BlendedState>,
    ) -> Result<(Tensor<1>, BlendedState)> {
        let store = state.and_then(|state| if let State::Edges(store) = state.0 { Some(store) } else { None });
        let rule = self.rule(lr, store.as_ref());
        let (values, edges) =
            self.rewiring.step_sparse(&rule, pattern, values, gradient, store.map(Store::into_edges))?;
        Ok((values, BlendedState(State::Edges(Store::Listed(edges)))))
    }
}

impl Optimizer for Blended {
    type State<const D: usize> = BlendedState;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<BlendedState>,
    ) -> (Tensor<D>, Option<BlendedState>) {
        let is_dense = Pattern::of(&tensor).is_none();
        let stay_on_device = is_dense && !is_flex(&tensor.device());
        let (tensor, state) = self.advance(lr, tensor, grad, state, stay_on_device);
        (tensor, Some(state))
    }

    fn to_device<const D: usize>(state: BlendedState, device: &Device) -> BlendedState {
        BlendedState(match state.0 {
            State::Edges(Store::Masked(state)) if state.device() != *device => {
                State::Edges(Store::Listed(state.into_edges()))
            }
            state => state,
        })
    }
}

impl RecordState for BlendedState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        match &self.0 {
            State::Edges(store) => store.clone().into_edges().state_flatten(prefix, out),
            State::Structure(structure) => structure.state_flatten(prefix, out),
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let edges = Edges::state_unflatten(prefix, source, device).map(|edges| State::Edges(Store::Listed(edges)));
        edges.or_else(|| Structure::state_unflatten(prefix, source, device).map(State::Structure)).map(Self)
    }
}
