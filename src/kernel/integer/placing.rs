//! Moves a channel's pixels into its plane of a [`Grid`], by lists that are made once for all channels.

use super::dot::{Dot, DotSet, Table, WithDot};
use super::{Grid, LINE};

/// Where the pixels lie in the source, which extends a [`LINE`] past the last.
#[derive(Clone, Copy, Debug)]
pub struct Strides {
    pub across: usize,
    pub down: usize,
}

#[derive(Clone, Debug)]
pub struct Placing {
    rows: usize,
    /// If there are gaps between the pixels, where each is and where it first moves within the source.
    gathering: Vec<[u32; 2]>,
    lines: Vec<Line>,
}

#[derive(Clone, Debug)]
struct Line {
    from: usize,
    to: usize,
    /// All ones in the bytes of pixels.
    mask: [u8; LINE],
}

impl Placing {
    pub fn new(grid: Grid, strides: Strides) -> Self {
        let Grid { shape, margin, rows, .. } = grid;
        let pixels = || (0..shape.positions()).map(|at| (at / shape.width, at % shape.width));
        let source = |(y, x): (usize, usize)| y * strides.down + x * strides.across;
        let has_gaps = strides.across > rows;
        let down = if has_gaps { grid.pitch().min(strides.down) } else { strides.down };
        let gathered = |(y, x): (usize, usize)| y * down + x * rows;
        let gathering = pixels().filter(|_| has_gaps).map(|pixel| [source(pixel), gathered(pixel)].map(|at| at as u32));

        let mut lines: Vec<Line> = Vec::new();
        for ((y, x), row) in pixels().flat_map(|pixel| (0..rows).map(move |row| (pixel, row))) {
            let from = gathered((y, x)) + row;
            let to = (y + margin) * grid.pitch() + (x + margin) * rows + row;
            if lines.last().is_none_or(|line| to - line.to >= LINE || to - line.to != from - line.from) {
                lines.push(Line { from, to, mask: [0; LINE] });
            }
            let line = lines.last_mut().expect("there is one by now");
            line.mask[to - line.to] = u8::MAX;
        }
        Self { rows, gathering: gathering.collect(), lines }
    }

    /// Overwrites all of `plane`, and spoils `source`. The pixels go through any `table`.
    #[inline(always)]
    pub fn place<D: Dot>(&self, dot: D, source: &mut [u8], table: Option<&Table>, zero_point: u8, plane: &mut [u8]) {
        // The usual sizes are constants, so that a copy is one instruction.
        match self.rows {
            1 => self.gather(source, 1),
            4 => self.gather(source, 4),
            LINE => self.gather(source, LINE),
            rows => self.gather(source, rows),
        }
        plane.fill(zero_point);
        for &Line { from, to, ref mask } in &self.lines {
            let mut bytes: [u8; LINE] = *source[from..].first_chunk().expect("the source has room for a line");
            if let Some(table) = table {
                bytes = dot.looked_up(bytes, table);
            }
            bytes.iter_mut().zip(mask).for_each(|(byte, mask)| *byte = (*byte & mask) | (zero_point & !mask));
            plane[to..][..LINE].copy_from_slice(&bytes);
        }
    }

    #[inline(always)]
    fn gather(&self, source: &mut [u8], rows: usize) {
        let Some(&[last, _]) = self.gathering.last() else { return };
        let source = source[..last as usize + rows].as_mut_ptr();
        for &[from, to] in &self.gathering {
            // SAFETY: the pixels ascend up to the last, and each moves toward the start.
            unsafe { source.add(to as usize).copy_from(source.add(from as usize), rows) };
        }
    }
}

/// Moves whole pictures into a grid.
#[derive(Clone, Debug)]
pub struct InputPlacing {
    dot: DotSet,
    grid: Grid,
    placing: Placing,
    zero_points: Vec<u8>,
}

impl InputPlacing {
    pub fn new(grid: Grid, zero_points: Vec<u8>) -> Self {
        let placing = Placing::new(grid, Strides { across: grid.rows, down: grid.shape.width * grid.rows });
        Self { dot: DotSet::current(), grid, placing, zero_points }
    }

    /// `source` holds `[channel][y][x][row]`, and a [`LINE`] more.
    pub fn run(&self, source: &mut [u8], memory: &mut [u8]) {
        struct Work<'a>(&'a InputPlacing, &'a mut [u8], &'a mut [u8]);
        impl WithDot for Work<'_> {
            #[inline(always)]
            fn with_dot<D: Dot>(self, dot: D) {
                let Self(InputPlacing { grid, placing, zero_points, .. }, source, memory) = self;
                let planes = memory[grid.start..].chunks_mut(grid.plane_len()).zip(zero_points);
                for ((plane, &zero_point), start) in planes.zip((0..).step_by(grid.shape.positions() * grid.rows)) {
                    placing.place(dot, &mut source[start..], None, zero_point, plane);
                }
            }
        }
        self.dot.run(Work(self, source, memory));
    }
}
