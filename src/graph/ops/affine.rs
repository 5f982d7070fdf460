//! Linear layers and convolutions. A linear layer is a convolution whose window covers its input.

use rand::RngExt;

use super::{OnnxAttribute, OnnxOperator, Rank, sliding_window, window_attributes};
use crate::graph::{LayerTensors, Parameters, Weights};
use crate::kernel::affine::Affine;
use crate::kernel::pool::Pool;
use crate::kernel::sliced::{SLICED_UP_TO, Sliced, dense_on_row};
use crate::kernel::{Buffer, Csr, Isa, Shape, SparseRows, Stencil, Window};
use crate::random::Generator;
use crate::spec::LayerSpec;

#[derive(Clone, Copy, Debug)]
pub struct AffineOp {
    /// Before the padding.
    pub input: Shape,
    pub padding: usize,
    /// It slides over the input after the padding.
    pub window: Window,
    pub is_linear: bool,
    pub has_bias: bool,
    pub relu: bool,
    /// The next layer, if the kernel runs it too.
    pub pool: Option<Pool>,
}

impl AffineOp {
    pub(super) fn linear(spec: &LayerSpec, input: Shape, nodes: usize) -> Self {
        Self {
            input,
            padding: 0,
            window: Window::linear(input, nodes),
            is_linear: true,
            has_bias: spec.bias.unwrap_or(true),
            relu: spec.has_relu(),
            pool: None,
        }
    }

    pub(super) fn conv(spec: &LayerSpec, input: Shape, nodes: usize) -> Result<Self, String> {
        let window = sliding_window(spec, input, nodes)?;
        Ok(Self { padding: spec.padding(), window, is_linear: false, ..Self::linear(spec, input, nodes) })
    }

    pub fn kernel(&self) -> Affine {
        Affine { window: self.window, padding: self.padding, relu: self.relu, pool: self.pool, isa: Isa::current() }
    }

    /// As PyTorch and ONNX have it.
    pub fn weight_shape(&self) -> Vec<usize> {
        let Window { nodes, extent: [height, width], .. } = self.window;
        if self.is_linear { vec![nodes, self.input.size()] } else { vec![nodes, self.input.channels, height, width] }
    }

    pub(super) fn start(&self, with_edges: bool, random: &mut Generator) -> Parameters {
        let nodes = self.window.nodes;
        let fan_in = self.window.fan_in();
        let bound = (fan_in as f32).sqrt().recip();
        let mut draw = |count| (0..count).map(|_| random.random_range(-bound..bound)).collect::<Vec<f32>>();

        let bias = self.has_bias.then(|| draw(nodes));
        let weights = if with_edges {
            Weights::dense(draw(nodes * fan_in), fan_in)
        } else {
            Weights::Sparse(Csr::from_rows(fan_in, (0..nodes).map(|_| [])))
        };
        Parameters { weights: Some(weights), bias, ..Parameters::default() }
    }

    pub(super) fn read(&self, tensors: LayerTensors) -> Result<Parameters, String> {
        let weights = tensors.weights(&self.weight_shape())?;
        let bias = self.has_bias.then(|| tensors.vector("bias", self.window.nodes)).transpose()?;
        Ok(Parameters { weights: Some(weights), bias, ..Parameters::default() })
    }

    pub(super) fn onnx(&self) -> OnnxOperator {
        if self.is_linear {
            let attributes = vec![("transB", OnnxAttribute::Integer(1))];
            return OnnxOperator { name: "Gemm", attributes, rank: Some(Rank::Flat) };
        }
        let mut attributes = window_attributes(self.window);
        attributes.push(("pads", OnnxAttribute::Integers(vec![self.padding; 4])));
        OnnxOperator { name: "Conv", attributes, rank: Some(Rank::Image) }
    }

    pub fn prepare(&self, parameters: &Parameters) -> PreparedAffine {
        let [sliced_on_tiles_up_to, sliced_on_rows_up_to] = SLICED_UP_TO;
        let weights = parameters.weights.clone().expect("an affine layer has weights");
        let bias = parameters.bias.clone();
        let density = weights.density();

        let dense_above = if self.is_linear { sliced_on_rows_up_to } else { self.kernel().crossover().forward };
        let weights = if density > dense_above { weights.into_dense() } else { Weights::Sparse(weights.into_csr()) };
        let order = match &weights {
            _ if self.is_linear && density <= sliced_on_tiles_up_to => {
                EdgeOrder::Sliced(Sliced::new(&weights.to_csr(), bias.as_deref(), self.window))
            }
            Weights::Sparse(csr) if self.kernel().is_stencil() => {
                EdgeOrder::Stencil(Stencil::for_forward(self.window, &csr.support, &csr.values))
            }
            _ => EdgeOrder::AsStored,
        };
        PreparedAffine { op: *self, weights, order, bias }
    }
}

/// The layer for inference, with its weights in the forms that run fastest at their density.
#[derive(Clone, Debug)]
pub struct PreparedAffine {
    op: AffineOp,
    weights: Weights,
    order: EdgeOrder,
    bias: Option<Vec<f32>>,
}

#[derive(Clone, Debug)]
enum EdgeOrder {
    AsStored,
    /// For a linear layer that is sparse enough.
    Sliced(Sliced),
    Stencil(Stencil),
}

impl PreparedAffine {
    pub fn on_tiles(&self, input: &[f32]) -> Buffer {
        let bias = self.bias.as_deref();
        match &self.order {
            EdgeOrder::AsStored => self.op.kernel().forward(self.weights.view(), bias, input).values,
            EdgeOrder::Sliced(sliced) => sliced.on_tiles(input, self.op.relu),
            EdgeOrder::Stencil(stencil) => self.op.kernel().forward_by(stencil, bias, input).values,
        }
    }

    /// For a linear layer.
    pub fn on_sparse_rows(&self, input: &SparseRows) -> Buffer {
        input.forward(self.op.kernel(), self.weights.view(), self.bias.as_deref())
    }

    /// Whether [`on_row`](Self::on_row) takes an image with its channel last, as a tile has it.
    pub fn reads_channel_last(&self) -> bool {
        matches!(self.weights, Weights::Sparse(_))
    }

    /// A linear layer on one row, without its activation. It allocates nothing.
    pub fn on_row(&self, input: &[f32], output: &mut [f32]) {
        match (&self.weights, &self.order) {
            (Weights::Dense { values, .. }, _) => {
                dense_on_row(values, input, output);
                for (output, bias) in output.iter_mut().zip(self.bias.iter().flatten()) {
                    *output += bias;
                }
            }
            (_, EdgeOrder::Sliced(sliced)) => sliced.on_row(input, output),
            _ => unreachable!("a sparse linear layer is sliced"),
        }
    }
}
