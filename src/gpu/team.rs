//! Threads that share one task, and combine their results in a fixed order.
//!
//! A long sum needs a team for two reasons. It keeps a GPU busy when the sums are few. And Mesa's software driver ends
//! a thread's loops without a word after 65,535 turns in all, so no thread may take that many.

use cubecl::prelude::*;

use super::{HUGE, Quad};

/// The most threads in a workgroup that every adapter allows.
const CUBE: usize = 256;

/// How the threads of a workgroup are divided into teams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Teams {
    /// A power of two.
    pub size: usize,
    /// The threads from one member to the next.
    spacing: usize,
    cube: usize,
}

impl Teams {
    /// A thread for each task.
    pub const SINGLE: Self = Self { size: 1, spacing: 1, cube: CUBE };

    /// For a sum along contiguous memory: members are neighbours. The size is rounded up, and limited.
    pub fn adjacent(size: usize) -> Self {
        Self { size: size.next_power_of_two().min(CUBE), spacing: 1, cube: CUBE }
    }

    /// For sums across it: neighbours take neighbouring tasks.
    pub fn interleaved(size: usize) -> Self {
        let teams = Self::adjacent(size);
        Self { spacing: CUBE / teams.size, ..teams }
    }

    /// Each team is a workgroup, so it may loop and branch on what it has summed.
    pub fn apart(size: usize) -> Self {
        const WARP: usize = 32;
        let teams = Self::adjacent(size.max(WARP));
        Self { cube: teams.size, ..teams }
    }

    fn per_cube(self) -> usize {
        self.cube / self.size
    }

    /// The launch that has a team for each of `tasks`, and perhaps some to spare.
    pub fn grid(self, tasks: usize) -> (CubeCount, CubeDim) {
        const MAX_ALONG_AXIS: usize = 65_535;
        let cubes = tasks.div_ceil(self.per_cube()).max(1);
        let lines = cubes.div_ceil(MAX_ALONG_AXIS);
        (CubeCount::Static(cubes.div_ceil(lines) as u32, lines as u32, 1), CubeDim::new_1d(self.cube as u32))
    }
}

/// A thread's place in its team. All threads of a workgroup must call the reductions together.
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
        // Alone in its workgroup, a team may branch on its task, so a compiler must see that all members share it.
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
    pub fn leads(&self) -> bool {
        self.member == 0 && !self.is_spare
    }

    /// Every member gets the result.
    pub fn sum(&mut self, own: Quad) -> Quad {
        self.reduce(own, false)
    }

    /// A NaN wins.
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

    /// The largest of the members' scores, and the first of the places that have it. A place must be below 2²⁴.
    pub fn first_maximum(&mut self, score: Quad, place: Quad) -> (Quad, Quad) {
        let best = self.maximum(score);
        let earliness = select_many(score.less_than(&best), Quad::new(-HUGE), -place);
        (best, -self.maximum(earliness))
    }

    /// The same for one score.
    pub fn first_best(&mut self, score: f32, place: usize) -> (f32, usize) {
        let (best, place) = self.first_maximum(Quad::new(score), Quad::new(f32::cast_from(place)));
        (best.extract(0usize), usize::cast_from(place.extract(0usize)))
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

/// Whether `value` replaces `best` as a maximum. A NaN does, so that divergence reaches the loss.
#[cube]
pub(super) fn wins(value: Quad, best: Quad) -> Vector<bool, Const<4>> {
    value.greater_than(&best).or(value.is_nan())
}
