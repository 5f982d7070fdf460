//! One minibatch, or a rank's shard of it, and the loss of a network on it.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::resolved::ResolvedRun;
use crate::Cluster;
use crate::cluster::Shard;
use crate::data::Data;
use crate::kernel::layout::untile;
use crate::nn::{self, Batch, Floats, LayerInput, Network, Targets, Tiles, is_flex};
use crate::objective::Loss;
use crate::random::{Generator, Purpose, generator};
use crate::spec::Augment;

/// Loads rows into minibatches.
pub(super) struct Feeder<'a> {
    data: &'a Data,
    loss: Arc<dyn Loss>,
    cluster: Cluster,
    device: Device,
    /// The training rows, if they are kept on a GPU.
    #[cfg(feature = "wgpu")]
    resident: Option<crate::data::Resident>,
    augment: Option<Augment>,
    takes_sparse_rows: bool,
    in_bf16: bool,
}

pub(super) struct Minibatch {
    inputs: Batch,
    targets: Targets,
    noise: Noise,
    /// The number of rows over all ranks.
    size: usize,
    shard: Shard,
    in_bf16: bool,
}

/// Seeds dropout and augmentation by a row's index in the whole minibatch, whichever rank has the row.
#[derive(Clone, Copy)]
struct Noise {
    step: usize,
    /// The index of this rank's first row.
    offset: usize,
}

impl Noise {
    fn generator(self, seed: u64, purpose: Purpose, stream: usize, row: usize) -> Generator {
        generator(seed ^ ((self.step as u64) << 20), purpose, (stream << 32) | (self.offset + row))
    }
}

impl<'a> Feeder<'a> {
    pub fn new(data: &'a Data, run: &ResolvedRun, cluster: &Cluster, device: &Device) -> Self {
        Self {
            data,
            loss: data.schema.target.loss(data.schema.detrended(&data.train), &run.settings.recipe),
            cluster: cluster.clone(),
            device: device.clone(),
            #[cfg(feature = "wgpu")]
            resident: nn::gpu_of(device).and_then(|gpu| data.schema.input.resident(&gpu, &data.train)),
            augment: run.network.augment,
            takes_sparse_rows: is_flex(device) && run.plan.reads_flat_input(),
            in_bf16: run.settings.recipe.bf16.unwrap_or(false),
        }
    }

    pub fn minibatch(&self, all_rows: &[u32], seed: u64, step: usize) -> Minibatch {
        let size = all_rows.len();
        let offset = size * self.cluster.rank() / self.cluster.size();
        let end = size * (self.cluster.rank() + 1) / self.cluster.size();
        let rows = &all_rows[offset..end];
        let noise = Noise { step, offset };
        let inputs = self.inputs(rows, &|row| noise.generator(seed, Purpose::Augment, 0, row));
        Minibatch {
            inputs,
            targets: self.targets(rows),
            noise,
            size,
            shard: Shard::new(&self.cluster, rows.len(), size),
            in_bf16: self.in_bf16,
        }
    }

    fn inputs(&self, rows: &[u32], noise: &(dyn Fn(usize) -> Generator + Sync)) -> Batch {
        let input = &self.data.schema.input;
        let view = self.data.train.features.view();
        let augment = self.augment.map(|augment| (augment, noise));
        #[cfg(feature = "wgpu")]
        if let Some(gpu) = nn::gpu_of(&self.device) {
            let values = match &self.resident {
                Some(resident) => input.resident_batch(resident, rows, augment),
                None => input.sent_batch(&gpu, view, rows, augment),
            };
            return Batch::Gpu(nn::Columns::new(values, rows.len()));
        }
        if self.takes_sparse_rows
            && let Some(sparse) = input.sparse_batch(view, rows)
        {
            return Batch::Host(LayerInput::SparseRows(sparse));
        }

        let tiles = input.tiles(view, rows, augment);
        let shape = input.shape;
        let rows = rows.len();
        if is_flex(&self.device) {
            return Batch::Host(LayerInput::Tiles(Tiles::new(tiles, shape, rows)));
        }
        let values = Floats::new(untile(&tiles, shape, rows), [rows, shape.channels, shape.height, shape.width]);
        Batch::Device(Tensor::from_inner(values.into_tensor(&self.device)))
    }

    fn targets(&self, rows: &[u32]) -> Targets {
        let weight = |&row: &u32| self.data.train.weight(row as usize) * self.loss.weight(row as usize);
        Targets { loss: self.loss.clone(), rows: rows.into(), weights: rows.iter().map(weight).collect() }
    }
}

impl Minibatch {
    /// Values that sum to this rank's part of the mean loss. `seed` is for dropout.
    pub fn loss(&self, network: &mut Network, seed: u64) -> Tensor<1> {
        let noise = |layer, row| self.noise.generator(seed, Purpose::Dropout, layer, row);
        let outputs = network.forward(self.inputs.clone(), &self.shard, self.in_bf16, noise);
        nn::loss(outputs, self.targets.clone(), 1.0 / self.size as f32)
    }
}
