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

/// An op of an input and two parameters. The pullback is told which of the three want a gradient.
pub(crate) fn with_parameters<const D: usize, const W: usize, P>(
    input: Tensor<D>,
    weights: Tensor<W>,
    bias: Tensor<1>,
    forward: impl FnOnce([Floats; 3]) -> (Floats, P) + 'static,
) -> Tensor<D>
where
    P: FnOnce(Floats, [bool; 3]) -> [Option<Floats>; 3] + Send + 'static,
{
    let function: Function<3> = Box::new(|inputs| {
        let (output, pullback) = forward(inputs);
        (output, Box::new(pullback))
    });
    let [input, weights, bias] = [input.into_dispatch(), weights.into_dispatch(), bias.into_dispatch()];
    Tensor::from_dispatch(<Dispatch as HostOps>::ternary(input, weights, bias, function))
}

/// An op of one to three inputs of the same rank, all of which get a gradient.
pub(crate) fn variadic<const D: usize, P>(
    inputs: Vec<Tensor<D>>,
    forward: impl FnOnce(Vec<Floats>) -> (Floats, P) + 'static,
) -> Tensor<D>
where
    P: FnOnce(Floats) -> Vec<Floats> + Send + 'static,
{
    let mut inputs = inputs.into_iter().map(Tensor::into_dispatch);
    let first_four: [_; 4] = std::array::from_fn(|_| inputs.next());
    Tensor::from_dispatch(match first_four {
        [Some(a), None, ..] => <Dispatch as HostOps>::unary(a, with_arity(forward)),
        [Some(a), Some(b), None, _] => <Dispatch as HostOps>::binary(a, b, with_arity(forward)),
        [Some(a), Some(b), Some(c), None] => <Dispatch as HostOps>::ternary(a, b, c, with_arity(forward)),
        _ => unreachable!("an op has one to three inputs"),
    })
}

fn with_arity<const N: usize, P>(forward: impl FnOnce(Vec<Floats>) -> (Floats, P) + 'static) -> Function<N>
where
    P: FnOnce(Floats) -> Vec<Floats> + Send + 'static,
{
    Box::new(|inputs| {
        let (output, pullback) = forward(inputs.into());
        let pullback = |delta, _| {
            let mut gradients = pullback(delta).into_iter();
            std::array::from_fn(|_| gradients.next())
        };
        (output, Box::new(pullback))
    })
}

#[backend_extension(Flex, Autodiff)]
trait HostOps: Backend {
    fn unary(a: FloatTensor<Self>, function: Function<1>) -> FloatTensor<Self>;
    fn binary(a: FloatTensor<Self>, b: FloatTensor<Self>, function: Function<2>) -> FloatTensor<Self>;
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

    fn binary(a: FloatTensor<Self>, b: FloatTensor<Self>, function: Function<2>) -> FloatTensor<Self> {
        function([a, b].map(Floats::from)).0.into_primitive()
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

    fn binary(a: FloatTensor<Self>, b: FloatTensor<Self>, function: Function<2>) -> FloatTensor<Self> {
        record::<C, 2>([a, b], function)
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
