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
    members: Vec<ParamId>,
}

impl Part {
    /// Of the parameters that have a gradient.
    pub fn all(model: &impl Module, weights: &WeightParams, gradients: &GradientsParams) -> Vec<Self> {
        let mut sorter = Sorter { weights, gradients, parts: Vec::new() };
        model.visit(&mut sorter);
        sorter.parts
    }

    /// Its share of the gradients, times a `factor` of one element if there is one.
    pub fn gradients(&self, model: &impl Module, all: &GradientsParams, factor: Option<Tensor<1>>) -> GradientsParams {
        let mut picker = Picker { part: self, all, factor, picked: GradientsParams::new() };
        model.visit(&mut picker);
        picker.picked
    }

    /// The fall in the loss from `before` to `after`, to the first order.
    pub fn promised_fall<M: Module>(&self, before: &M, after: &M, gradients: &GradientsParams) -> Result<f64> {
        let [before, after] = [before, after].map(|model| self.members_in(model, gradients));
        if is_on_gpu(&before) {
            // In `f32`, the difference of two sums would be lost in their rounding.
            let fall = |(before, after): (Member, Member)| dot(before.gradient, before.values - after.values);
            return Scalar::sum_of(Tensor::cat(before.into_iter().zip(after).map(fall).collect(), 0)).read();
        }
        let term = |member: Member| wide_dot(&Floats::of(member.gradient), &Floats::of(member.values));
        let [before, after] = [before, after].map(|members| members.into_iter().map(term).sum::<f64>());
        Ok(before - after)
    }

    pub fn squared_gradient_norm(&self, model: &impl Module, gradients: &GradientsParams) -> Scalar {
        let members = self.members_in(model, gradients);
        if is_on_gpu(&members) {
            let squares = members.into_iter().map(|member| dot(member.gradient.clone(), member.gradient));
            return Scalar::sum_of(squares.reduce(Tensor::add).expect("a part has a member"));
        }
        let gradients = members.into_iter().map(|member| Floats::of(member.gradient));
        Scalar::Known(gradients.map(|gradient| wide_dot(&gradient, &gradient)).sum())
    }

    fn members_in(&self, model: &impl Module, gradients: &GradientsParams) -> Vec<Member> {
        let mut lister = Lister { part: self, gradients, members: Vec::new() };
        model.visit(&mut lister);
        lister.members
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

/// A parameter, flattened.
struct Member {
    values: Tensor<1>,
    gradient: Tensor<1>,
}

/// Whether all are on the same one.
fn is_on_gpu(members: &[Member]) -> bool {
    let device = members[0].gradient.device();
    has_kernels(&device) && !is_flex(&device) && members.iter().all(|member| member.gradient.device() == device)
}

struct Lister<'a> {
    part: &'a Part,
    gradients: &'a GradientsParams,
    members: Vec<Member>,
}

impl ModuleVisitor for Lister<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.part.gradient_of::<D>(param.id, self.gradients) {
            let flat = |tensor: Tensor<D>| widened(tensor.without_autodiff()).flatten(0, D - 1);
            self.members.push(Member { values: flat(param.val()), gradient: flat(gradient) });
        }
    }
}
