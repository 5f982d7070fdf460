use burn::config::Config;
use burn::module::{Module, Param, ParamId};
use burn::nn::Linear;
use burn::tensor::{Device, Distribution, Tensor, TensorData};

use super::Activations;
use super::affine::sparse_affine;
use super::floats::{Floats, is_flex};
use super::sparse_weight::SparseWeight;
use super::tiles::Tiles;
use crate::fw::rewire::edge_budget;
use crate::fw::start::random_edges;
use crate::kernel::affine::Affine;
use crate::kernel::layout::transpose;
use crate::kernel::{Csr, Isa, Shape, Window};
use crate::random::{Purpose, generator};

/// Settings for a [`SparseLinear`] with random edges.
#[derive(Config, Debug)]
pub struct SparseLinearConfig {
    /// The size of the input's last axis.
    d_input: usize,
    /// The size of the output's last axis.
    d_output: usize,
    /// The share of the weights that start as zero. The layer never holds more edges than it starts with.
    #[config(default = 0.95)]
    sparsity: f64,
    /// Whether to add a bias.
    #[config(default = true)]
    bias: bool,
    /// Seeds the edges and their weights. Without it, the device's generator does.
    seed: Option<u64>,
}

impl SparseLinearConfig {
    /// A layer whose edges are spread evenly over its nodes and use every input.
    ///
    /// # Panics
    /// If a size is zero, or the sparsity is not between 0 and 1.
    pub fn init(&self, device: &Device) -> SparseLinear {
        let Self { d_input, d_output, sparsity, .. } = *self;
        assert!(d_input > 0 && d_output > 0, "a layer needs at least one input and one output");
        assert!((0.0..=1.0).contains(&sparsity), "sparsity is a share between 0 and 1, not {sparsity}");
        let seed = self.seed.unwrap_or_else(|| {
            let draws = Floats::of(Tensor::<1>::random([2], Distribution::Default, device));
            u64::from(draws[0].to_bits()) << 32 | u64::from(draws[1].to_bits())
        });
        let edges = edge_budget(d_input * d_output, sparsity);
        let rows = random_edges(d_output, d_input, edges, &mut generator(seed, Purpose::Weights, 0));
        let bias = self.bias.then(|| Param::from_tensor(Tensor::zeros([d_output], device)));
        SparseLinear { weight: SparseWeight::new(Csr::from_rows(d_input, rows), 0, ParamId::new(), device), bias }
    }
}

/// A linear layer whose time and memory follow its non-zeros, in both passes.
///
/// Any burn optimizer trains the edges it has; [`Blended`](crate::optim::Blended) also rewires
/// them. It runs in `f32` on the flex backend. For another, use [`to_linear`](Self::to_linear).
///
/// ```
/// use burn::prelude::*;
/// use sparsewolf::nn::{SparseLinear, SparseLinearConfig};
///
/// let device = Device::flex();
/// let layer = SparseLinearConfig::new(100, 20).with_sparsity(0.9).init(&device);
/// assert_eq!(layer.edges(), 200);
/// assert_eq!(layer.forward(Tensor::<3>::ones([4, 7, 100], &device)).dims(), [4, 7, 20]);
/// assert_eq!(SparseLinear::from_linear(&layer.to_linear()).edges(), 200);
/// ```
#[derive(Module, Debug)]
pub struct SparseLinear {
    weight: SparseWeight,
    bias: Option<Param<Tensor<1>>>,
}

impl SparseLinear {
    /// Applies the layer along the last axis.
    ///
    /// # Panics
    /// If that axis is not `d_input` long, or the input is not on the flex backend.
    pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        let (support, mut dims, device) = (self.weight.support(), input.dims(), input.device());
        assert!(is_flex(&device), "SparseLinear runs on Device::flex(); for {device:?} use to_linear()");
        let width = std::mem::replace(&mut dims[D - 1], support.nodes());
        assert_eq!(width, support.fan_in(), "the input's last axis must be as long as the layer's d_input");
        let rows: usize = dims[..D - 1].iter().product();
        if rows == 0 {
            return Tensor::zeros(dims, &device);
        }
        let shape = Shape::flat(width);
        let layer = Affine { window: Window::linear(shape, support.nodes()), relu: false, isa: Isa::current() };
        let tiles = Tiles::from_rows(input.reshape([rows, width]), shape);
        let bias = self.bias.as_ref().map(Param::val);
        sparse_affine(layer, Activations::Tiles(tiles), &self.weight, bias).into_rows().reshape(dims)
    }

    /// The number of weights that the layer stores.
    pub fn edges(&self) -> usize {
        self.weight.support().edges()
    }

    /// The same function as `linear`, from its non-zeros.
    pub fn from_linear(linear: &Linear) -> Self {
        let weight = linear.weight.val();
        let (device, [inputs, _]) = (weight.device(), weight.dims());
        let matrix = Csr::from_dense(&Floats::of(weight.transpose()), inputs);
        Self { weight: SparseWeight::new(matrix, 0, ParamId::new(), &device), bias: linear.bias.clone() }
    }

    /// The same function as a dense layer.
    pub fn to_linear(&self) -> Linear {
        let (inputs, nodes) = (self.weight.support().fan_in(), self.weight.support().nodes());
        let data = TensorData::new(transpose(&self.weight.to_csr().to_dense(), inputs), [inputs, nodes]);
        Linear { weight: Param::from_data(data, &self.weight.values().device()), bias: self.bias.clone() }
    }
}
