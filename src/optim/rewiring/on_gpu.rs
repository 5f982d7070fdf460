//! A sparse parameter on a GPU. Only an oracle round waits for the GPU.

use std::sync::Arc;

use super::param::{Block, Passes, Scores, SparseParam};
use super::{Edges, Rule};
use crate::Result;
use crate::fw::rewire::Offer;
use crate::gpu::Buffer;
use crate::gpu::offers::{Gradient, MAX_OFFERS, Start};
use crate::kernel::Support;
use crate::nn::{Floats, Pattern};

pub struct OnGpu<'a> {
    pub pattern: &'a mut Pattern,
    pub values: Buffer,
    pub gradient: Buffer,
    pub passes: Passes,
}

impl SparseParam for OnGpu<'_> {
    fn support(&self) -> &Arc<Support> {
        &self.pattern.support
    }

    fn slots(&self) -> usize {
        self.values.len()
    }

    fn values(&self) -> Result<Floats> {
        self.values.read().map(Floats::vector)
    }

    fn gradient(&self) -> Result<Floats> {
        self.gradient.read().map(Floats::vector)
    }

    fn scores(&self) -> Result<Box<dyn Scores + '_>> {
        let taped = self.passes.of(&self.pattern.tape, self)?;
        Ok(match taped.on_gpu() {
            Some(gradient) => Box::new(gradient),
            None => Box::new(taped),
        })
    }

    fn rewire(&mut self, support: Arc<Support>, mut values: Vec<f32>, gradient: Vec<f32>) {
        let gpu = self.values.gpu().clone();
        values.resize(self.slots(), 0.0);
        *self.pattern = Pattern::new(support);
        self.values = gpu.upload(&values);
        self.gradient = gpu.upload(&gradient);
    }

    fn update(&mut self, rule: &impl Rule, state: &mut Edges) {
        let gpu = self.gradient.gpu();
        let moments = [state.momentum.on_gpu(gpu), state.second_moment.on_gpu(gpu)];
        rule.update_on_gpu(&self.pattern.on_gpu(gpu), &mut self.values, moments, &self.gradient);
    }
}

fn starts(block: &Block) -> impl Iterator<Item = Start> {
    block.nodes.iter().map(|&node| [node as u32, block.inputs.start as u32])
}

impl Scores for Gradient {
    fn is_factored(&self) -> bool {
        true
    }

    fn rows(&self, block: &Block) -> Result<Vec<f32>> {
        self.rows(&starts(block).collect::<Vec<_>>(), block.inputs.len())
    }

    fn offers(&self, blocks: &[Block], taken: &Support, count: usize) -> Result<Vec<Offer>> {
        let width = blocks[0].inputs.len();
        let count = count.min(width);
        if count <= MAX_OFFERS {
            return self.offers(&blocks.iter().flat_map(starts).collect::<Vec<_>>(), width, taken, count);
        }
        let offers_of = |block: &Block| Ok(block.offers(&mut Scores::rows(self, block)?, taken, count));
        Ok(blocks.iter().map(offers_of).collect::<Result<Vec<_>>>()?.concat())
    }
}
