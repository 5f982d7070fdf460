//! A described network as a burn module, for training.

use burn::module::{Module, Param, ParamId};
use burn::tensor::ops::{AvgPoolOptions, ConvOptions, MaxPoolOptions};
use burn::tensor::{Device, Tensor, TensorData, activation, module};
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::affine::{Input, Operands};
use super::sparse_weight::SparseWeight;
use super::tiles::tiled;
use super::{Floats, Operation, Parameters, Stage, Tiles};
use crate::kernel::norm::{EPSILON, Moments};
use crate::kernel::{Csr, layout};
use crate::random::Generator;
use crate::spec::{Activation, Kind};

/// How a layer holds its weights.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Storage {
    Dense,
    /// Only the edges, with room for at least this many.
    Sparse(usize),
}

/// A minibatch, in the form that its device computes on.
pub(crate) enum Batch {
    /// For our kernels, on the flex backend.
    Host(Input),
    /// `[rows, channels, height, width]`, for burn's ops on any backend.
    Device(Tensor<4>),
}

#[derive(Module, Debug)]
pub(crate) struct Network {
    layers: Vec<Layer>,
}

#[derive(Module, Debug)]
struct Layer {
    /// One row per node.
    dense: Option<Param<Tensor<2>>>,
    sparse: Option<SparseWeight>,
    scale: Option<Param<Tensor<1>>>,
    bias: Option<Param<Tensor<1>>>,
    #[module(skip)]
    running: Option<Moments>,
    #[module(skip)]
    stage: Stage,
}

impl Network {
    pub fn new(stages: &[Stage], parameters: Vec<Parameters>, storage: &[Storage], device: &Device) -> Self {
        let layers = stages.iter().zip(parameters).zip(storage).zip(0..);
        Self {
            layers: layers
                .map(|(((stage, parameters), &storage), index)| Layer::new(index, stage, parameters, storage, device))
                .collect(),
        }
    }

    /// The path under which optimizers find a layer.
    pub fn path(layer: usize) -> String {
        format!("layers.{layer}")
    }

    pub fn parameters(&self) -> Vec<Parameters> {
        self.layers.iter().map(Layer::parameters).collect()
    }

    pub fn storage(&self) -> Vec<Storage> {
        self.layers
            .iter()
            .map(|layer| {
                layer.sparse.as_ref().map_or(Storage::Dense, |sparse| Storage::Sparse(sparse.values().dims()[0]))
            })
            .collect()
    }

    /// The running means and variances of the batch norms.
    pub fn statistics(&mut self) -> impl Iterator<Item = &mut Vec<f32>> {
        self.layers
            .iter_mut()
            .filter_map(|layer| layer.running.as_mut())
            .flat_map(|running| [&mut running.mean, &mut running.variance])
    }

    /// A training pass. `noise(layer, row)` seeds a row's dropout.
    pub fn forward(&mut self, batch: Batch, noise: impl Fn(usize, usize) -> Generator + Sync) -> Tensor<2> {
        let layers = self.layers.iter_mut().enumerate();
        let output = layers.fold(batch, |batch, (index, layer)| layer.forward(batch, |row| noise(index, row)));
        match output {
            Batch::Host(Input::Tiles(tiles)) => tiles.into_rows(),
            Batch::Host(Input::Rows(_)) => unreachable!("a network has at least one layer"),
            Batch::Device(tensor) => tensor.flatten(1, 3),
        }
    }
}

fn parameter<const D: usize>(id: u64, values: Vec<f32>, shape: [usize; D], device: &Device) -> Param<Tensor<D>> {
    Param::initialized(ParamId::from(id), Tensor::from_data(TensorData::new(values, shape), device).require_grad())
}

fn host<const D: usize>(param: &Param<Tensor<D>>) -> Vec<f32> {
    Floats::of(param.val()).to_vec()
}

impl Layer {
    /// The ids follow from the layer's place, so saved optimizer state finds its parameters again.
    fn new(index: u64, stage: &Stage, parameters: Parameters, storage: Storage, device: &Device) -> Self {
        let (nodes, [weight_id, bias_id]) = (stage.output.channels, [2 * index + 1, 2 * index + 2]);
        let vector = |id, values| parameter(id, values, [nodes], device);
        let empty = Self { dense: None, sparse: None, scale: None, bias: None, running: None, stage: stage.clone() };
        match parameters {
            Parameters::None => empty,
            Parameters::Norm { scale, shift, moments } => Self {
                scale: Some(vector(weight_id, scale)),
                bias: Some(vector(bias_id, shift)),
                running: Some(moments),
                ..empty
            },
            Parameters::Affine { weights, bias } => {
                let layer = Self { bias: bias.map(|bias| vector(bias_id, bias)), ..empty };
                match storage {
                    Storage::Dense => Self {
                        dense: Some(parameter(
                            weight_id,
                            weights.to_dense(),
                            [nodes, weights.support.fan_in()],
                            device,
                        )),
                        ..layer
                    },
                    Storage::Sparse(slots) => {
                        Self { sparse: Some(SparseWeight::new(weights, slots, weight_id.into(), device)), ..layer }
                    }
                }
            }
        }
    }

    fn parameters(&self) -> Parameters {
        let dense = self.dense.as_ref().map(|dense| Csr::from_dense(&Floats::of(dense.val()), dense.dims()[1]));
        match (dense.or_else(|| self.sparse.as_ref().map(SparseWeight::matrix)), &self.scale, &self.bias, &self.running)
        {
            (Some(weights), _, bias, _) => Parameters::Affine { weights, bias: bias.as_ref().map(host) },
            (_, Some(scale), Some(shift), Some(moments)) => {
                Parameters::Norm { scale: host(scale), shift: host(shift), moments: moments.clone() }
            }
            _ => Parameters::None,
        }
    }

