use std::ops::Range;

use rand::RngExt;

use crate::kernel::{LANES, Shape};
use crate::random::Generator;
use crate::spec::Augment;

/// The random augmentation of one picture.
#[derive(Default)]
pub(super) struct Change {
    /// A pixel is read from this far down and to the right.
    pub shift: [i32; 2],
    pub is_mirrored: bool,
    /// The rows and columns that are blanked.
    pub cutout: [Range<usize>; 2],
}

impl Augment {
    /// A cutout's centre may be any pixel, so a part of the square may lie outside.
    pub(super) fn draw(self, shape: Shape, random: &mut Generator) -> Change {
        let max_shift = i32::from(self.crop);
        let shift = [(); 2].map(|()| random.random_range(-max_shift..=max_shift));
        let is_mirrored = self.flip && random.random();
        let span = |len: usize| {
            let Some(side) = self.cutout.map(usize::from) else { return 0..0 };
            let end = random.random_range(0..len) + side.div_ceil(2);
            end.saturating_sub(side)..end.min(len)
        };
        Change { shift, is_mirrored, cutout: [shape.height, shape.width].map(span) }
    }
}

impl Change {
    /// Shifts and mirrors a channel-first image, padding with the edge pixels.
    pub fn apply<T: Copy>(&self, image: &[T], shape: Shape) -> Vec<T> {
        let [down, right] = self.shift.map(|by| by as isize);
        let shifted = |at: usize, by: isize, len: usize| at.saturating_add_signed(by).min(len - 1);
        let column = |x: usize| shifted(if self.is_mirrored { shape.width - 1 - x } else { x }, right, shape.width);
        let columns: Vec<usize> = (0..shape.width).map(column).collect();
        let mut changed = Vec::with_capacity(image.len());
        for plane in image.chunks(shape.positions()) {
            for y in 0..shape.height {
                let line = &plane[shifted(y, down, shape.height) * shape.width..];
                changed.extend(columns.iter().map(|&x| line[x]));
            }
        }
        changed
    }

    /// Zeroes the cutout of one scaled image in a tile.
    pub fn cut_out(&self, tile: &mut [f32], lane: usize, shape: Shape) {
        let [rows, columns] = &self.cutout;
        for line in
            tile.as_chunks_mut::<LANES>().0.chunks_mut(shape.width * shape.channels).take(rows.end).skip(rows.start)
        {
            for lanes in &mut line[columns.start * shape.channels..columns.end * shape.channels] {
                lanes[lane] = 0.0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::random::{Purpose, generator};

    #[test]
    fn a_cutout_is_a_square_about_any_pixel_in_all_channels_of_one_image() {
        let shape = Shape::from([2, 4, 7]);
        let square = |seed| {
            let mut tile = vec![1.0; shape.tile()];
            let augment = Augment { cutout: Some(3), ..Default::default() };
            augment.draw(shape, &mut generator(seed, Purpose::Augment, 0)).cut_out(&mut tile, 5, shape);
            (0..tile.len()).filter(|&at| tile[at] == 0.0).collect::<Vec<_>>()
        };
        let about = |centre: usize| {
            let is_near =
                |pixel: &usize| (pixel / 7).abs_diff(centre / 7) <= 1 && (pixel % 7).abs_diff(centre % 7) <= 1;
            (0..28).filter(is_near).flat_map(|pixel| [2 * pixel * LANES + 5, (2 * pixel + 1) * LANES + 5]).collect()
        };
        assert_eq!((0..400).map(square).collect::<BTreeSet<_>>(), (0..28).map(about).collect());
    }

    #[test]
    fn a_pixel_visits_its_neighbourhood_and_its_mirror_image_in_every_channel_alike() {
        let mut image = [0u8; 2 * 5 * 9];
        (image[2 * 9 + 2], image[45 + 2 * 9 + 2]) = (1, 1);
        let visited = (0..300).map(|seed| {
            let (augment, shape) = (Augment { crop: 1, flip: true, cutout: None }, [2, 5, 9].into());
            let changed = augment.draw(shape, &mut generator(seed, Purpose::Augment, 0)).apply(&image, shape);
            assert_eq!(changed[..45], changed[45..]);
            let at = changed.iter().position(|&pixel| pixel == 1).unwrap();
            (at / 9, at % 9)
        });
        let expected = (1..=3).flat_map(|y| [1, 2, 3, 5, 6, 7].map(|x| (y, x)));
        assert_eq!(visited.collect::<BTreeSet<_>>(), expected.collect());
    }
}
