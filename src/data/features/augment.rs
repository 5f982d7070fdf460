use rand::RngExt;

use crate::kernel::{LANES, Shape};
use crate::random::Generator;
use crate::spec::Augment;

impl Augment {
    /// A channel-first image, shifted and mirrored at random. The edge pixels fill the gap.
    pub(super) fn apply<T: Copy>(self, image: &[T], shape: Shape, random: &mut Generator) -> Vec<T> {
        let reach = i32::from(self.crop);
        let [down, right] = [(); 2].map(|()| random.random_range(-reach..=reach) as isize);
        let mirrored = self.flip && random.random();
        let shifted = |at: usize, by: isize, len: usize| at.saturating_add_signed(by).min(len - 1);
        let column = |x: usize| shifted(if mirrored { shape.width - 1 - x } else { x }, right, shape.width);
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

    /// Zeroes a square of one scaled image in a tile. Its centre may be any pixel, so a part may lie outside.
    pub(super) fn cut_out(self, tile: &mut [f32], lane: usize, shape: Shape, random: &mut Generator) {
        let Some(side) = self.cutout.map(usize::from) else { return };
        let mut span = |len: usize| {
            let end = random.random_range(0..len) + side.div_ceil(2);
            end.saturating_sub(side)..end.min(len)
        };
        let rows = span(shape.height);
        let columns = span(shape.width);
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
            Augment { cutout: Some(3), ..Default::default() }.cut_out(
                &mut tile,
                5,
                shape,
                &mut generator(seed, Purpose::Augment, 0),
            );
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
            let changed = Augment { crop: 1, flip: true, cutout: None }.apply(
                &image,
                [2, 5, 9].into(),
                &mut generator(seed, Purpose::Augment, 0),
            );
            assert_eq!(changed[..45], changed[45..]);
            let at = changed.iter().position(|&pixel| pixel == 1).unwrap();
            (at / 9, at % 9)
        });
        let expected = (1..=3).flat_map(|y| [1, 2, 3, 5, 6, 7].map(|x| (y, x)));
        assert_eq!(visited.collect::<BTreeSet<_>>(), expected.collect());
    }
}
