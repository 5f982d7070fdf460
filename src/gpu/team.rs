//! A team is a group of threads that work on one task, and combine their results in a fixed order.
//!
//! A long sum needs a team for two reasons: a team keeps the GPU busy when there are few sums, and Mesa's software
//! driver silently ends a thread's loops after 65,535 iterations in total.

use cubecl::prelude::*;

use super::{HUGE, Quad};

/// The largest workgroup size that every adapter supports.
const CUBE: usize = 256;

/// How the threads of a workgroup are divided into teams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Teams {
    /// A power of two.
    pub size: usize,
    /// The stride between members, in threads.
    spacing: usize,
    cube: usize,
}

impl Teams {
    pub const SINGLE: Self = Self { size: 1, spacing: 1, cube: CUBE };

    /// For sums along contiguous memory: members are neighbouring threads. `size` is rounded up and capped.
    pub fn adjacent(size: usize) -> Self {
        Self { size: size.next_power_of_two().min(CUBE), spacing: 1, cube: CUBE }
    }

    /// For strided sums: neighbouring threads take neighbouring tasks.
    pub fn interleaved(size: usize) -> Self {
        let teams = Self::adjacent(size);
        Self { spacing: CUBE / teams.size, ..teams }
    }

    /// Each team is a whole workgroup, so it may loop and branch on the results of its reductions.
    pub fn workgroup(size: usize) -> Self {
        const WARP: usize = 32;
        let teams = Self::adjacent(size.max(WARP));
        Self { cube: teams.size, ..teams }
    }

    fn per_cube(self) -> usize {
        self.cube / self.size
    }

    /// The launch grid with one team per task, and possibly some spare teams.
    pub fn grid(self, tasks: usize) -> (CubeCount, CubeDim) {
        const MAX_ALONG_AXIS: usize = 65_535;
        let cubes = tasks.div_ceil(self.per_cube()).max(1);
        let lines = cubes.div_ceil(MAX_ALONG_AXIS);
        (CubeCount::Static(cubes.div_ceil(lines) as u32, lines as u32, 1), CubeDim::new_1d(self.cube as u32))
    }
}

/// One thread's view of its team. All threads of a workgroup must call the reductions together.
#[derive(CubeType)]
pub(super) struct Team {
    /// A spare team repeats the last task, since it must reach the same barriers as the others.
    pub task: usize,
    pub member: usize,
    pub is_spare: bool,
    scratch: Shared<[Quad]>,
    #[cube(comptime)]
    teams: Teams,
}

#[cube]
impl Team {
    pub fn new(tasks: usize, #[comptime] teams: Teams) -> Team {
        let thread = UNIT_POS as usize;
        let span = comptime![teams.size * teams.spacing];
        // A team that fills its workgroup may branch on its task, so the compiler must see that the task is uniform.
        let mut task = CUBE_POS * comptime![teams.per_cube()];
        if comptime![teams.per_cube() > 1] {
            task += thread / span * teams.spacing + thread % teams.spacing;
        }
        Team {
            task: min(task, tasks - 1),
            member: thread / teams.spacing % teams.size,
            is_spare: task >= tasks,
            scratch: Shared::new_slice(teams.cube),
            teams,
        }
    }

    /// Whether this is the one thread that writes the task's result.
    pub fn is_leader(&self) -> bool {
        self.member == 0 && !self.is_spare
    }

    /// The sum over the team. Every member gets the result.
    pub fn sum(&mut self, own: Quad) -> Quad {
        self.reduce(own, false)
    }

    /// The maximum over the team. NaN propagates.
    pub fn maximum(&mut self, own: Quad) -> Quad {
        self.reduce(own, true)
    }

    pub fn scalar_sum(&mut self, own: f32) -> f32 {
        self.sum(Quad::new(own)).extract(0usize)
    }

    pub fn two_sums(&mut self, first: f32, second: f32) -> (f32, f32) {
        let mut own = Quad::new(first);
        own.insert(1usize, second);
        let sums = self.sum(own);
        (sums.extract(0usize), sums.extract(1usize))
    }

    /// The members' largest score, and the lowest index with that score. Indices must be below 2²⁴.
    pub fn first_maximum(&mut self, score: Quad, index: Quad) -> (Quad, Quad) {
        let best = self.maximum(score);
        let negated_index = select_many(score.less_than(&best), Quad::new(-HUGE), -index);
        (best, -self.maximum(negated_index))
    }

    /// [`first_maximum`](Self::first_maximum) for a scalar score.
    pub fn first_best(&mut self, score: f32, index: usize) -> (f32, usize) {
        let (best, index) = self.first_maximum(Quad::new(score), Quad::new(f32::cast_from(index)));
        (best.extract(0usize), usize::cast_from(index.extract(0usize)))
    }

    fn reduce(&mut self, own: Quad, #[comptime] is_maximum: bool) -> Quad {
        let teams = comptime![self.teams];
        let mut result = own;
        if comptime![teams.size > 1] {
            let thread = UNIT_POS as usize;
            self.scratch[thread] = own;
            sync_cube();
            #[unroll]
            for level in 0..comptime![teams.size.ilog2() as usize] {
                let half = comptime![teams.size >> (level + 1)];
                if self.member < half {
                    let other = self.scratch[thread + half * teams.spacing];
                    if is_maximum {
                        result = select_many(wins(other, result), other, result);
                    } else {
                        result += other;
                    }
                    self.scratch[thread] = result;
                }
                sync_cube();
            }
            result = self.scratch[thread - self.member * teams.spacing];
            sync_cube();
        }
        result
    }
}

/// Whether `value` replaces `best` as the maximum. NaN always does, so that divergence reaches the loss.
#[cube]
pub(super) fn wins(value: Quad, best: Quad) -> Vector<bool, Const<4>> {
    value.greater_than(&best).or(value.is_nan())
}
