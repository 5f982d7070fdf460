//! Custom autodiff ops from closures over plain floats, on the host or on a GPU.
//!
//! Only this module uses burn's backend-extension protocol.

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, Backend, Dispatch, DispatchTensor, Flex, backend_extension};
use burn::tensor::Tensor;

use super::Floats;
use super::array::{Array, Bridge};

/// Maps the output's gradient to the gradients of the inputs. The flags say which are wanted.
type Pullback = Box<dyn FnOnce(Array, &[bool]) -> Vec<Option<Array>> + Send>;

type Function = Box<dyn FnOnce(Vec<Array>) -> (Array, Pullback)>;

/// The array type of one device's kernels.
pub(super) trait Values: From<Array> + Into<Array> {}

impl<V: From<Array> + Into<Array>> Values for V {}

/// An op of one to three inputs. `forward` returns the output and its [`Pullback`].
pub(super) fn apply<V: Values, const D: usize, P>(
    inputs: Vec<DispatchTensor>,
    forward: impl FnOnce(Vec<V>) -> (V, P) + 'static,
) -> Tensor<D>
where
    P: FnOnce(V, &[bool]) -> Vec<Option<V>> + Send + 'static,
{
    let function: Function = Box::new(|inputs| {
        let (output, pullback) = forward(inputs.into_iter().map(V::from).collect());
        let pullback: Pullback = Box::new(|delta, wanted| {
            pullback(delta.into(), wanted).into_iter().map(|gradient| gradient.map(V::into)).collect()
        });
        (output.into(), pullback)
    });
    let mut inputs = inputs.into_iter();
    let first_four: [_; 4] = std::array::from_fn(|_| inputs.next());
    Tensor::from_dispatch(match first_four {
        [Some(a), None, ..] => <Dispatch as KernelOps>::unary(a, function),
        [Some(a), Some(b), None, _] => <Dispatch as KernelOps>::binary(a, b, function),
        [Some(a), Some(b), Some(c), None] => <Dispatch as KernelOps>::ternary(a, b, c, function),
        _ => unreachable!("an op has one to three inputs"),
    })
}

pub(super) fn unary<V: Values, const D: usize, const E: usize, P>(
    input: Tensor<D>,
    forward: impl FnOnce(V) -> (V, P) + 'static,
) -> Tensor<E>
where
    P: FnOnce(V) -> V + Send + 'static,
{
    apply(vec![input.into_dispatch()], |mut inputs| {
        let (output, pullback) = forward(inputs.remove(0));
        (output, |delta, _: &[bool]| vec![Some(pullback(delta))])
    })
}

/// An op of an input and two parameters.
pub(super) fn with_parameters<V: Values, const D: usize, const W: usize, P>(
    input: Tensor<D>,
    weights: Tensor<W>,
    bias: Tensor<1>,
    forward: impl FnOnce([V; 3]) -> (V, P) + 'static,
) -> Tensor<D>
where
    P: FnOnce(V, &[bool]) -> [Option<V>; 3] + Send + 'static,
{
    apply(vec![input.into_dispatch(), weights.into_dispatch(), bias.into_dispatch()], |inputs: Vec<V>| {
        let Ok(inputs) = inputs.try_into() else { unreachable!("there are three") };
        let (output, pullback) = forward(inputs);
        (output, |delta, wanted: &[bool]| pullback(delta, wanted).into())
    })
}

/// An op whose inputs have the same rank and all get a gradient.
pub(super) fn variadic<V: Values, const D: usize, P>(
    inputs: Vec<Tensor<D>>,
    forward: impl FnOnce(Vec<V>) -> (V, P) + 'static,
) -> Tensor<D>
where
    P: FnOnce(V) -> Vec<V> + Send + 'static,
{
    apply(inputs.into_iter().map(Tensor::into_dispatch).collect(), |inputs| {
        let (output, pullback) = forward(inputs);
        (output, |delta, _: &[bool]| pullback(delta).into_iter().map(Some).collect())
    })
}

impl Bridge for Flex {
    fn to_array(tensor: FloatTensor<Self>) -> Array {
        Array::Host(tensor.into())
    }

    fn from_array(array: Array) -> FloatTensor<Self> {
        Floats::from(array).into_primitive()
    }
}

#[backend_extension(Flex, Cube: cfg(feature = "wgpu"), Autodiff)]
trait KernelOps: Backend {
    fn unary(a: FloatTensor<Self>, function: Function) -> FloatTensor<Self>;
    fn binary(a: FloatTensor<Self>, b: FloatTensor<Self>, function: Function) -> FloatTensor<Self>;
    fn ternary(
        a: FloatTensor<Self>,
        b: FloatTensor<Self>,
        c: FloatTensor<Self>,
        function: Function,
    ) -> FloatTensor<Self>;
}

/// The implementation of [`KernelOps`], for any number of inputs.
trait Call: Backend {
    fn call<const N: usize>(inputs: [FloatTensor<Self>; N], function: Function) -> FloatTensor<Self>;
}

impl<B: Call> KernelOps for B {
    fn unary(a: FloatTensor<Self>, function: Function) -> FloatTensor<Self> {
        B::call([a], function)
    }

    fn binary(a: FloatTensor<Self>, b: FloatTensor<Self>, function: Function) -> FloatTensor<Self> {
        B::call([a, b], function)
    }

    fn ternary(
        a: FloatTensor<Self>,
        b: FloatTensor<Self>,
        c: FloatTensor<Self>,
        function: Function,
    ) -> FloatTensor<Self> {
        B::call([a, b, c], function)
    }
}

impl<B: Bridge> Call for B {
    fn call<const N: usize>(inputs: [FloatTensor<Self>; N], function: Function) -> FloatTensor<Self> {
        B::from_array(function(inputs.map(B::to_array).into()).0)
    }
}

impl<B: Bridge, C: CheckpointStrategy> Call for Autodiff<B, C> {
    fn call<const N: usize>(inputs: [FloatTensor<Self>; N], function: Function) -> FloatTensor<Self> {
        let nodes = inputs.each_ref().map(|input| input.node());
        let (output, pullback) = function(inputs.map(|input| B::to_array(input.into_primitive())).into());
        match Backward::<B, N>::prepare::<C>(Step(pullback), nodes).compute_bound().stateful() {
            OpsKind::Tracked(step) => step.finish((), B::from_array(output)),
            OpsKind::UnTracked(step) => step.finish(B::from_array(output)),
        }
    }
}

struct Step(Pullback);

impl std::fmt::Debug for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("sparsewolf op")
    }
}

impl<B: Bridge, const N: usize> Backward<B, N> for Step {
    type State = ();

    fn backward(self, ops: Ops<(), N>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let wanted = ops.parents.each_ref().map(Option::is_some);
        let results = self.0(B::to_array(gradients.consume::<B>(&ops.node)), &wanted);
        for (parent, gradient) in ops.parents.into_iter().zip(results) {
            if let (Some(parent), Some(gradient)) = (parent, gradient) {
                gradients.register::<B>(parent.id, B::from_array(gradient));
            }
        }
    }
}
