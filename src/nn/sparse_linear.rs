use burn::config::Config;
use burn::module::{Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param};
use burn::nn::Linear;
use burn::tensor::{DType, Device, Distribution, Tensor, TensorData};

use super::affine::affine;
use super::floats::{Floats, has_kernels};
use super::sparse_weight::SparseWeight;
use super::tiles::Tiles;
use super::{LayerInput, slot_count};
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
    /// The fraction of the weights that start as zero. The layer never holds more edges than it starts with.
    #[config(default = "crate::spec::DEFAULT_SPARSITY")]
    sparsity: f64,
    /// Whether to add a bias.
    #[config(default = true)]
    bias: bool,
    /// The seed for the edges and their weights. Without a seed, the device's generator is used.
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
        assert!((0.0..=1.0).contains(&sparsity), "sparsity is a fraction between 0 and 1, not {sparsity}");
        let seed = self.seed.unwrap_or_else(|| draw_seed(device));
        let edges = edge_budget(d_input * d_output, sparsity);
        let rows = random_edges(d_output, d_input, edges, &mut generator(seed, Purpose::Weights, 0));
        let bias = self.bias.then(|| Param::from_tensor(Tensor::zeros([d_output], device)));
        let weight = SparseWeight::new(Csr::from_rows(d_input, rows), device);
        SparseLinear { weight, bias }
    }
}

pub(super) fn require_kernels(device: &Device, layer: &str, conversion: &str) {
    assert!(
        has_kernels(device),
        "{layer} runs on Device::flex(), and with sparsewolf's `wgpu` feature on a GPU; for {device:?} use {conversion}"
    );
}

fn draw_seed(device: &Device) -> u64 {
    let draws = Floats::of(Tensor::<1>::random([2], Distribution::Default, device));
    u64::from(draws[0].to_bits()) << 32 | u64::from(draws[1].to_bits())
}

/// A linear layer whose time and memory scale with its non-zeros, in the forward and backward passes.
///
/// Any burn optimizer trains the existing edges; [`Blended`](crate::optim::Blended) also rewires them.
/// The layer runs in `f32` on the flex backend, and on a GPU with this crate's `wgpu` feature.
/// For another backend, use [`to_linear`](Self::to_linear).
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
#[derive(Clone, Debug)]
pub struct SparseLinear {
    pub(super) weight: SparseWeight,
    bias: Option<Param<Tensor<1>>>,
}

impl SparseLinear {
    /// Applies the layer along the last axis.
    ///
    /// # Panics
    /// If that axis is not `d_input` long, or the layer does not run on the input's device.
    pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        let support = self.weight.support();
        let device = input.device();
        require_kernels(&device, "SparseLinear", "to_linear()");
        let mut dims = input.dims();
        let width = std::mem::replace(&mut dims[D - 1], support.nodes());
        assert_eq!(width, support.fan_in(), "the input's last axis must be as long as the layer's d_input");
        let rows: usize = dims[..D - 1].iter().product();
        if rows == 0 {
            return Tensor::zeros(dims, &device);
        }
        let window = Window::linear(Shape::flat(width), support.nodes());
        self.convolve(window, 0, input.reshape([rows, width]), window.input).reshape(dims)
    }

    /// Applies the layer at every position of `window`, on rows of `shape`.
    pub(super) fn convolve(&self, window: Window, padding: usize, input: Tensor<2>, shape: Shape) -> Tensor<2> {
        let values = self.weight.matrix.values.val();
        let pattern = Some(self.weight.matrix.pattern.clone());
        let bias = self.bias.as_ref().map(Param::val);
        #[cfg(feature = "wgpu")]
        if super::gpu_of(&input.device()).is_some() {
            let kernel = crate::gpu::Affine::new(window, padding, None);
            return super::Columns::from_rows(input).affine(kernel, values, pattern, bias).into_rows();
        }
        let kernel = Affine { window, padding, relu: false, pool: None, may_round: false, isa: Isa::current() };
        affine(kernel, LayerInput::Tiles(Tiles::from_rows(input, shape)), values, pattern, bias).into_rows()
    }

    /// The number of weights that the layer stores.
    pub fn edges(&self) -> usize {
        self.weight.support().edges()
    }

    /// Builds an equivalent `f32` layer from the non-zeros of `linear`.
    ///
    /// With a bias, its record loads into any layer of the same shape. Without a bias, the edge counts must match too.
    pub fn from_linear(linear: &Linear) -> Self {
        Self::from_rows(linear.weight.val().transpose(), linear.bias.as_ref())
    }

    /// `weights` has one row per node.
    pub(super) fn from_rows(weights: Tensor<2>, bias: Option<&Param<Tensor<1>>>) -> Self {
        let device = weights.device();
        let [_, fan_in] = weights.dims();
        let weight = SparseWeight::new(Csr::from_dense(&Floats::of(weights), fan_in), &device);
        let in_f32 = |bias: Tensor<1>| bias.clone().cast(DType::F32).detach().set_require_grad(bias.is_require_grad());
        let mut bias = bias.map(|bias| bias.clone().map(in_f32));
        if let Some(bias) = &mut bias {
            bias.id = slot_count::id_with_count(&weight);
        }
        Self { weight, bias }
    }

    /// Converts to an equivalent dense layer.
    pub fn to_linear(&self) -> Linear {
        let inputs = self.weight.support().fan_in();
        let nodes = self.weight.support().nodes();
        let data = TensorData::new(transpose(&self.weight.matrix.to_csr().to_dense(), inputs), [inputs, nodes]);
        Linear { weight: Param::from_data(data, &self.weight.matrix.values.val().device()), bias: self.bias.clone() }
    }
}

