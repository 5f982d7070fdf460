//! Where a layer reads and writes within a tile, as offsets in floats.

use pulp::Simd;
use serde::{Deserialize, Serialize};

use super::LANES;

/// The shape of one row of data. A plain vector has height and width 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "[usize; 3]", into = "[usize; 3]")]
pub struct Shape {
    /// Colour planes, filters, or the features of a vector.
    pub channels: usize,
    /// Rows of pixels.
    pub height: usize,
    /// Columns of pixels.
    pub width: usize,
}

impl Shape {
    /// A vector of `features` numbers.
    pub fn flat(features: usize) -> Self {
        Self { channels: features, height: 1, width: 1 }
    }

    /// The number of values.
    pub fn size(self) -> usize {
        self.channels.saturating_mul(self.positions())
    }

    pub(crate) fn positions(self) -> usize {
        self.height.saturating_mul(self.width)
    }

    /// Converts a channel-first index to a channel-last index.
    pub(crate) fn channel_last(self, index: usize) -> usize {
        index % self.positions() * self.channels + index / self.positions()
    }

    pub(crate) fn tile(self) -> usize {
        self.size() * LANES
    }

    pub(crate) fn padded(self, padding: usize) -> Self {
        Self { height: self.height + 2 * padding, width: self.width + 2 * padding, ..self }
    }
}

impl From<[usize; 3]> for Shape {
    fn from([channels, height, width]: [usize; 3]) -> Self {
        Self { channels, height, width }
    }
}

impl From<Shape> for [usize; 3] {
    fn from(shape: Shape) -> Self {
        [shape.channels, shape.height, shape.width]
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.positions() {
            1 => write!(f, "{}", self.channels),
            _ => write!(f, "{}x{}x{}", self.channels, self.height, self.width),
        }
    }
}

/// A window that slides over an input. A linear layer's window covers all of it, once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub input: Shape,
    /// Height and width.
    pub extent: [usize; 2],
    pub stride: usize,
    /// The channels of the output.
    pub nodes: usize,
}

impl Window {
    pub fn linear(input: Shape, nodes: usize) -> Self {
        Self { input, extent: [input.height, input.width], stride: 1, nodes }
    }

    /// A window of one pixel, with a node for each channel.
    pub fn pixel(input: Shape) -> Self {
        Self { input, extent: [1, 1], stride: 1, nodes: input.channels }
    }

    pub fn output(self) -> Shape {
        let positions = |length: usize, extent: usize| (length - extent) / self.stride + 1;
        let (height, width) =
            (positions(self.input.height, self.extent[0]), positions(self.input.width, self.extent[1]));
        Shape { channels: self.nodes, height, width }
    }

    /// The number of inputs under the window. They are ordered by channel, row and column, as in PyTorch.
    pub fn fan_in(self) -> usize {
        self.input.channels.saturating_mul(self.extent[0]).saturating_mul(self.extent[1])
    }

    /// Whether the window is the whole input, as a linear layer's is. One with a stride may have one position, and not be.
    pub fn covers_input(self) -> bool {
        self.extent == [self.input.height, self.input.width]
    }

    /// The inputs under the window come in groups of this many, and different groups never read the same value.
    pub(super) fn overlapping_inputs(self) -> usize {
        if self.output().positions() > 1 { self.extent[0] * self.extent[1] } else { 1 }
    }

    /// The offset of each input under the window from the window's corner.
    pub(super) fn input_taps(self) -> Taps {
        let Shape { channels, width, .. } = self.input;
        let [rows, columns] = self.extent;
        let mut offsets = Vec::with_capacity(self.fan_in());
        let is_in_order = self.extent == [1, 1] || (channels == 1 && columns == width);
        if is_in_order {
            offsets.extend((0..self.fan_in()).map(|input| input * LANES));
        } else {
            for (channel, row) in (0..channels).flat_map(|channel| (0..rows).map(move |row| (channel, row))) {
                offsets.extend((0..columns).map(|column| ((row * width + column) * channels + channel) * LANES));
            }
        }
        Taps::new(offsets)
    }

    /// The offset of each node from the start of an output position.
    pub(super) fn node_taps(self) -> Taps {
        Taps::new((0..self.nodes).map(|node| node * LANES).collect())
    }

    /// Every position of the window in `tiles` tiles. With registers narrower than [`LANES`], each is several sites.
    #[inline(always)]
    pub(super) fn sites<S: Simd>(self, tiles: usize) -> Vec<Site> {
        let output = self.output();
        let mut sites = Vec::with_capacity(tiles * output.positions() * LANES / S::F32_LANES);
        for tile in 0..tiles {
            for row in 0..output.height {
                for column in 0..output.width {
                    let corner = (row * self.input.width + column) * self.stride * self.input.channels;
                    let input = tile * self.input.tile() + corner * LANES;
                    let output = tile * output.tile() + (row * output.width + column) * self.nodes * LANES;
                    let parts = (0..LANES).step_by(S::F32_LANES);
                    sites.extend(parts.map(|lane| Site { input: input + lane, output: output + lane }));
                }
            }
        }
        sites
    }
}

/// The input and output offsets of one register's rows at one window position.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub input: usize,
    pub output: usize,
}

/// Offsets from a site, with their maximum.
pub(super) struct Taps {
    offsets: Vec<usize>,
    reach: usize,
}

impl Taps {
    fn new(offsets: Vec<usize>) -> Self {
        Self { reach: offsets.iter().copied().max().unwrap_or(0), offsets }
    }

    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    /// Returns the offsets after one bounds check, which replaces the checks in a kernel's loops.
    ///
    /// # Panics
    /// Unless a vector at any of the taps from any of `sites` lies within `len` floats.
    #[inline(always)]
    pub fn within<S: Simd>(&self, len: usize, sites: impl Iterator<Item = usize>) -> &[usize] {
        let end = sites.max().map_or(0, |site| site.saturating_add(self.reach).saturating_add(S::F32_LANES));
        assert!(end <= len, "a window reaches past its tiles");
        &self.offsets
    }
}
