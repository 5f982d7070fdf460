//! Where a layer's bytes lie: `[channel][y][x][row]`, with a few rows of the batch side by side in each pixel.
//!
//! Each channel's plane has a margin of its zero point. The margin on the right of one line of pixels is also the one
//! on the left of the next. A convolution then reads every input at a fixed offset from its output.

use super::LINE;
use crate::kernel::Shape;

#[derive(Clone, Copy, Debug)]
pub struct Grid {
    pub shape: Shape,
    pub margin: usize,
    pub rows: usize,
    /// The offset of the first plane in the memory that all layers share.
    pub start: usize,
}

impl Grid {
    /// The bytes from a pixel to the one below it.
    pub fn pitch(self) -> usize {
        (self.shape.width + self.margin) * self.rows
    }

    /// Leaves room for a whole line to be read or written at any pixel.
    pub fn plane_len(self) -> usize {
        let used = (self.shape.height + 2 * self.margin) * self.pitch() + self.margin * self.rows;
        if self.rows.is_multiple_of(LINE) { used } else { (used + LINE).next_multiple_of(LINE) }
    }

    pub fn len(self) -> usize {
        self.shape.channels * self.plane_len()
    }

    /// The offset of a pixel, with `y` and `x` counted from the corner of the picture with this `padding`.
    pub fn offset(self, channel: usize, y: usize, x: usize, padding: usize) -> usize {
        let skipped = self.margin - padding;
        self.start + channel * self.plane_len() + (y + skipped) * self.pitch() + (x + skipped) * self.rows
    }
}
