//! Linear layers and convolutions. A linear layer is a convolution whose window covers its input.

use rand::RngExt;

use super::{OnnxAttribute, OnnxOperator, Rank, sliding_window, window_attributes};
use crate::graph::{LayerTensors, Parameters, Weights};
use crate::kernel::affine::Affine;
use crate::kernel::planar::PlanarConv;
use crate::kernel::pool::Pool;
use crate::kernel::sliced::{DenseSlices, SLICED_ON_ROWS_UP_TO, SLICED_ON_TILES_UP_TO, Sliced};
use crate::kernel::{Buffer, Csr, FixedStencil, Isa, Shape, SparseRows, Window};
use crate::random::Generator;
use crate::spec::{Activation, LayerSpec};

#[derive(Clone, Copy, Debug)]
pub struct AffineOp {
    /// The input's shape without padding.
    pub input: Shape,
    pub padding: usize,
    /// Slides over the padded input.
    pub window: Window,
    pub is_linear: bool,
    pub has_bias: bool,
    pub relu: bool,
    /// The following max pool, if it is fused into this layer's kernel.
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
        Affine {
            window: self.window,
            padding: self.padding,
            relu: self.relu,
            pool: self.pool,
            may_round: false,
            isa: Isa::current(),
        }
    }

    #[cfg(feature = "wgpu")]
    pub fn on_gpu(&self, activation: Option<Activation>) -> crate::gpu::Affine {
        match self.is_linear {
            true => crate::gpu::Affine::linear(self.input.size(), self.window.nodes, activation),
            false => crate::gpu::Affine::new(self.window, self.padding, activation),
        }
    }

    /// The weights' shape in PyTorch and ONNX.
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
        let weights = parameters.weights.clone().expect("an affine layer has weights");
        let bias = parameters.bias.clone();
        let sparse_up_to = if self.is_linear { SLICED_ON_TILES_UP_TO } else { self.kernel().crossover().forward };
        if weights.density() > sparse_up_to {
            return PreparedAffine { op: *self, weights: weights.into_dense(), laid_out: None, bias };
        }
        let csr = weights.into_csr();
        let laid_out = match self.is_linear {
            true => Some(LaidOut::Sliced(Sliced::new(&csr, bias.as_deref(), self.input))),
            false => FixedStencil::new(self.kernel(), &csr).map(LaidOut::Stencil),
        };
        PreparedAffine { op: *self, weights: Weights::Sparse(csr), laid_out, bias }
    }

    pub fn prepare_for_rows(&self, parameters: &Parameters, threads: usize) -> RowAffine {
        let weights = parameters.weights.as_ref().expect("an affine layer has weights");
        let bias = parameters.bias.as_deref();
        let relu = self.relu;
        if !self.is_linear {
            RowAffine::Conv(PlanarConv::new(self.kernel(), &weights.to_csr(), bias, threads))
        } else if weights.density() <= SLICED_ON_ROWS_UP_TO {
            RowAffine::Sparse { layer: Sliced::new(&weights.to_csr(), bias, Shape::flat(self.input.size())), relu }
        } else {
            RowAffine::Dense { layer: DenseSlices::new(&weights.to_dense(), weights.fan_in(), bias), relu }
        }
    }
}

/// The layer prepared for batches, with its weights in the format that is fastest at their density.
#[derive(Clone, Debug)]
pub struct PreparedAffine {
    op: AffineOp,
    weights: Weights,
    laid_out: Option<LaidOut>,
    bias: Option<Vec<f32>>,
}

/// Sparse weights, reordered for a specialised kernel.
#[derive(Clone, Debug)]
enum LaidOut {
    Sliced(Sliced),
    Stencil(FixedStencil),
}

impl PreparedAffine {
    pub fn on_tiles(&self, input: &[f32], rows: usize) -> Buffer {
        match &self.laid_out {
            Some(LaidOut::Sliced(sliced)) => sliced.on_tiles(input, rows, self.op.relu),
            Some(LaidOut::Stencil(stencil)) => stencil.on_tiles(input, self.bias.as_deref()),
            None => self.op.kernel().forward(self.weights.view(), self.bias.as_deref(), input).values,
        }
    }

    /// Only for linear layers.
    pub fn on_sparse_rows(&self, input: &SparseRows) -> Buffer {
        input.forward(self.op.kernel(), self.weights.view(), self.bias.as_deref())
    }
}

/// The layer prepared for single rows, which are stored channel first.
#[derive(Clone, Debug)]
pub enum RowAffine {
    Conv(PlanarConv),
    Sparse { layer: Sliced, relu: bool },
    Dense { layer: DenseSlices, relu: bool },
}

impl RowAffine {
    pub fn scratch_len(&self) -> usize {
        if let Self::Conv(conv) = self { conv.scratch_len() } else { 0 }
    }

    pub fn run(&self, input: &[f32], output: &mut [f32], scratch: &mut [f32]) {
        match self {
            Self::Conv(conv) => conv.run(input, output, scratch),
            Self::Sparse { layer, .. } => layer.on_row(input, output),
            Self::Dense { layer, .. } => layer.on_row(input, output),
        }
        if let Self::Sparse { relu: true, .. } | Self::Dense { relu: true, .. } = self {
            Activation::Relu.apply(output);
        }
    }
}
