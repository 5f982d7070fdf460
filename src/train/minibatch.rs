//! The loss of one minibatch, or of a rank's share of it.

use burn::tensor::{Device, Tensor};

use crate::Cluster;
use crate::data::{Data, Target, Targets};
use crate::graph::Plan;
use crate::kernel::layout::untile;
use crate::nn::{self, Answers, Batch, Floats, LayerInput, Network, Tiles, is_flex};
use crate::random::{Generator, Purpose, generator};
use crate::spec::Augment;

pub(super) struct Minibatch<'a> {
    data: &'a Data,
    /// Those of this rank.
    rows: &'a [u32],
    /// The place of the first of them in the whole minibatch.
    offset: usize,
    /// The rows of all ranks.
    size: usize,
    /// Differs from step to step.
    seed: u64,
}

impl<'a> Minibatch<'a> {
    pub fn new(data: &'a Data, all_rows: &'a [u32], cluster: &Cluster, seed: u64, step: usize) -> Self {
        let size = all_rows.len();
        let offset = size * cluster.rank() / cluster.size();
        let end = size * (cluster.rank() + 1) / cluster.size();
        Self { data, rows: &all_rows[offset..end], offset, size, seed: seed ^ ((step as u64) << 20) }
    }

    /// This rank's part of the mean loss.
    pub fn loss(&self, network: &mut Network, augment: Option<Augment>, device: &Device) -> Tensor<1> {
        let batch = self.inputs(network.plan(), augment, device);
        let outputs = network.forward(batch, |layer, row| self.noise(Purpose::Dropout, layer, row));
        nn::loss(outputs, self.answers(), 1.0 / self.size as f32)
    }

    /// Noise belongs to a row's place in the whole minibatch, whichever rank has it.
    fn noise(&self, purpose: Purpose, stream: usize, row: usize) -> Generator {
        generator(self.seed, purpose, (stream << 32) | (self.offset + row))
    }

    fn inputs(&self, plan: &Plan, augment: Option<Augment>, device: &Device) -> Batch {
        let input = &self.data.schema.input;
        let view = self.data.train.features.view();
        let on_kernels = is_flex(device);
        if on_kernels
            && plan.reads_flat_input()
            && let Some(sparse) = input.sparse_batch(view, self.rows)
        {
            return Batch::Host(LayerInput::SparseRows(sparse));
        }

        let noise: &(dyn Fn(usize) -> Generator + Sync) = &|row| self.noise(Purpose::Augment, 0, row);
        let tiles = input.tiles(view, self.rows, augment.map(|augment| (augment, noise)));
        let shape = input.shape;
        let rows = self.rows.len();
        if on_kernels {
            return Batch::Host(LayerInput::Tiles(Tiles::new(tiles, shape, rows)));
        }
        let values = Floats::new(untile(&tiles, shape, rows), [rows, shape.channels, shape.height, shape.width]);
        Batch::Device(Tensor::from_inner(values.into_tensor(device)))
    }

    fn answers(&self) -> Answers {
        let rows = self.rows.iter().map(|&row| row as usize);
        match (&*self.data.train.targets, &self.data.schema.target) {
            (Targets::Numbers(numbers), Target::Number { offset, scale, .. }) => {
                Answers::Numbers(rows.map(|row| (numbers[row] - offset) / scale).collect())
            }
            (Targets::Classes(classes), _) => Answers::Classes(rows.map(|row| classes[row]).collect()),
            _ => unreachable!("the schema was learned from these targets"),
        }
    }
}
