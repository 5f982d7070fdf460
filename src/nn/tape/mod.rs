//! Records backward passes, so that an oracle round can later compute the gradient off the support.
//!
//! A training loop may accumulate, scale, clip or discard gradients without the layer knowing. So each pass is stored
//! with its gradient on the edges, and a round solves for the combination of passes that the optimizer received.

mod factors;
mod mix;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(super) use self::factors::{Factors, HostFactors, Operand};
use super::{Array, Floats};
use crate::Result;

#[derive(Debug)]
struct Pass {
    /// One value for each slot.
    on_edges: Array,
    dense: Dense,
}

#[derive(Debug)]
enum Dense {
    Factored(Box<Factors>),
    /// Several old passes, multiplied out and added up, with one row per node.
    Summed {
        all: Vec<f32>,
        fan_in: usize,
    },
}

impl Pass {
    /// Converts to the form that [`add_to`](Self::add_to) needs.
    fn expanded(self: &Arc<Self>) -> Arc<Self> {
        let Dense::Factored(factors) = &self.dense else { return self.clone() };
        Arc::new(Self { on_edges: self.on_edges.clone(), dense: Dense::Factored(factors.expanded().into()) })
    }

    fn add_to(&self, nodes: &[usize], inputs: Range<usize>, rows: &mut [f32]) -> Result<()> {
        match &self.dense {
            Dense::Factored(factors) => factors.add_to(nodes, inputs, rows),
            Dense::Summed { all, fan_in } => {
                for (node, row) in nodes.iter().zip(rows.chunks_mut(inputs.len())) {
                    add_scaled(row, 1.0, &all[node * fan_in..][inputs.clone()]);
                }
                Ok(())
            }
        }
    }
}

/// The backward passes since the last optimizer step. Keeping one costs no copy and no arithmetic.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tape(Arc<Mutex<VecDeque<Arc<Pass>>>>);

impl Tape {
    fn passes(&self) -> MutexGuard<'_, VecDeque<Arc<Pass>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn record(&self, on_edges: Array, factors: Factors) {
        // Bounds the memory of a loop that never steps. Summing helps only once the passes outgrow the dense matrix.
        const MIN_BYTES: usize = 16 << 20;
        let [nodes, fan_in] = factors.shape();
        let dense_bytes = size_of::<f32>() * nodes * fan_in;
        let pass_bytes = factors.bytes() + size_of::<f32>() * on_edges.len();
        let max_passes = (MIN_BYTES / pass_bytes).clamp(64, 256).max(dense_bytes / pass_bytes);

        let mut passes = self.passes();
        passes.push_back(Arc::new(Pass { on_edges, dense: Dense::Factored(factors.into()) }));
        if passes.len() > max_passes {
            let mut oldest: Vec<Arc<Pass>> = passes.drain(..max_passes / 4).collect();
            // A gradient that is still referenced may reach the optimizer alone, so its pass stays separate.
            let held = oldest.iter().position(|pass| pass.on_edges.is_shared()).map(|index| oldest.remove(index));
            // A GPU failure is ignored here: reading the results of these passes reports it again.
            sum(&oldest, nodes, fan_in).into_iter().for_each(|sum| passes.push_front(sum.into()));
            held.into_iter().for_each(|pass| passes.push_front(pass));
        }
    }

    pub fn clear(&self) {
        self.passes().clear();
    }

    /// A new tape with only the passes whose gradient is still referenced, and may be used in a later step.
    pub(super) fn still_referenced(&self) -> Self {
        let passes = self.passes().iter().filter(|pass| pass.on_edges.is_shared()).cloned().collect();
        Self(Arc::new(Mutex::new(passes)))
    }

    /// The dense gradient that has these values on the edges.
    pub fn dense_gradient_for(&self, on_edges: &[f32]) -> Result<TapeGradient> {
        let passes: Vec<Arc<Pass>> = self.passes().iter().cloned().collect();
        let gradients: Vec<Floats> = passes.iter().map(|pass| pass.on_edges.read()).collect::<Result<_>>()?;
        let weights = mix::weights(&gradients.iter().map(|gradient| &**gradient).collect::<Vec<_>>(), on_edges);
        let in_use = weights.into_iter().zip(passes).filter(|(weight, _)| *weight != 0.0);
        Ok(TapeGradient(in_use.map(|(weight, pass)| (weight, pass.expanded())).collect()))
    }

    /// The dense gradient of the last pass.
    pub fn last(&self) -> TapeGradient {
        let last = self.passes().back().cloned();
        TapeGradient(last.map(|pass| (1.0, pass.expanded())).into_iter().collect())
    }
}

/// Merges `passes` into one. Passes that overflowed are skipped, since no step can have used them.
fn sum(passes: &[Arc<Pass>], nodes: usize, fan_in: usize) -> Result<Pass> {
    let all_nodes: Vec<usize> = (0..nodes).collect();
    let mut on_edges = vec![0.0; passes[0].on_edges.len()];
    let mut dense = vec![0.0; nodes * fan_in];
    for pass in passes {
        let own = pass.on_edges.read()?;
        if mix::is_finite(&own) {
            add_scaled(&mut on_edges, 1.0, &own);
            pass.expanded().add_to(&all_nodes, 0..fan_in, &mut dense)?;
        }
    }
    Ok(Pass { on_edges: Array::vector(on_edges), dense: Dense::Summed { all: dense, fan_in } })
}

/// A weighted sum of passes, which is multiplied out a few nodes at a time.
pub(crate) struct TapeGradient(Vec<(f32, Arc<Pass>)>);

impl TapeGradient {
    /// The same sum, if there are passes and all are on a GPU.
    #[cfg(feature = "wgpu")]
    pub fn on_gpu(&self) -> Option<crate::gpu::offers::Gradient> {
        let term = |(weight, pass): &(f32, Arc<Pass>)| {
            let Dense::Factored(factors) = &pass.dense else { return None };
            if let Factors::Gpu(factors) = &**factors { Some((*weight, factors.clone())) } else { None }
        };
        let terms: Vec<_> = self.0.iter().map(term).collect::<Option<_>>()?;
        (!terms.is_empty()).then_some(crate::gpu::offers::Gradient(terms))
    }

    /// One row of `inputs` for each of `nodes`.
    pub fn rows(&self, nodes: &[usize], inputs: Range<usize>) -> Result<Vec<f32>> {
        let mut rows = vec![0.0; nodes.len() * inputs.len()];
        for (weight, pass) in &self.0 {
            if *weight == 1.0 {
                pass.add_to(nodes, inputs.clone(), &mut rows)?;
            } else {
                let mut own = vec![0.0; rows.len()];
                pass.add_to(nodes, inputs.clone(), &mut own)?;
                add_scaled(&mut rows, *weight, &own);
            }
        }
        Ok(rows)
    }
}

fn add_scaled(total: &mut [f32], weight: f32, values: &[f32]) {
    for (total, value) in total.iter_mut().zip(values) {
        *total += weight * value;
    }
}
