//! Custom autodiff ops from closures over plain floats.
//!
//! This is the one place that speaks burn's backend-extension protocol.

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, Backend, Dispatch, Flex, backend_extension};
use burn::tensor::Tensor;

use super::floats::Floats;

/// Maps the output's gradient to the gradients of the inputs. The flags say which are wanted.
type Pullback<const N: usize> = Box<dyn FnOnce(Floats, [bool; N]) -> [Option<Floats>; N] + Send>;

type Function<const N: usize> = Box<dyn FnOnce([Floats; N]) -> (Floats, Pullback<N>)>;

/// An op of one input. `forward` returns the output, and the map from its gradient to the input's.
pub(crate) fn unary<const D: usize, const E: usize, P>(
    input: Tensor<D>,
    forward: impl FnOnce(Floats) -> (Floats, P) + 'static,
) -> Tensor<E>
where
    P: FnOnce(Floats) -> Floats + Send + 'static,
{
    let function: Function<1> = Box::new(|[input]| {
        let (output, pullback) = forward(input);
        (output, Box::new(|gradient, _| [Some(pullback(gradient))]))
    });
    Tensor::from_dispatch(<Dispatch as HostOps>::unary(input.into_dispatch(), function))
}

/// An op of an input and two parameters. The pullback is told whether the input wants a gradient.
pub(crate) fn with_parameters<const D: usize, const W: usize, P>(
    (input, weights, bias): (Tensor<D>, Tensor<W>, Tensor<1>),
    forward: impl FnOnce([Floats; 3]) -> (Floats, P) + 'static,
) -> Tensor<D>
where
    P: FnOnce(Floats, [bool; 3]) -> [Option<Floats>; 3] + Send + 'static,
{
    let function: Function<3> = Box::new(|inputs| {
        let (output, pullback) = forward(inputs);
        (output, Box::new(pullback))
    });
    let (input, weights, bias) = (input.into_dispatch(), weights.into_dispatch(), bias.into_dispatch());
    Tensor::from_dispatch(<Dispatch as HostOps>::ternary(input, weights, bias, function))
}

#[backend_extension(Flex, Autodiff)]
trait HostOps: Backend {
    fn unary(a: FloatTensor<Self>, function: Function<1>) -> FloatTensor<Self>;
    fn ternary(
        a: FloatTensor<Self>,
        b: FloatTensor<Self>,
        c: FloatTensor<Self>,
        function: Function<3>,
    ) -> FloatTensor<Self>;
}

impl HostOps for Flex {
    fn unary(a: FloatTensor<Self>, function: Function<1>) -> FloatTensor<Self> {
        function([a.into()]).0.into_primitive()
    }

    fn ternary(
        a: FloatTensor<Self>,
        b: FloatTensor<Self>,
        c: FloatTensor<Self>,
        function: Function<3>,
    ) -> FloatTensor<Self> {
        function([a, b, c].map(Floats::from)).0.into_primitive()
    }
}

impl<C: CheckpointStrategy> HostOps for Autodiff<Flex, C> {
    fn unary(a: FloatTensor<Self>, function: Function<1>) -> FloatTensor<Self> {
        record::<C, 1>([a], function)
    }

    fn ternary(
        a: FloatTensor<Self>,
        b: FloatTensor<Self>,
        c: FloatTensor<Self>,
        function: Function<3>,
    ) -> FloatTensor<Self> {
        record::<C, 3>([a, b, c], function)
    }
}

fn record<C: CheckpointStrategy, const N: usize>(
    inputs: [FloatTensor<Autodiff<Flex, C>>; N],
    function: Function<N>,
) -> FloatTensor<Autodiff<Flex, C>> {
    let nodes = inputs.each_ref().map(|input| input.node());
    let (output, pullback) = function(inputs.map(|input| input.into_primitive().into()));
    match Step(pullback).prepare::<C>(nodes).compute_bound().stateful() {
        OpsKind::Tracked(step) => step.finish((), output.into_primitive()),
        OpsKind::UnTracked(step) => step.finish(output.into_primitive()),
    }
}

struct Step<const N: usize>(Pullback<N>);

impl<const N: usize> std::fmt::Debug for Step<N> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("sparsewolf op")
    }
}

impl<const N: usize> Backward<Flex, N> for Step<N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let wanted = ops.parents.each_ref().map(Option::is_some);
        let results = self.0(gradients.consume::<Flex>(&ops.node).into(), wanted);
        for (parent, gradient) in ops.parents.into_iter().zip(results) {
            if let (Some(parent), Some(gradient)) = (parent, gradient) {
                gradients.register::<Flex>(parent.id, gradient.into_primitive());
            }
        }
    }
}
