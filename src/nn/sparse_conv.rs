//! A sparse convolution: a [`SparseLinear`] applied at every position of an image.

use burn::config::Config;
use burn::module::{Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param};
use burn::nn::PaddingConfig2d;
use burn::nn::conv::Conv2d;
use burn::tensor::{Device, Tensor};

use super::slot_count::CountTensor;
use super::sparse_linear::require_kernels;
use super::{SparseLinear, SparseLinearConfig};
use crate::Result;
use crate::error::require;
use crate::kernel::{Shape, Window};

/// Settings for a [`SparseConv2d`] with random edges. They follow burn's `Conv2dConfig`.
#[derive(Config, Debug)]
pub struct SparseConv2dConfig {
    /// The channels of the input and of the output.
    channels: [usize; 2],
    /// The height and width of a filter.
    kernel_size: [usize; 2],
    /// The vertical and horizontal strides, which must be equal.
    #[config(default = "[1, 1]")]
    stride: [usize; 2],
    /// The zero padding around the input.
    #[config(default = "PaddingConfig2d::Valid")]
    padding: PaddingConfig2d,
    /// The fraction of the weights that start as zero. The layer never holds more edges than it starts with.
    #[config(default = "crate::spec::DEFAULT_SPARSITY")]
    sparsity: f64,
    /// Whether to add a bias.
    #[config(default = true)]
    bias: bool,
    /// The seed for the edges and their weights. Without a seed, the device's generator is used.
    seed: Option<u64>,
}

impl SparseConv2dConfig {
    /// A layer whose edges are spread evenly over its filters.
    ///
    /// # Panics
    /// If a size or the stride is zero, the strides differ, or the sparsity is not between 0 and 1.
    pub fn init(&self, device: &Device) -> SparseConv2d {
        let [down, across] = self.stride;
        assert!(down == across && down > 0, "the two strides must be equal and at least 1, not {down} and {across}");
        let [channels, filters] = self.channels;
        let [height, width] = self.kernel_size;
        let filters = SparseLinearConfig::new(channels * height * width, filters)
            .with_sparsity(self.sparsity)
            .with_bias(self.bias)
            .with_seed(self.seed);
        SparseConv2d {
            filters: filters.init(device),
            kernel_size: self.kernel_size,
            stride: down,
            padding: self.padding.clone(),
        }
    }
}

/// A 2D convolution whose time and memory scale with its non-zeros, in the forward and backward passes.
///
/// Any burn optimizer trains the existing edges; [`Blended`](crate::optim::Blended) also rewires them, treating each
/// filter as a node. The layer runs in `f32` on the flex backend, sixteen images at a time, and on a GPU with this
/// crate's `wgpu` feature. For another backend, use [`to_conv2d`](Self::to_conv2d).
/// A record loads into any layer of the same shape.
///
/// ```
/// use burn::nn::PaddingConfig2d;
/// use burn::prelude::*;
/// use sparsewolf::nn::{SparseConv2d, SparseConv2dConfig};
///
/// let device = Device::flex();
/// let config = SparseConv2dConfig::new([10, 20], [3, 3]).with_padding(PaddingConfig2d::Same);
/// let layer = config.with_sparsity(0.9).init(&device);
/// assert_eq!(layer.edges(), 180);
/// assert_eq!(layer.forward(Tensor::ones([4, 10, 8, 8], &device)).dims(), [4, 20, 8, 8]);
/// assert_eq!(SparseConv2d::from_conv2d(&layer.to_conv2d())?.edges(), 180);
/// # Ok::<(), sparsewolf::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseConv2d {
    filters: SparseLinear,
    kernel_size: [usize; 2],
    stride: usize,
    padding: PaddingConfig2d,
}

impl SparseConv2d {
    /// Applies the convolution. The input and the output are `[batch, channels, height, width]`.
    ///
    /// # Panics
    /// If the channel count is wrong, a filter exceeds the padded image, or the input's device is unsupported.
    pub fn forward(&self, input: Tensor<4>) -> Tensor<4> {
        let device = input.device();
        require_kernels(&device, "SparseConv2d", "to_conv2d()");
        let [rows, channels, height, width] = input.dims();
        let [filters, own_channels, filter_height, filter_width] = self.weight_shape();
        assert_eq!(channels, own_channels, "the input must have as many channels as the layer reads");

        let [top, left, bottom, right] = self.margins(height, width);
        let padded = Shape { channels, height: top + height + bottom, width: left + width + right };
        assert!(filter_height <= padded.height && filter_width <= padded.width, "a filter is larger than the image");
        let window = Window { input: padded, extent: self.kernel_size, stride: self.stride, nodes: filters };
        let output_dims = [rows, filters, window.output().height, window.output().width];
        if rows == 0 {
            return Tensor::zeros(output_dims, &device);
        }

        // The kernels pad all sides equally, so burn adds the uneven remainder.
        let even = top.min(left).min(bottom).min(right);
        let rest = [(top - even, bottom - even), (left - even, right - even)];
        let input = if rest == [(0, 0); 2] { input } else { input.pad(rest, 0.0) };
        let [_, _, height, width] = input.dims();
        self.filters.convolve(window, even, input.flatten(1, 3), Shape { channels, height, width }).reshape(output_dims)
    }

