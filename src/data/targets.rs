//! The targets of a file's rows.

#[derive(Debug)]
pub(crate) enum Targets {
    /// Class indices. A label that the model does not know has an index past the last class.
    Classes(Vec<u32>),
    /// In the user's units, minus the target's origin.
    Numbers(Vec<f32>),
    /// Each target's `Numbers`, with NaN where a row lacks it.
    Several(Vec<Vec<f32>>),
    Tags(TagRows),
}

/// Each row's tags, as ascending indices. A tag that the model does not know has an index past the last.
#[derive(Debug, Default)]
pub(crate) struct TagRows {
    ends: Vec<usize>,
    tags: Vec<u32>,
}

impl TagRows {
    pub fn push(&mut self, tags: impl IntoIterator<Item = u32>) {
        self.tags.extend(tags);
        self.ends.push(self.tags.len());
    }

    pub fn of(&self, row: usize) -> &[u32] {
        &self.tags[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }
}

impl Targets {
    pub fn len(&self) -> usize {
        match self {
            Self::Classes(classes) => classes.len(),
            Self::Numbers(numbers) => numbers.len(),
            Self::Several(columns) => columns[0].len(),
            Self::Tags(rows) => rows.ends.len(),
        }
    }

    /// Each numeric target. Empty for labels.
    pub fn numbers(&self) -> &[Vec<f32>] {
        match self {
            Self::Numbers(numbers) => std::slice::from_ref(numbers),
            Self::Several(columns) => columns,
            Self::Classes(_) | Self::Tags(_) => &[],
        }
    }

    /// A row's class or tags. Empty for numbers.
    pub fn labels(&self, row: usize) -> &[u32] {
        match self {
            Self::Classes(classes) => &classes[row..=row],
            Self::Tags(rows) => rows.of(row),
            Self::Numbers(_) | Self::Several(_) => &[],
        }
    }

    pub(super) fn hash(&self, hasher: &mut crc32fast::Hasher) {
        match self {
            Self::Classes(classes) => hasher.update(bytemuck::cast_slice(classes)),
            Self::Tags(TagRows { ends, tags }) => {
                ends.iter().for_each(|&end| hasher.update(&(end as u64).to_le_bytes()));
                hasher.update(bytemuck::cast_slice(tags));
            }
            _ => self.numbers().iter().for_each(|numbers| hasher.update(bytemuck::cast_slice(numbers))),
        }
    }
}

/// The few `rows` whose targets are so far from all others that they would dominate a squared error, ascending.
pub(super) fn wild_rows(targets: &Targets, rows: &[u32]) -> Vec<u32> {
    let of_target = |numbers: &Vec<f32>| {
        wild_in(numbers, &rows.iter().copied().filter(|&row| !numbers[row as usize].is_nan()).collect::<Vec<_>>())
    };
    let wild: std::collections::BTreeSet<u32> = targets.numbers().iter().flat_map(of_target).collect();
    wild.into_iter().collect()
}

fn wild_in(numbers: &[f32], rows: &[u32]) -> Vec<u32> {
    const MAX_WILD: usize = 5;
    const ROWS_PER_WILD: usize = 30;
    /// A heavy tail thins out gradually, with no gap of this factor.
    const GAP: f64 = 5.0;
    let max_wild = MAX_WILD.min(rows.len() / ROWS_PER_WILD);
    if max_wild == 0 {
        return Vec::new();
    }
    let mut by_distance: Vec<(f64, u32)> = rows.iter().map(|&row| (numbers[row as usize].into(), row)).collect();
    let &mut (median, _) = by_distance.select_nth_unstable_by(rows.len() / 2, |a, b| a.0.total_cmp(&b.0)).1;
    by_distance.iter_mut().for_each(|(number, _)| *number = (*number - median).abs());
    let farthest_first = |a: &(f64, u32), b: &(f64, u32)| b.0.total_cmp(&a.0);
    by_distance.select_nth_unstable_by(max_wild, farthest_first).0.sort_by(farthest_first);

    let stand_apart = |&count: &usize| {
        let (wild, others) = by_distance.split_at(count);
        let nearest = wild[count - 1].0;
        let squares: f64 = others.iter().map(|(distance, _)| distance * distance).sum();
        // If nearly all targets are equal, the few others are all there is to learn.
        let others_vary = others.iter().filter(|(distance, _)| *distance > 0.0).count() >= 10;
        others_vary && nearest > GAP * others[0].0 && nearest * nearest > squares
    };
    let count = (1..=max_wild).rfind(stand_apart).unwrap_or(0);
    by_distance[..count].iter().map(|&(_, row)| row).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wild_among(numbers: Vec<f32>) -> Vec<u32> {
        let rows: Vec<u32> = (0..numbers.len() as u32).collect();
        wild_rows(&Targets::Numbers(numbers), &rows)
    }

    #[test]
    fn typos_are_wild_and_a_heavy_tail_or_a_rare_event_is_not() {
        let with_typos = |row| {
            [(17, 99999.0), (40, -999.0)].into_iter().find(|typo| typo.0 == row).map_or((row % 7) as f32, |typo| typo.1)
        };
        assert_eq!(wild_among((0..200).map(with_typos).collect()), [17, 40]);
        assert!(wild_among((1..200).map(|rank| (rank as f32).powi(-2)).collect()).is_empty());
        assert!(wild_among((0..200).map(|row| if row == 3 { 500.0 } else { 0.0 }).collect()).is_empty());
    }
}
