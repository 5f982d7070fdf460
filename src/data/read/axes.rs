//! Infers the shape and channel order of an array's rows.

use crate::kernel::Shape;

#[derive(Clone, Copy, Debug)]
pub struct Axes {
    pub shape: Shape,
    has_channels_last: bool,
}

impl Axes {
    /// `sizes` are the dimensions of one row.
    pub fn of(sizes: &[usize]) -> Result<Self, String> {
        let has_channels_last = matches!(*sizes, [first, _, 1 | 3 | 4] if first > 4);
        let shape = match *sizes {
            [] => Shape::flat(1),
            [width] => Shape::flat(width),
            [height, width] => Shape { channels: 1, height, width },
            [height, width, channels] if has_channels_last => Shape { channels, height, width },
            [channels, height, width] => Shape { channels, height, width },
            _ => return Err("it has more than four axes; reshape it to rows of features or of images".into()),
        };
        Ok(Self { shape, has_channels_last })
    }

    pub fn is_channel_first(self) -> bool {
        !self.has_channels_last || self.shape.channels == 1
    }

    /// Reorders whole rows to channel-first. Each value takes `item` elements of `rows`.
    pub fn channel_first<T: Copy>(self, rows: Vec<T>, item: usize) -> Vec<T> {
        let channels = self.shape.channels;
        if self.is_channel_first() {
            return rows;
        }
        let mut planes = Vec::with_capacity(rows.len());
        for image in rows.chunks(self.shape.size() * item) {
            for channel in 0..channels {
                planes.extend(image.chunks(item).skip(channel).step_by(channels).flatten());
            }
        }
        planes
    }
}
