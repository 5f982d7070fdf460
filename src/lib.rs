//! Sparse neural networks that are smaller, faster to train and faster to run, on [burn].
//!
//! The optimizers keep each node's incoming weights in an l1 ball, and train the other parameters
//! by gradient descent. Name the layers to make sparse, and swap the optimizer:
//!
//! ```
//! use burn::nn::{Linear, LinearConfig};
//! use burn::optim::GradientsParams;
//! use burn::prelude::*;
//! use burn::tensor::{Distribution, activation::relu};
//! use sparsewolf::nn::SparseLinear;
//! use sparsewolf::optim::{BlendedConfig, Layers, summary};
//!
//! #[derive(Module, Debug)]
//! struct Net {
//!     fc1: Linear,
//!     fc2: Linear,
//! }
//!
//! let (device, steps) = (Device::flex().autodiff(), 200);
//! let model = Net { fc1: LinearConfig::new(100, 64).init(&device), fc2: LinearConfig::new(64, 1).init(&device) };
//!
//! let config = BlendedConfig::new(steps).with_layers(Layers::at("fc1").with_radius(6.0).with_sparsity(0.95));
//! let mut model = config.sparse_start(model)?;
//! let mut optimizer = config.init(&model)?;
//!
//! for _ in 0..steps {
//!     let x = Tensor::<2>::random([32, 100], Distribution::Default, &device);
//!     let loss = (model.fc2.forward(relu(model.fc1.forward(x.clone()))) - x.narrow(1, 0, 1)).square().mean();
//!     let gradients = GradientsParams::from_grads(loss.backward(), &model);
//!     model = optimizer.step(0.01, model, gradients);
//! }
//! assert!(summary(&model, config.layers())?[0].sparsity() >= 0.95);
//!
//! // The same function, at a cost proportional to the number of non-zeros.
//! let fast = SparseLinear::from_linear(&model.fc1);
//! # Ok::<(), sparsewolf::Error>(())
//! ```
//!
//! `init` returns burn's own `ModuleOptimizer`. It can be passed to a `Learner`, works with
//! burn's schedulers and gradient accumulation, and is saved and loaded like any other.
//!
//! # Where to go from here
//!
//! | To | Use |
//! |---|---|
//! | train to a chosen sparsity | [`BlendedConfig`](optim::BlendedConfig) |
//! | run the paper's `sfw` or `sfw-if`, and see their gap | [`SfwConfig`](optim::SfwConfig) |
//! | estimate their smoothness constant `L` | [`AdaptiveSfw`](optim::AdaptiveSfw) |
//! | pick layers by path or `ParamGroup`, with a radius for each group or node | [`Layers`](optim::Layers) |
//! | give the free parameters another optimizer | `init_with`, and [`SteepestDescent`](optim::SteepestDescent) |
//! | make training itself fast | [`SparseLinear`](nn::SparseLinear) and [`SparseConv2d`](nn::SparseConv2d) in place of `Linear` and `Conv2d` |
//! | sparsify a trained model | [`make_feasible`](optim::make_feasible) and then train, or [`hard_threshold`](optim::hard_threshold) |
//! | remove whole nodes, or lower the rank | [`with_nodes`](optim::Layers::with_nodes) and [`with_rank`](optim::Layers::with_rank) |
//! | choose another set, or bring your own | [`Constraint`](optim::Constraint) and [`ConvexSet`](fw::ConvexSet) |
//! | move only some nodes at a time, or change the step | [`BlockOrder`](fw::BlockOrder) and [`StepRule`](fw::StepRule) |
//! | predict with a model that the command saved | [`model`] |
//! | run one from C or ONNX | [`export`] |
//! | train from a TOML description, and a data file or a [`Frame`](data::Frame) | [`train`] and [`data`] |
//! | solve other problems over products of sets, or fit a sparse linear model | [`solve`] |
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `cli` (default) | the `sparsewolf` command, with the next four |
//! | `download` | data sets by name |
//! | `excel`, `parquet` | those files |
//! | `report` | the HTML report |
//! | `wgpu` | the sparse kernels on a GPU, for [`DeviceKind::Wgpu`] and for burn's wgpu devices |
//! | `ndarray` | that backend of burn |
//! | `mpi` | a [`Cluster`] of several processes |

mod bounds;
mod cluster;
pub mod data;
mod device;
mod error;
pub mod export;
mod files;
pub mod fw;
#[cfg(feature = "wgpu")]
mod gpu;
mod graph;
mod kernel;
mod memory;
mod message;
mod methods;
pub mod model;
pub mod nn;
mod objective;
mod observer;
pub mod optim;
mod presets;
mod random;
#[cfg(feature = "report")]
pub mod report;
mod search;
pub mod solve;
pub mod spec;
mod store;
mod tensor_file;
#[cfg(test)]
mod testing;
mod threads;
pub mod train;
mod trainer;

pub use cluster::Cluster;
pub use device::{Adapter, DeviceKind};
pub use error::{Error, Result};
pub use files::Draft;
#[doc(hidden)]
pub use kernel::parallel::bound;
pub use message::{Message, Setting};
pub use observer::Observer;
pub use threads::instruction_set;

pub(crate) use threads::with_threads;

/// The version of every file format. Only this version is written, and all earlier versions can be read.
const FORMAT_VERSION: u32 = 3;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
