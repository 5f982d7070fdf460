//! Finding a few values among many.

/// Calls `visit` with each position whose value `is_wanted`, in order.
///
/// Tests a block of values at once, so that there is one branch per match instead of one per value.
#[inline(always)]
pub fn for_each_position<T: Copy>(values: &[T], is_wanted: impl Fn(T) -> bool, mut visit: impl FnMut(usize)) {
    const BLOCK: usize = u32::BITS as usize;
    let (blocks, rest) = values.as_chunks::<BLOCK>();
    for (index, block) in blocks.iter().enumerate() {
        let mut found = 0u32;
        for (bit, &value) in block.iter().enumerate() {
            found |= u32::from(is_wanted(value)) << bit;
        }
        while found != 0 {
            visit(index * BLOCK + found.trailing_zeros() as usize);
            found &= found - 1;
        }
    }
    let first_of_rest = values.len() - rest.len();
    (first_of_rest..values.len()).filter(|&position| is_wanted(values[position])).for_each(visit);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn it_finds_what_a_filter_finds(values in prop::collection::vec(0..4u8, 0..140)) {
            let mut found = Vec::new();
            for_each_position(&values, |value| value == 0, |position| found.push(position));
            prop_assert_eq!(found, (0..values.len()).filter(|&position| values[position] == 0).collect::<Vec<_>>());
        }
    }
}
