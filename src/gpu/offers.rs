//! Scores candidate edges for an oracle round, a few nodes at a time. Only each node's best candidates leave the GPU.

use cubecl::prelude::*;

use super::team::{Team, Teams};
use super::weight_gradient::Band;
use super::{Buffer, Factors, Gpu, QUAD};
use crate::Result;
use crate::fw::rewire::Offer;
use crate::kernel::Support;

/// Each offer costs two reductions per node. Above this count, sorting the scores on the host is faster.
pub const MAX_OFFERS: usize = 64;

/// A node to score, and the first input of its band.
pub type Start = [u32; 2];

/// A weighted sum of one layer's gradients from one or more backward passes.
pub struct Gradient(pub Vec<(f32, Factors)>);

impl Gradient {
    fn gpu(&self) -> &Gpu {
        self.0[0].1.operands().input.gpu()
    }

    /// The gradient of `width` inputs for each of `starts`. Each group of four starts must have the same first input.
    pub fn rows(&self, starts: &[Start], width: usize) -> Result<Vec<f32>> {
        let read = |starts: &[Start]| self.scores(starts, &self.gpu().upload(starts.as_flattened()), width).read();
        Ok(starts.chunks(nodes_per_launch(width)).map(read).collect::<Result<Vec<_>>>()?.concat())
    }

    fn scores(&self, starts: &[Start], on_gpu: &Buffer<u32>, width: usize) -> Buffer {
        let band = Band { nodes: starts.len(), width, starts: Some(on_gpu) };
        let add = |sum, (factor, factors): &(f32, Factors)| {
            let layer = factors.layer();
            let is_inside =
                |&[node, first]: &Start| (node as usize) < layer.nodes() && first as usize + width <= layer.fan_in();
            assert!(starts.iter().all(is_inside), "a band lies outside its layer");
            Some(factors.operands().in_band(&band, *factor, sum))
        };
        self.0.iter().fold(None, add).expect("there is a pass")
    }

    /// Like [`offers`](crate::fw::rewire::offers), for each of `starts` in turn.
    pub fn offers(&self, starts: &[Start], width: usize, taken: &Support, count: usize) -> Result<Vec<Offer>> {
        const SCORES_PER_THREAD: usize = 16;
        let gpu = self.gpu();
        let [offsets, inputs] = [taken.offsets(), taken.inputs()].map(|values| gpu.upload(values));
        let teams = Teams::workgroup(width / SCORES_PER_THREAD);
        let choose = |starts: &[Start]| {
            let on_gpu = gpu.upload(starts.as_flattened());
            let scores = self.scores(starts, &on_gpu, width);
            let best: Buffer<[u32; 2]> = gpu.stale(starts.len() * count);
            let (cubes, dim) = teams.grid(starts.len());
            let [on_gpu, offsets, inputs] = [&on_gpu, &offsets, &inputs].map(Buffer::arg);
            largest::launch(&gpu.client, cubes, dim, scores.arg(), on_gpu, offsets, inputs, best.arg(), teams);
            best
        };
        let best: Vec<Buffer<[u32; 2]>> = starts.chunks(nodes_per_launch(width)).map(choose).collect();
        let mut best = gpu.read_all(&best.iter().collect::<Vec<_>>())?.concat();

        let mut offers = Vec::with_capacity(best.len());
        for (&[node, _], best) in starts.iter().zip(best.chunks_mut(count)) {
            best.sort_unstable();
            let all = best.iter().map(|&[input, bits]| Offer { node, input, gradient: f32::from_bits(bits) });
            offers.extend(all.filter(|offer| offer.gradient != 0.0));
        }
        Ok(offers)
    }
}

fn nodes_per_launch(width: usize) -> usize {
    const MAX_SCORES: usize = 1 << 22;
    (MAX_SCORES / width / QUAD).max(1) * QUAD
}

/// Finds the largest scores that are not `taken`, with one team per row of `scores`, which is overwritten. Writes each
/// input and its score's bits to `best`. The bits are zero once a row runs out of candidates.
#[cube(launch)]
fn largest(
    scores: &mut [f32],
    starts: &[u32],
    taken_offsets: &[u32],
    taken_inputs: &[u32],
    best: &mut [Vector<u32, Const<2>>],
    #[comptime] teams: Teams,
) {
    let rows = starts.len() / 2;
    let width = scores.len() / rows;
    let count = best.len() / rows;
    let mut team = Team::new(rows, teams);
    if team.is_spare {
        terminate!();
    }
    let row = team.task * width;
    let node = starts[2 * team.task] as usize;
    let first_input = starts[2 * team.task + 1] as usize;

    let first_taken = taken_offsets[node] as usize + team.member;
    for edge in range_stepped(first_taken, taken_offsets[node + 1] as usize, teams.size) {
        // For an input before the band, the subtraction wraps around.
        let column = taken_inputs[edge] as usize - first_input;
        if column < width {
            scores[row + column] = 0.0;
        }
    }
    sync_storage();

    let mut own_largest = 0.0f32;
    let mut own_column = team.member;
    let mut must_search = true;
    for rank in 0..count {
        // Only the member whose score was just chosen has to search again.
        if must_search {
            own_largest = -1.0f32;
            for column in range_stepped(team.member, width, teams.size) {
                if scores[row + column].abs() > own_largest {
                    own_largest = scores[row + column].abs();
                    own_column = column;
                }
            }
        }
        let (_, column) = team.first_best(own_largest, own_column);
        must_search = column == own_column;
        if must_search {
            let mut offer = Vector::<u32, Const<2>>::new((first_input + column) as u32);
            offer.insert(1usize, u32::reinterpret(select(own_largest > 0.0, scores[row + column], 0.0)));
            best[team.task * count + rank] = offer;
            scores[row + column] = 0.0;
        }
    }
}
