//! One `ModuleOptimizer` in which each selected weight has its own optimizer.
//!
//! burn's groups do this too, but `with_grad_clipping` affects only the first group. So the first group
//! handles every weight that can be identified by its shape, since an optimizer sees nothing else.

use burn::grad_clipping::GradientClipping;
use burn::module::ParamGroup;
use burn::optim::{LearningRate, ModuleOptimizer, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};

use super::Layers;
use super::walk::{Form, Selected, WeightParam, WeightParams};
use crate::Result;

impl WeightParams {
    /// Gives each selected weight the optimizer that `build` makes for it, and all other parameters `free`.
    pub fn optimizer<F: Optimizer, O: Optimizer>(
        &self,
        free: F,
        clipping: Option<GradientClipping>,
        build: impl Fn(Selected) -> Result<O>,
    ) -> Result<ModuleOptimizer> {
        let (known_by_form, others): (Vec<_>, Vec<_>) =
            self.built(build)?.into_iter().partition(|(weight, _)| self.is_known_by_form(weight));
        let routes = known_by_form.into_iter().map(|(weight, optimizer)| (weight.form.clone(), optimizer)).collect();
        Ok(with_groups(Router { free, routes }.into(), others, clipping))
    }

    /// As [`optimizer`](Self::optimizer), for a `free` that already has groups. Its clipping is the default for all.
    pub fn optimizer_beside<O: Optimizer>(
        &self,
        free: ModuleOptimizer,
        clipping: Option<GradientClipping>,
        build: impl Fn(Selected) -> Result<O>,
    ) -> Result<ModuleOptimizer> {
        let clipping = clipping.or(free.grad_clipping().cloned());
        Ok(with_groups(free, self.built(build)?, clipping))
    }

    fn built<O>(&self, build: impl Fn(Selected) -> Result<O>) -> Result<Vec<(&WeightParam, O)>> {
        self.require_selection()?;
        self.selected().map(|selected| Ok((selected.weight, build(selected)?))).collect()
    }

    /// Whether all weights of the same [`Form`] have the same settings as `weight`.
    fn is_known_by_form(&self, weight: &WeightParam) -> bool {
        let settings = |weight: &WeightParam| weight.layers.as_ref().map(Layers::settings);
        self.iter().filter(|other| other.form == weight.form).all(|other| settings(other) == settings(weight))
    }
}

fn with_groups<O: Optimizer>(
    mut whole: ModuleOptimizer,
    groups: Vec<(&WeightParam, O)>,
    clipping: Option<GradientClipping>,
) -> ModuleOptimizer {
    for (weight, optimizer) in groups {
        // By path, because loading a record changes the ids.
        whole = whole.with_group(ParamGroup::from_path(&weight.path), optimizer, clipping.clone());
    }
    match clipping {
        Some(clipping) => whole.with_grad_clipping(clipping),
        None => whole,
    }
}

#[derive(Clone)]
struct Router<F, O> {
    free: F,
    routes: Vec<(Form, O)>,
}

#[derive(Clone)]
enum RoutedState<F, O> {
    Free(F),
    Selected(O),
}

impl<F: Optimizer, O: Optimizer> Optimizer for Router<F, O> {
    type State<const D: usize> = RoutedState<F::State<D>, O::State<D>>;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<Self::State<D>>,
    ) -> (Tensor<D>, Option<Self::State<D>>) {
        let (free_state, selected_state) = match state {
            Some(RoutedState::Free(state)) => (Some(state), None),
            Some(RoutedState::Selected(state)) => (None, Some(state)),
            None => (None, None),
        };
        let form = Form::of(&tensor);
        match self.routes.iter().find(|(known, _)| *known == form) {
            Some((_, optimizer)) => {
                let (tensor, state) = optimizer.step(lr, tensor, grad, selected_state);
                (tensor, state.map(RoutedState::Selected))
            }
            None => {
                let (tensor, state) = self.free.step(lr, tensor, grad, free_state);
                (tensor, state.map(RoutedState::Free))
            }
        }
    }

    fn to_device<const D: usize>(state: Self::State<D>, device: &Device) -> Self::State<D> {
        match state {
            RoutedState::Free(state) => RoutedState::Free(F::to_device::<D>(state, device)),
            RoutedState::Selected(state) => RoutedState::Selected(O::to_device::<D>(state, device)),
        }
    }
}

/// The record is the same as if each weight had a group. Loading detects this crate's states by their fields.
impl<F: RecordState, O: RecordState> RecordState for RoutedState<F, O> {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        match self {
            Self::Free(state) => state.state_flatten(prefix, out),
            Self::Selected(state) => state.state_flatten(prefix, out),
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let selected = O::state_unflatten(prefix, source, device).map(Self::Selected);
        selected.or_else(|| F::state_unflatten(prefix, source, device).map(Self::Free))
    }
}
