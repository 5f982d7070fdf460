//! One step of the blended method on one weight tensor.

use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};

use super::on_device::OnDevice;
use super::structured::{Structure, Target};
use crate::fw::blended::{Rate, step_on_face, step_with_node_moment};
use crate::kernel::Isa;
use crate::nn::is_flex;
use crate::optim::Layers;
use crate::optim::node_rows::NodeRows;
use crate::optim::rewiring::{Edges, Node, Rewiring, Rule, Scaling};
use crate::spec::Budget;

/// The blended method for one weight tensor. See [`BlendedConfig`](super::BlendedConfig).
#[derive(Clone, Debug)]
pub struct Blended {
    pub(super) rewiring: Rewiring,
    pub(super) rate_ratio: f64,
}

/// What [`Blended`] remembers of a layer: its support, its moments and its place in the schedule.
#[derive(Clone, Debug)]
pub struct BlendedState(State);

#[derive(Clone, Debug)]
enum State {
    Edges(Place),
    Structure(Structure),
}

#[derive(Clone, Debug)]
enum Place {
    Host(Edges),
    Device(Box<OnDevice>),
}

impl Place {
    fn into_host(self) -> Edges {
        match self {
            Self::Host(edges) => edges,
            Self::Device(state) => state.into_host(),
        }
    }

    /// The steps taken, and the edges before the first.
    fn progress(&self) -> (usize, usize) {
        match self {
            Self::Host(edges) => (edges.step, edges.start),
            Self::Device(state) => (state.step, state.start),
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
}

impl FaceStep<'_> {
    fn on_device<const D: usize>(&self, tensor: Tensor<D>, gradient: Tensor<D>, place: Place) -> (Tensor<D>, Place) {
        let rows = NodeRows::of(&tensor, self.layers.axis_for(D));
        let mut state = match place {
            Place::Device(state) => state,
            Place::Host(edges) => Box::new(OnDevice::new(&edges, rows.column(|node| self.layers.radius_of(node)))),
        };
        let weights = state.step(rows.to_matrix(tensor), rows.to_matrix(gradient), self.rate);
        (rows.tensor_from_matrix(weights), Place::Device(state))
    }
}

impl Blended {
    /// With `stay_on_device`, only the first step and the oracle rounds go through the host.
    pub(in crate::optim) fn advance<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<BlendedState>,
        stay_on_device: bool,
    ) -> (Tensor<D>, BlendedState) {
        let (place, structure) = match state {
            Some(BlendedState(State::Edges(place))) => (Some(place), None),
            Some(BlendedState(State::Structure(structure))) => (None, Some(structure)),
            None => (None, None),
        };
        let (tensor, state) = match self.rewiring.layers.budget {
            Some(budget) => self.on_structure(budget, lr, tensor, gradient, structure),
            None => self.on_edges(lr, tensor, gradient, place, stay_on_device),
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
        place: Option<Place>,
        stay_on_device: bool,
    ) -> (Tensor<D>, State) {
        let (taken, start) = place.as_ref().map_or((0, 0), Place::progress);
        let is_pooled = !matches!(place, Some(Place::Host(Edges { is_pooled: false, .. })));
        let rule =
            FaceStep { layers: &self.rewiring.layers, rate: Rate::new(lr * self.rate_ratio, taken + 1), is_pooled };
        let has_round = || self.rewiring.round(taken + 1, start, tensor.shape().num_elements()).is_some();
        let (tensor, place) = match place {
            Some(place) if stay_on_device && is_pooled && !has_round() => rule.on_device(tensor, gradient, place),
            place => {
                let (tensor, edges) = self.rewiring.step(&rule, tensor, gradient, place.map(Place::into_host));
                (tensor, Place::Host(edges))
            }
        };
        (tensor, State::Edges(place))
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
        let stay_on_device = !is_flex(&tensor.device());
        let (tensor, state) = self.advance(lr, tensor, grad, state, stay_on_device);
        (tensor, Some(state))
    }

    fn to_device<const D: usize>(state: BlendedState, device: &Device) -> BlendedState {
        BlendedState(match state.0 {
            State::Edges(Place::Device(state)) if state.device() != *device => {
                State::Edges(Place::Host(state.into_host()))
            }
            state => state,
        })
    }
}

impl RecordState for BlendedState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        match &self.0 {
            State::Edges(place) => place.clone().into_host().state_flatten(prefix, out),
            State::Structure(structure) => structure.state_flatten(prefix, out),
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let edges = Edges::state_unflatten(prefix, source, device).map(|edges| State::Edges(Place::Host(edges)));
        edges.or_else(|| Structure::state_unflatten(prefix, source, device).map(State::Structure)).map(Self)
    }
}