    fn forward(&mut self, batch: Batch, noise: impl Fn(usize) -> Generator + Sync) -> Batch {
        let (dropout, shape) = (self.stage.layer.dropout.filter(|&rate| rate > 0.0), self.stage.output);
        match batch {
            Batch::Host(input) => {
                let tiles = self.on_kernels(input).map(|x| activate(x, self.stage.separate_activation()));
                let (rows, Some(rate)) = (tiles.rows, dropout) else { return Batch::Host(Input::Tiles(tiles)) };
                let mask = tiled(layout::tile(&dropout_mask(rate, rows, shape.size(), noise), shape), shape, rows);
                Batch::Host(Input::Tiles(tiles.map(|x| x * mask.into_tensor(&Device::flex()))))
            }
            Batch::Device(input) => {
                let x = activate(self.on_burn(input), self.stage.layer.activation);
                let (dims, Some(rate)) = (x.dims(), dropout) else { return Batch::Device(x) };
                let mask = Floats::new(dropout_mask(rate, dims[0], shape.size(), noise), dims).into_tensor(&x.device());
                Batch::Device(x * mask)
            }
        }
    }

    fn on_kernels(&mut self, input: Input) -> Tiles {
        let bias = self.bias.as_ref().map(Param::val);
        match (self.stage.operation, input) {
            (Operation::Affine { window, padding, .. }, mut input) => {
                if let Input::Tiles(tiles) = input {
                    input = Input::Tiles(tiles.pad(padding));
                }
                match &self.sparse {
                    Some(sparse) => Operands::sparse(sparse, bias).apply(self.stage.affine(window), input),
                    None => Operands::dense(value(&self.dense), bias).apply(self.stage.affine(window), input),
                }
            }
            (Operation::Pool(pool), Input::Tiles(tiles)) => tiles.pool(pool),
            (Operation::Norm, Input::Tiles(tiles)) => {
                let moments = tiles.moments();
                self.track(&moments);
                tiles.normalise(moments, value(&self.scale), value(&self.bias), self.stage.fuses_relu())
            }
            (_, Input::Rows(_)) => unreachable!("sparse rows are given to linear layers only"),
        }
    }

    fn on_burn(&mut self, x: Tensor<4>) -> Tensor<4> {
        let (bias, rows, nodes) = (self.bias.as_ref().map(Param::val), x.dims()[0], self.stage.output.channels);
        match self.stage.operation {
            Operation::Affine { .. } if self.stage.layer.kind == Kind::Linear => {
                module::linear(x.flatten::<2>(1, 3), value(&self.dense).transpose(), bias).reshape([rows, nodes, 1, 1])
            }
            Operation::Affine { window, padding, .. } => {
                let weights =
                    value(&self.dense).reshape([nodes, window.input.channels, window.extent[0], window.extent[1]]);
                module::conv2d(x, weights, bias, ConvOptions::new([window.stride; 2], [padding; 2], [1; 2], 1))
            }
            Operation::Pool(pool) if pool.maximum => {
                module::max_pool2d(x, MaxPoolOptions::new(pool.window.extent).with_stride([pool.window.stride; 2]))
            }
            Operation::Pool(pool) => {
                module::avg_pool2d(x, AvgPoolOptions::new(pool.window.extent).with_stride([pool.window.stride; 2]))
            }
            Operation::Norm => {
                let result = module::batch_norm_train(x, value(&self.scale), value(&self.bias), EPSILON.into());
                self.track(&Moments {
                    mean: Floats::of(result.mean).to_vec(),
                    variance: Floats::of(result.variance).to_vec(),
                });
                result.output
            }
        }
    }

    fn track(&mut self, batch: &Moments) {
        const MOMENTUM: f32 = 0.1;
        let Some(running) = &mut self.running else { return };
        let pairs = running.mean.iter_mut().zip(&batch.mean).chain(running.variance.iter_mut().zip(&batch.variance));
        pairs.for_each(|(running, batch)| *running += MOMENTUM * (batch - *running));
    }
}

fn value<const D: usize>(param: &Option<Param<Tensor<D>>>) -> Tensor<D> {
    param.as_ref().expect("a layer has the parameters of its operation").val()
}

fn activate(x: Tensor<4>, function: Option<Activation>) -> Tensor<4> {
    match function {
        None => x,
        Some(Activation::Relu) => activation::relu(x),
        Some(Activation::Sigmoid) => activation::sigmoid(x),
        Some(Activation::Tanh) => activation::tanh(x),
    }
}

/// Each row has its own generator, so its mask does not depend on how the batch is shared out.
fn dropout_mask(rate: f64, rows: usize, size: usize, noise: impl Fn(usize) -> Generator + Sync) -> Vec<f32> {
    let (cut, kept) = ((rate * 65536.0) as u16, (1.0 / (1.0 - rate)) as f32);
    let (mut mask, mut draws) = (Vec::with_capacity(rows * size), vec![[0u8; 2]; size]);
    for row in 0..rows {
        noise(row).fill_bytes(draws.as_flattened_mut());
        mask.extend(draws.iter().map(|&draw| if u16::from_le_bytes(draw) < cut { 0.0 } else { kept }));
    }
    mask
}
