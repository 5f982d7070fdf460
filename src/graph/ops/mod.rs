//! The ops, one per file: their shapes, initial weights, tensors and inference.

mod add;
mod affine;
mod batch_norm;
mod pool;
mod window_influence;

use std::fmt::Debug;
use std::sync::Arc;

pub use affine::{AffineOp, PreparedAffine, RowAffine};
pub use batch_norm::{BatchNormOp, PreparedBatchNorm};

use self::add::AddOp;
use self::pool::PoolOp;
pub(super) use self::window_influence::through_window;
use super::{LayerTensors, Parameters};
use crate::kernel::pool::Pool;
use crate::kernel::{Buffer, Shape, Window};
use crate::random::Generator;
use crate::spec::{Kind, LayerSpec, MAX_VALUES};

#[derive(Clone, Debug)]
pub enum Op {
    Affine(AffineOp),
    BatchNorm(BatchNormOp),
    Weightless(Arc<dyn Weightless>),
}

/// An op with its parameters, ready for inference. Each executor has its own form `A` for a layer with weights.
#[derive(Clone, Debug)]
pub enum Prepared<A> {
    Affine(Box<A>),
    BatchNorm(PreparedBatchNorm),
    Weightless(Arc<dyn Weightless>),
}

/// An op without parameters: all that training, prediction, the report and the exports need from it.
///
/// Each output channel must depend only on the same channel of the inputs. Operands and results are whole tiles in the
/// `kernel` module's layout, unless a method says otherwise.
pub trait Weightless: Debug + Send + Sync {
    fn output(&self) -> Shape;

    fn forward(&self, inputs: &[&[f32]]) -> Buffer;

    /// The gradient of each input, given the gradient `delta` of `output`.
    fn backward(&self, inputs: &[&[f32]], output: &[f32], delta: &[f32]) -> Vec<Buffer>;

    /// [`forward`](Self::forward) on one row, channel first, without allocating. `input(n)` is the `n`th operand.
    fn on_row<'a>(&self, input: &dyn Fn(usize) -> &'a [f32], output: &mut [f32]);

    #[cfg(feature = "wgpu")]
    fn on_gpu(&self) -> crate::gpu::Weightless;

    /// Whether `forward`, `backward` and `on_row` apply the layer's ReLU themselves.
    fn applies_relu(&self) -> bool {
        false
    }

    /// The kernel, if this op is a max pool. A preceding convolution can fuse it.
    fn as_max_pool(&self) -> Option<Pool> {
        None
    }

    /// For integers and C: the window that is summed over all operands, and the weight of each value under it.
    /// A max pool is applied after that sum.
    fn as_weighted_sum(&self) -> (Window, f32);

    /// Whether a constant channel comes out as the same constant, so that the channel can be removed.
    fn keeps_constant_channels(&self) -> bool {
        false
    }

    /// The importance of each input value, given the importance of each output value. Both are channel first.
    fn influence(&self, after: &[f32]) -> Vec<f32>;

    fn onnx(&self) -> OnnxOperator;
}

