//! A layer's dense gradient from one backward pass, stored as the two factors of a product.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::kernel::affine::Affine;
use crate::kernel::pool::Winners;
use crate::kernel::{Buffer, SparseRows};
use crate::nn::Floats;

#[derive(Debug)]
pub enum Factors {
    Host(HostFactors),
    #[cfg(feature = "wgpu")]
    Gpu(crate::gpu::Factors),
}

impl Factors {
    /// `[nodes, fan_in]`.
    pub fn shape(&self) -> [usize; 2] {
        match self {
            Self::Host(factors) => [factors.kernel.window.nodes, factors.kernel.window.fan_in()],
            #[cfg(feature = "wgpu")]
            Self::Gpu(factors) => [factors.layer().nodes(), factors.layer().fan_in()],
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Host(factors) => factors.bytes(),
            #[cfg(feature = "wgpu")]
            Self::Gpu(factors) => factors.bytes(),
        }
    }

    /// Converts to the form that [`add_to`](Self::add_to) needs.
    pub fn expanded(&self) -> Self {
        match self {
            Self::Host(factors) => Self::Host(factors.expanded()),
            #[cfg(feature = "wgpu")]
            Self::Gpu(factors) => Self::Gpu(factors.clone()),
        }
    }

    /// Adds the gradient of `inputs` to one row for each of `nodes`.
    pub fn add_to(&self, nodes: &[usize], inputs: Range<usize>, rows: &mut [f32]) -> Result<()> {
        match self {
            Self::Host(factors) => factors.add_to(nodes, inputs, rows),
            #[cfg(feature = "wgpu")]
            Self::Gpu(factors) => {
                let starts: Vec<_> = nodes.iter().map(|&node| [node as u32, inputs.start as u32]).collect();
                let gradient = crate::gpu::offers::Gradient(vec![(1.0, factors.clone())]);
                super::add_scaled(rows, 1.0, &gradient.rows(&starts, inputs.len())?);
            }
        }
        Ok(())
    }
}

#[derive(Debug)]
pub struct HostFactors {
    pub kernel: Affine,
    pub input: Operand,
    pub delta: Floats,
    /// Empty unless the kernel pools.
    pub winners: Vec<Winners>,
}

#[derive(Clone, Debug)]
pub enum Operand {
    Tiles(Floats),
    Rows(Arc<SparseRows>),
}

impl HostFactors {
    /// Pads the input and undoes the pooling, once for all nodes.
    fn expanded(&self) -> Self {
        let flat = |buffer: Buffer| {
            let len = buffer.len();
            Floats::new(buffer, [len])
        };
        let padded = match &self.input {
            Operand::Tiles(input) => self.kernel.padded(input),
            Operand::Rows(_) => None,
        };
        let (kernel, input) = match padded {
            Some((kernel, input)) => (kernel, Operand::Tiles(flat(input))),
            None => (self.kernel, self.input.clone()),
        };
        let delta = self.kernel.unpooled(&self.delta, &self.winners).map_or_else(|| self.delta.clone(), flat);
        Self { kernel: Affine { pool: None, ..kernel }, input, delta, winners: Vec::new() }
    }

    fn add_to(&self, nodes: &[usize], inputs: Range<usize>, rows: &mut [f32]) {
        match &self.input {
            Operand::Tiles(input) => self.kernel.add_weight_gradient(input, &self.delta, nodes, inputs, rows),
            Operand::Rows(input) => input.add_weight_gradient(self.kernel, &self.delta, nodes, inputs, rows),
        }
    }

    fn bytes(&self) -> usize {
        let input = match &self.input {
            Operand::Tiles(input) => size_of_val(&**input),
            Operand::Rows(input) => size_of_val(input.entries()),
        };
        input + size_of_val(&*self.delta)
    }
}
