use std::collections::{BTreeMap, BTreeSet};
use std::sync::{PoisonError, RwLock};

use rand::RngExt;

use super::iterate::{Iterate, oracle};
use super::links::{self, Link, Reply, Report, Worker};
use super::step::Stepper;
use super::{Limits, Problem, Solution, Step, Stop};
use crate::error::require;
use crate::random::{Purpose, generator};
use crate::{Cluster, Result};

/// Asynchronous block Frank-Wolfe (Wang et al., Algorithm 1).
///
/// Each worker calls the oracles of random blocks at its own copy of `x`, which may be out of date. A server
/// collects results for `τ` distinct blocks, keeping the newest for each, and applies them together.
/// At iteration `k` it drops results that are more than `k/2` iterations old.
/// The server never waits for a slow worker. A worker that panics is counted, and the others continue.
#[derive(Clone, Debug)]
pub struct AsyncSolver {
    step: Step,
    limits: Limits,
    minibatch: usize,
    averaging: bool,
    seed: u64,
}

impl AsyncSolver {
    /// A solver with this step rule. The paper uses [`Step::Minibatch`] and [`Step::LineSearch`].
    pub fn new(step: Step, limits: Limits) -> Self {
        Self { step, limits, minibatch: 1, averaging: false, seed: 0 }
    }

    /// Sets `τ`, the number of blocks in an update. The default is 1.
    pub fn with_minibatch(self, minibatch: usize) -> Self {
        Self { minibatch, ..self }
    }

    /// Makes the solver return the average of the iterates, weighted by iteration number, instead of the last iterate.
    pub fn with_averaging(self) -> Self {
        Self { averaging: true, ..self }
    }

