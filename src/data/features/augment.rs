use rand::RngExt;

use crate::kernel::Shape;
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
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::random::{Purpose, generator};

    #[test]
    fn a_pixel_visits_its_neighbourhood_and_its_mirror_image_in_every_channel_alike() {
        let mut image = [0u8; 2 * 5 * 9];
        (image[2 * 9 + 2], image[45 + 2 * 9 + 2]) = (1, 1);
        let visited = (0..300).map(|seed| {
            let changed = Augment { crop: 1, flip: true }.apply(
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
