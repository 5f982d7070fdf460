//! The parts of a module that each have their own `L`.

use burn::module::{Module, ModuleVisitor, Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use crate::fw::vector::wide_dot;
use crate::nn::Floats;
use crate::optim::walk::{WeightParam, WeightParams};

/// A constrained weight, or all free parameters.
pub(super) struct Part {
    pub name: String,
    /// `None` for the free parameters.
    pub weight: Option<ParamId>,
    members: Vec<ParamId>,
}

impl Part {
    /// Of the parameters that have a gradient.
    pub fn all(model: &impl Module, weights: &WeightParams, gradients: &GradientsParams) -> Vec<Self> {
        let mut sorter = Sorter { weights, gradients, parts: Vec::new() };
        model.visit(&mut sorter);
        sorter.parts
    }

    /// Its share of the gradients.
    pub fn gradients(&self, model: &impl Module, all: &GradientsParams) -> GradientsParams {
        let mut picker = Picker { part: self, all, picked: GradientsParams::new() };
        model.visit(&mut picker);
        picker.picked
    }

    /// `gradient · x` over its parameters. The loss changes as this does, to the first order.
    pub fn linear_loss(&self, model: &impl Module, gradients: &GradientsParams) -> f64 {
        self.sum(model, gradients, wide_dot)
    }

    pub fn gradient_norm(&self, model: &impl Module, gradients: &GradientsParams) -> f64 {
        self.sum(model, gradients, |gradient, _| wide_dot(gradient, gradient)).sqrt()
    }

    fn sum(&self, model: &impl Module, gradients: &GradientsParams, term: Term) -> f64 {
        let mut adder = Adder { part: self, gradients, term, sum: 0.0 };
        model.visit(&mut adder);
        adder.sum
    }

    fn gradient_of<const D: usize>(&self, id: ParamId, gradients: &GradientsParams) -> Option<Tensor<D>> {
        gradients.get(id).filter(|_| self.members.contains(&id))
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
            Some(part) => part.members.push(param.id),
            None => {
                self.parts.push(Part { name: name.into(), weight: selected.map(|_| param.id), members: vec![param.id] })
            }
        }
    }
}

struct Picker<'a> {
    part: &'a Part,
    all: &'a GradientsParams,
    picked: GradientsParams,
}

impl ModuleVisitor for Picker<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.part.gradient_of::<D>(param.id, self.all) {
            self.picked.register(param.id, gradient);
        }
    }
}

/// Of a parameter's gradient and its values.
type Term = fn(&[f32], &[f32]) -> f64;

struct Adder<'a> {
    part: &'a Part,
    gradients: &'a GradientsParams,
    term: Term,
    sum: f64,
}

impl ModuleVisitor for Adder<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.part.gradient_of::<D>(param.id, self.gradients) {
            self.sum += (self.term)(&Floats::of(gradient), &Floats::of(param.val()));
        }
    }
}