    /// Seeds the workers' choice of blocks. Their timing is not reproducible.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn begin<'a, P: Problem>(&'a self, problem: &'a P, start: Vec<Vec<f64>>) -> Result<(Iterate<'a, P>, Stepper<'a>)> {
        let (iterate, tau) = (Iterate::new(problem, start, self.averaging)?, self.minibatch);
        let blocks = iterate.blocks();
        require!((1..=blocks).contains(&tau), "a minibatch has 1 to {blocks} blocks, not {tau}");
        Ok((iterate, Stepper::new(&self.step, blocks, tau as f64 / blocks as f64)?))
    }

    /// Solves with this thread as the server, and `workers` more threads, named `worker-0` and so on.
    pub fn solve<P: Problem>(&self, problem: &P, start: Vec<Vec<f64>>, workers: usize) -> Result<Solution> {
        require!(workers > 0, "there must be at least one worker");
        let (iterate, stepper) = self.begin(problem, start)?;
        let x = iterate.point.x.clone();
        links::with_threads(
            workers,
            |worker| Worker::new(problem, x.clone(), self.seed, worker),
            |link| self.serve(iterate, stepper, link),
        )
    }

    /// Solves with rank 0 as the server, and the other ranks as workers. Every rank must call it
    /// with the same problem and start. Rank 0 alone gets the solution.
    pub fn solve_on<P: Problem>(
        &self,
        problem: &P,
        start: Vec<Vec<f64>>,
        cluster: &Cluster,
    ) -> Result<Option<Solution>> {
        require!(cluster.size() > 1, "a server and a worker take at least two ranks; start more, or use `solve`");
        let (iterate, stepper) = cluster.agree(self.begin(problem, start))?;
        cluster.check_same(
            "starting points",
            &iterate.point.x.iter().map(|x| crc32fast::hash(bytemuck::cast_slice(x))).collect::<Vec<_>>(),
        )?;
        match cluster.rank() {
            0 => self.serve(iterate, stepper, &mut links::Ranks::new(cluster)).map(Some),
            rank => {
                links::work_for_rank_zero(Worker::new(problem, iterate.point.x, self.seed, rank - 1), cluster);
                Ok(None)
            }
        }
    }

    /// Solves on this thread, delaying each oracle result by `delay()` turns, to measure delays' cost reproducibly.
    pub fn simulate<P: Problem>(
        &self,
        problem: &P,
        start: Vec<Vec<f64>>,
        delay: impl FnMut() -> usize,
    ) -> Result<Solution> {
        let (iterate, stepper) = self.begin(problem, start)?;
        let worker = Worker::new(problem, iterate.point.x.clone(), self.seed, 0);
        self.serve(iterate, stepper, &mut links::Delayed::new(worker, delay))
    }

    fn serve<P: Problem>(
        &self,
        mut iterate: Iterate<P>,
        mut stepper: Stepper,
        link: &mut dyn Link,
    ) -> Result<Solution> {
        let pass = iterate.blocks() / self.minibatch;
        // For each worker, the blocks that have changed since the last reply to it.
        let mut unsent: BTreeMap<usize, BTreeSet<usize>> =
            (0..link.workers()).map(|worker| (worker, BTreeSet::new())).collect();
        let (mut minibatch, mut discarded) = (BTreeMap::new(), 0);
        let mut stop = iterate.should_stop(self.limits, pass);
        while stop.is_none() {
            let (worker, report) = link.receive();
            let Some(Report { answer, iteration }) = report else {
                unsent.remove(&worker);
                stop = unsent.is_empty().then_some(Stop::WorkersFailed);
                continue;
            };
            iterate.count_call(answer.block);
            let is_stale = 2 * (iterate.iteration - iteration) > iterate.iteration;
            discarded += usize::from(is_stale || minibatch.insert(answer.block, answer).is_some());
            if minibatch.len() == self.minibatch {
                unsent.values_mut().for_each(|blocks| blocks.extend(minibatch.keys()));
                stepper.advance(
                    &mut iterate,
                    std::mem::take(&mut minibatch).into_values().map(|answer| (answer, None)).collect(),
                )?;
                stop = iterate.should_stop(self.limits, pass);
            }
            let moved = unsent.get_mut(&worker).map(std::mem::take).unwrap_or_default();
            link.reply(
                worker,
                Reply {
                    iteration: iterate.iteration,
                    blocks: moved.into_iter().map(|block| (block, iterate.point.x[block].clone())).collect(),
                },
            );
        }
        let failed_workers = link.workers() - unsent.len();
        Ok(Solution { discarded, failed_workers, ..iterate.finish(stop.unwrap_or(Stop::WorkersFailed)) })
    }

    /// The paper's Algorithm 3: no server, and `τ = 1`. The workers share one `x`, and lock it to
    /// read a gradient and to move a block, but not during an oracle call.
    pub fn solve_serverless<P: Problem>(&self, problem: &P, start: Vec<Vec<f64>>, workers: usize) -> Result<Solution> {
        require!(
            workers > 0 && self.minibatch == 1,
            "without a server there must be a worker, and the minibatch must be 1"
        );
        let (iterate, stepper) = self.begin(problem, start)?;
        let (blocks, stop) = (iterate.blocks(), iterate.should_stop(self.limits, 1));
        let shared = RwLock::new((iterate, stepper, stop));
        let work = |worker: usize| {
            let mut random = generator(self.seed, Purpose::Blocks, worker);
            // A poisoned lock means that an update was left incomplete, so no worker may continue.
            loop {
                let block = random.random_range(0..blocks);
                let Some(gradient) =
                    shared.read().ok().filter(|shared| shared.2.is_none()).map(|shared| shared.0.point.gradient(block))
                else {
                    return Ok(());
                };
                let answer = oracle(problem, block, &gradient);
                let Some(mut guard) = shared.write().ok().filter(|shared| shared.2.is_none()) else { return Ok(()) };
                let (iterate, stepper, stop) = &mut *guard;
                iterate.count_call(block);
                stepper.advance(iterate, vec![(answer, None)])?;
                *stop = iterate.should_stop(self.limits, blocks);
            }
        };
        let ends: Vec<_> = std::thread::scope(|scope| {
            let threads: Vec<_> =
                (0..workers).map(|worker| links::spawn(scope, worker, move || work(worker))).collect();
            threads.into_iter().map(|thread| thread.join().ok()).collect()
        });
        let failed_workers = ends.iter().filter(|end| end.is_none()).count();
        ends.into_iter().flatten().collect::<Result<()>>()?;
        let (iterate, _, stop) = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(Solution { failed_workers, ..iterate.finish(stop.unwrap_or(Stop::WorkersFailed)) })
    }
}