    /// The padding at the top, left, bottom and right.
    fn margins(&self, height: usize, width: usize) -> [usize; 4] {
        match self.padding {
            PaddingConfig2d::Valid => [0; 4],
            PaddingConfig2d::Explicit(top, left, bottom, right) => [top, left, bottom, right],
            PaddingConfig2d::Same => {
                let missing = |length: usize, filter: usize| {
                    let last_corner = length.saturating_sub(1) / self.stride * self.stride;
                    (last_corner + filter).saturating_sub(length)
                };
                let rows = missing(height, self.kernel_size[0]);
                let columns = missing(width, self.kernel_size[1]);
                [rows / 2, columns / 2, rows.div_ceil(2), columns.div_ceil(2)]
            }
        }
    }

    fn weight_shape(&self) -> [usize; 4] {
        let support = self.filters.weight.support();
        let [height, width] = self.kernel_size;
        [support.nodes(), support.fan_in() / (height * width), height, width]
    }

    fn slot_count(&self) -> CountTensor {
        let [filters, channels, height, width] = self.weight_shape();
        CountTensor::new(format!("slots_of_{filters}x{channels}x{height}x{width}"), &self.filters.weight)
    }

    /// The number of weights that the layer stores.
    pub fn edges(&self) -> usize {
        self.filters.edges()
    }

    /// Builds an equivalent `f32` layer from the non-zeros of `conv`. Fails on groups, dilation or unequal strides.
    pub fn from_conv2d(conv: &Conv2d) -> Result<Self> {
        let Conv2d { stride: [down, across], dilation, groups, .. } = *conv;
        require!(
            groups == 1 && dilation == [1, 1] && down == across,
            "a SparseConv2d has one group, no dilation and equal strides, and this layer has {groups}, {dilation:?} and {:?}; keep it as a Conv2d",
            conv.stride
        );
        let filters = SparseLinear::from_rows(conv.weight.val().flatten(1, 3), conv.bias.as_ref());
        Ok(Self { filters, kernel_size: conv.kernel_size, stride: down, padding: conv.padding.clone() })
    }

    /// Converts to an equivalent dense layer.
    pub fn to_conv2d(&self) -> Conv2d {
        let linear = self.filters.to_linear();
        let weight = linear.weight.val().detach().transpose().reshape(self.weight_shape());
        Conv2d {
            weight: Param::from_data(weight.to_data(), &weight.device()),
            bias: linear.bias,
            stride: [self.stride; 2],
            kernel_size: self.kernel_size,
            dilation: [1, 1],
            groups: 1,
            padding: self.padding.clone(),
        }
    }
}

/// Not derived, so that the slot count comes first and the parameters have the same paths as in a `Conv2d`.
impl Module for SparseConv2d {
    fn visit<V: ModuleVisitor>(&self, visitor: &mut V) {
        self.slot_count().visit(visitor);
        self.filters.visit(visitor);
    }

    fn map<M: ModuleMapper>(mut self, mapper: &mut M) -> Self {
        let slots = self.slot_count().map(mapper);
        self.filters.weight = self.filters.weight.with_slots(slots);
        Self { filters: self.filters.map(mapper), ..self }
    }

    fn collect_devices(&self, devices: Devices) -> Devices {
        self.filters.collect_devices(devices)
    }

    fn fork(self, device: &Device) -> Self {
        Self { filters: self.filters.fork(device), ..self }
    }

    fn to_device(self, device: &Device) -> Self {
        Self { filters: self.filters.to_device(device), ..self }
    }

    fn train(self) -> Self {
        Self { filters: self.filters.train(), ..self }
    }

    fn valid(&self) -> Self {
        Self { filters: self.filters.valid(), padding: self.padding.clone(), ..*self }
    }

    fn materialize(self) -> Self {
        Self { filters: self.filters.materialize(), ..self }
    }
}

impl ModuleDisplayDefault for SparseConv2d {
    fn content(&self, content: Content) -> Option<Content> {
        content
            .set_top_level_type("SparseConv2d")
            .add_debug_attribute("shape", &self.weight_shape())
            .add("edges", &self.edges())
            .add("stride", &self.stride)
            .add_debug_attribute("padding", &self.padding)
            .optional()
    }

    fn num_params(&self) -> usize {
        Module::num_params(self)
    }
}

impl ModuleDisplay for SparseConv2d {}

impl std::fmt::Display for SparseConv2d {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.format(Default::default()))
    }
}
