//! A node's edges in bundles whose sums fit 16 bits, so that a vector holds twice as many of them.

pub const EDGES: usize = 8;
/// The largest sum of magnitudes in a bundle. Times 255, it is the largest `u16`.
const CAPACITY: i32 = 257;
/// AVX2 adds two products with saturation, which no pair of such weights reaches.
const MAX_WEIGHT: i32 = 64;

#[derive(Clone, Copy, Debug, Default)]
pub struct Bundle {
    /// Where each edge's input lies, in bytes from the input of the window's corner.
    pub offsets: [u32; EDGES],
    pub weights: [i8; EDGES],
    /// Each pair of weights twice, since broadcasting 32 bits takes only a load.
    pub pairs: [[i8; 4]; EDGES / 2],
    /// An amount that is added to the bundle's sum, so that the sum is never negative. It too is stored twice.
    pub lift: [u16; 2],
}

/// The sum of magnitudes up to which a node with so many edges needs hardly any extra bundles.
pub fn max_total_weight(edges: usize) -> f32 {
    (edges.div_ceil(EDGES) as i32 * CAPACITY) as f32
}

impl Bundle {
    fn new(edges: &[(u32, i32)]) -> Self {
        let mut bundle = Self { offsets: [edges[0].0; EDGES], ..Self::default() };
        for (slot, &(offset, weight)) in edges.iter().enumerate() {
            bundle.offsets[slot] = offset;
            bundle.weights[slot] = weight as i8;
        }
        for (pair, &[first, second]) in bundle.pairs.iter_mut().zip(bundle.weights.as_chunks().0) {
            *pair = [first, second, first, second];
        }
        let lift: i32 = edges.iter().map(|&(_, weight)| -255 * weight.min(0)).sum();
        Self { lift: [lift as u16; 2], ..bundle }
    }

    /// Packs `(offset, weight)` pairs. A large weight becomes several edges.
    pub fn pack(edges: impl Iterator<Item = (u32, i32)>, bundles: &mut Vec<Self>) {
        let split = |(offset, weight): (u32, i32)| {
            let parts = (weight.abs() + MAX_WEIGHT - 1) / MAX_WEIGHT;
            (0..parts).map(move |part| (offset, (weight + part).div_euclid(parts)))
        };
        let mut edges: Vec<(u32, i32)> = edges.flat_map(split).collect();
        edges.sort_unstable_by_key(|&(offset, weight)| (weight.abs(), offset));

        let mut rest = &edges[..];
        let mut chosen = Vec::with_capacity(EDGES);
        while !rest.is_empty() {
            // Take the largest edge while the smallest can still fill the bundle, and otherwise the smallest.
            let mut room = CAPACITY;
            while let Some((&largest, others)) = rest.split_last().filter(|_| chosen.len() < EDGES) {
                let filling: i32 = others.iter().take(EDGES - 1 - chosen.len()).map(|edge| edge.1.abs()).sum();
                let (edge, others) =
                    if largest.1.abs() + filling <= room { (largest, others) } else { (rest[0], &rest[1..]) };
                if edge.1.abs() > room {
                    break;
                }
                room -= edge.1.abs();
                chosen.push(edge);
                rest = others;
            }
            bundles.push(Self::new(&chosen));
            chosen.clear();
        }
    }
}