/// An op's ONNX operator. Its operands are the layer's inputs, followed by the layer's tensors.
pub struct OnnxOperator {
    pub name: &'static str,
    pub attributes: Vec<(&'static str, OnnxAttribute)>,
    /// The rank that its inputs must have. `None` if either will do.
    pub rank: Option<Rank>,
}

pub enum OnnxAttribute {
    Float(f32),
    Integer(i64),
    Integers(Vec<usize>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rank {
    /// `[batch, values]`
    Flat,
    /// `[batch, channels, height, width]`
    Image,
}

impl Op {
    /// `outputs` is the width of a layer whose spec sets none, except that a whitening layer gets all its filters.
    pub(super) fn new(spec: &LayerSpec, input: Shape, outputs: usize) -> Result<Self, String> {
        let nodes =
            spec.outputs.unwrap_or(if spec.whitens() { spec.whitening_filters(input.channels) } else { outputs });
        let op = match spec.kind {
            Kind::Linear => Self::Affine(AffineOp::linear(spec, input, nodes)),
            Kind::Conv => Self::Affine(AffineOp::conv(spec, input, nodes)?),
            Kind::BatchNorm => Self::BatchNorm(BatchNormOp::new(spec, input)),
            Kind::MaxPool | Kind::AvgPool => Self::Weightless(Arc::new(PoolOp::sliding(spec, input)?)),
            Kind::GlobalMaxPool | Kind::GlobalAvgPool => Self::Weightless(Arc::new(PoolOp::global(spec, input))),
            Kind::Add => Self::Weightless(Arc::new(AddOp::new(spec, input))),
        };
        let output = op.output();
        if output.size() > MAX_VALUES {
            return Err(format!("its output of {output} is past the limit of {MAX_VALUES} values; make it narrower"));
        }
        Ok(op)
    }

    pub(super) fn output(&self) -> Shape {
        match self {
            Self::Affine(op) => op.window.output(),
            Self::BatchNorm(op) => op.shape,
            Self::Weightless(op) => op.output(),
        }
    }

    pub(super) fn applies_relu(&self) -> bool {
        match self {
            Self::Affine(op) => op.relu,
            Self::BatchNorm(op) => op.relu,
            Self::Weightless(op) => op.applies_relu(),
        }
    }

    /// PyTorch's default initialisation. Unless `with_edges`, the layer has no edges, for a sparse start to add.
    pub fn start(&self, with_edges: bool, random: &mut Generator) -> Parameters {
        match self {
            Self::Affine(op) => op.start(with_edges, random),
            Self::BatchNorm(op) => op.start(),
            Self::Weightless(_) => Parameters::default(),
        }
    }

    /// Reads the parameters from a file, checking every shape and index.
    pub fn read(&self, tensors: LayerTensors) -> Result<Parameters, String> {
        match self {
            Self::Affine(op) => op.read(tensors),
            Self::BatchNorm(op) => op.read(tensors),
            Self::Weightless(_) => Ok(Parameters::default()),
        }
    }

    pub fn prepare<A>(&self, parameters: &Parameters, affine: impl FnOnce(&AffineOp) -> A) -> Prepared<A> {
        match self {
            Self::Affine(op) => Prepared::Affine(affine(op).into()),
            Self::BatchNorm(op) => Prepared::BatchNorm(op.prepare(parameters)),
            Self::Weightless(op) => Prepared::Weightless(op.clone()),
        }
    }

    pub fn onnx(&self) -> OnnxOperator {
        match self {
            Self::Affine(op) => op.onnx(),
            Self::BatchNorm(op) => op.onnx(),
            Self::Weightless(op) => op.onnx(),
        }
    }
}

/// The square window of a convolution or a pool, over the padded `input`.
fn sliding_window(spec: &LayerSpec, input: Shape, nodes: usize) -> Result<Window, String> {
    let side = spec.side();
    // The padding is smaller than the side, so the first test keeps the second from overflowing.
    if side > MAX_VALUES || input.padded(spec.padding()).size() > MAX_VALUES {
        return Err(format!("its window or padded input is past the limit of {MAX_VALUES} values"));
    }
    let padded = input.padded(spec.padding());
    if side > padded.height.min(padded.width) {
        let Shape { channels, height, width } = input;
        return Err(format!(
            "its {side}x{side} window does not fit its input of {channels}x{height}x{width}; use a smaller window, fewer pools before it, or larger images"
        ));
    }
    Ok(Window { input: padded, extent: [side; 2], stride: spec.stride(), nodes })
}

fn window_attributes(window: Window) -> Vec<(&'static str, OnnxAttribute)> {
    vec![
        ("kernel_shape", OnnxAttribute::Integers(window.extent.into())),
        ("strides", OnnxAttribute::Integers(vec![window.stride; 2])),
    ]
}