const NAME: &str = "Struct:SparseLinear";

/// Not derived, because the id of the bias decides how the weight is loaded. See `slot_count`.
impl Module for SparseLinear {
    fn visit<V: ModuleVisitor>(&self, visitor: &mut V) {
        visitor.enter_module("bias", NAME);
        self.bias.visit(visitor);
        visitor.exit_module("bias", NAME);
        visitor.enter_module("weight", NAME);
        self.weight.visit(visitor);
        visitor.exit_module("weight", NAME);
    }

    fn map<M: ModuleMapper>(mut self, mapper: &mut M) -> Self {
        let id_before = self.bias.as_ref().map(|bias| bias.id);
        mapper.enter_module("bias", NAME);
        self.bias = Module::map(self.bias, mapper);
        mapper.exit_module("bias", NAME);
        // Only loading a record changes an id.
        let loaded_id = self.bias.as_ref().map(|bias| bias.id).filter(|&id| Some(id) != id_before);
        let slots = loaded_id.and_then(|id| slot_count::count_in_id(id, &self.weight));
        self.weight = self.weight.with_slots(slots);
        mapper.enter_module("weight", NAME);
        self.weight = self.weight.map(mapper);
        mapper.exit_module("weight", NAME);
        self
    }

    fn collect_devices(&self, devices: Devices) -> Devices {
        self.bias.collect_devices(self.weight.collect_devices(devices))
    }

    fn fork(self, device: &Device) -> Self {
        Self { weight: self.weight.fork(device), bias: self.bias.fork(device) }
    }

    fn to_device(self, device: &Device) -> Self {
        Self { weight: self.weight.to_device(device), bias: self.bias.to_device(device) }
    }

    fn train(self) -> Self {
        Self { weight: self.weight.train(), bias: self.bias.train() }
    }

    fn valid(&self) -> Self {
        Self { weight: self.weight.valid(), bias: self.bias.valid() }
    }

    fn materialize(self) -> Self {
        Self { weight: self.weight.materialize(), bias: self.bias.materialize() }
    }
}

impl ModuleDisplayDefault for SparseLinear {
    fn content(&self, content: Content) -> Option<Content> {
        content.set_top_level_type("SparseLinear").add("weight", &self.weight).add("bias", &self.bias).optional()
    }

    fn num_params(&self) -> usize {
        Module::num_params(self)
    }
}

impl ModuleDisplay for SparseLinear {}

impl std::fmt::Display for SparseLinear {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.format(Default::default()))
    }
}
