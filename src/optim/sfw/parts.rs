//! The parts of a module that each have their own `L`.

use burn::module::{Module, ModuleVisitor, Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use crate::Result;
use crate::fw::vector::wide_dot;
use crate::nn::{Floats, Scalar, dot, has_kernels, is_flex};
use crate::optim::precision::{widened, with_dtype};
use crate::optim::walk::{WeightParam, WeightParams};

/// A constrained weight, or all free parameters.
pub(super) struct Part {
    pub name: String,
    /// `None` for the free parameters.
    pub weight: Option<ParamId>,
    params: Vec<ParamId>,
}

impl Part {
    /// Groups the parameters that have a gradient into parts.
    pub fn all(model: &impl Module, weights: &WeightParams, gradients: &GradientsParams) -> Vec<Self> {
        let mut sorter = Sorter { weights, gradients, parts: Vec::new() };
        model.visit(&mut sorter);
        sorter.parts
    }

    /// This part's gradients, multiplied by the one-element `factor` if given.
    pub fn gradients(&self, model: &impl Module, all: &GradientsParams, factor: Option<Tensor<1>>) -> GradientsParams {
        let mut picker = Picker { part: self, all, factor, picked: GradientsParams::new() };
        model.visit(&mut picker);
        picker.picked
    }

    /// The first-order prediction of the decrease in the loss from `before` to `after`.
    pub fn predicted_decrease<M: Module>(&self, before: &M, after: &M, gradients: &GradientsParams) -> Result<f64> {
        let [before, after] = [before, after].map(|model| self.params_in(model, gradients));
        if is_on_gpu(&before) {
            // In `f32`, the difference of two sums would be lost in rounding.
            let decrease = |(before, after): (FlatParam, FlatParam)| dot(before.gradient, before.values - after.values);
            return Scalar::sum_of(Tensor::cat(before.into_iter().zip(after).map(decrease).collect(), 0)).read();
        }
        let term = |param: FlatParam| wide_dot(&Floats::of(param.gradient), &Floats::of(param.values));
        let [before, after] = [before, after].map(|params| params.into_iter().map(term).sum::<f64>());
        Ok(before - after)
    }

    pub fn squared_gradient_norm(&self, model: &impl Module, gradients: &GradientsParams) -> Scalar {
        let params = self.params_in(model, gradients);
        if is_on_gpu(&params) {
            let squares = params.into_iter().map(|param| dot(param.gradient.clone(), param.gradient));
            return Scalar::sum_of(squares.reduce(Tensor::add).expect("a part has a member"));
        }
        let gradients = params.into_iter().map(|param| Floats::of(param.gradient));
        Scalar::Known(gradients.map(|gradient| wide_dot(&gradient, &gradient)).sum())
    }

    fn params_in(&self, model: &impl Module, gradients: &GradientsParams) -> Vec<FlatParam> {
        let mut lister = Lister { part: self, gradients, params: Vec::new() };
        model.visit(&mut lister);
        lister.params
    }

    fn gradient_of<const D: usize>(&self, id: ParamId, gradients: &GradientsParams) -> Option<Tensor<D>> {
        gradients.get(id).filter(|_| self.params.contains(&id))
    }
}

struct Sorter<'a> {
    weights: &'a WeightParams,
    gradients: &'a GradientsParams,
    parts: Vec<Part>,
}

impl ModuleVisitor for Sorter<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if self.gradients.get::<D>(param.id).is_none() {
            return;
        }
        let selected = self.weights.by_id(param.id).and_then(WeightParam::selected);
        let name = selected.as_ref().map_or("free parameters", |selected| &selected.weight.path);
        match self.parts.iter_mut().find(|part| part.name == name) {
            Some(part) => part.params.push(param.id),
            None => {
                self.parts.push(Part { name: name.into(), weight: selected.map(|_| param.id), params: vec![param.id] })
            }
        }
    }
}

struct Picker<'a> {
    part: &'a Part,
    all: &'a GradientsParams,
    factor: Option<Tensor<1>>,
    picked: GradientsParams,
}

impl ModuleVisitor for Picker<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.part.gradient_of::<D>(param.id, self.all) {
            let scaled = match self.factor.clone() {
                Some(factor) => with_dtype(factor, gradient.dtype()).unsqueeze() * gradient,
                None => gradient,
            };
            self.picked.register(param.id, scaled);
        }
    }
}

struct FlatParam {
    values: Tensor<1>,
    gradient: Tensor<1>,
}

/// Whether all `params` are on the same GPU.
fn is_on_gpu(params: &[FlatParam]) -> bool {
    let device = params[0].gradient.device();
    has_kernels(&device) && !is_flex(&device) && params.iter().all(|param| param.gradient.device() == device)
}

struct Lister<'a> {
    part: &'a Part,
    gradients: &'a GradientsParams,
    params: Vec<FlatParam>,
}

impl ModuleVisitor for Lister<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.part.gradient_of::<D>(param.id, self.gradients) {
            let flat = |tensor: Tensor<D>| widened(tensor.without_autodiff()).flatten(0, D - 1);
            self.params.push(FlatParam { values: flat(param.val()), gradient: flat(gradient) });
        }
    }
}
