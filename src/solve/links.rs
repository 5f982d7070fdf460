//! The asynchronous solver's worker, and its links to the server: channels, MPI, or a queue with simulated delays.
//!
//! A worker sends a report and waits for the reply, so it has at most one message in flight.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{Scope, ScopedJoinHandle};

use rand::RngExt;

use super::Problem;
use super::iterate::{Answer, Point, oracle};
use crate::Cluster;
use crate::random::{Generator, Purpose, generator};

pub(super) struct Report {
    pub answer: Answer,
    /// The iteration whose `x` the worker used.
    pub iteration: usize,
}

/// The blocks that have changed since the last reply to this worker.
pub(super) struct Reply {
    pub iteration: usize,
    pub blocks: Vec<(usize, Vec<f64>)>,
}

pub(super) trait Link {
    fn workers(&self) -> usize;

    /// Waits for a message, and returns the worker and its report. `None` means that the worker has panicked.
    fn receive(&mut self) -> (usize, Option<Report>);

    fn reply(&mut self, worker: usize, reply: Reply);
}

pub(super) struct Worker<'a, P: Problem> {
    point: Point<'a, P>,
    iteration: usize,
    random: Generator,
}

impl<'a, P: Problem> Worker<'a, P> {
    pub fn new(problem: &'a P, x: Vec<Vec<f64>>, seed: u64, number: usize) -> Self {
        Self { point: Point::new(problem, x), iteration: 0, random: generator(seed, Purpose::Blocks, number) }
    }

    fn report(&mut self) -> Report {
        let block = self.random.random_range(0..self.point.x.len());
        Report { answer: oracle(self.point.problem, block, &self.point.gradient(block)), iteration: self.iteration }
    }

    fn apply(&mut self, reply: Reply) {
        self.iteration = reply.iteration;
        reply.blocks.into_iter().for_each(|(block, x)| self.point.set(block, x));
    }

    /// Sends reports until `exchange` returns no reply.
    fn work(mut self, mut exchange: impl FnMut(Report) -> Option<Reply>) {
        while let Some(reply) = exchange(self.report()) {
            self.apply(reply);
        }
    }
}

pub(super) fn spawn<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    worker: usize,
    work: impl FnOnce() -> T + Send + 'scope,
) -> ScopedJoinHandle<'scope, T> {
    std::thread::Builder::new()
        .name(format!("worker-{worker}"))
        .spawn_scoped(scope, work)
        .expect("the system starts a thread")
}

struct Threads {
    reports: Receiver<(usize, Option<Report>)>,
    replies: Vec<Sender<Reply>>,
}

/// Runs `serve` with a link to worker threads. The threads end when the link is dropped, even by a panic.
pub(super) fn with_threads<'a, P: Problem + 'a, T>(
    workers: usize,
    make: impl Fn(usize) -> Worker<'a, P> + Sync,
    serve: impl FnOnce(&mut dyn Link) -> T,
) -> T {
    std::thread::scope(|scope| {
        let (to_server, reports) = channel();
        let start = |worker: usize| {
            let (to_server, (to_worker, replies), make) = (to_server.clone(), channel(), &make);
            spawn(scope, worker, move || {
                let exchange = |report| to_server.send((worker, Some(report))).ok().and_then(|()| replies.recv().ok());
                if catch_unwind(AssertUnwindSafe(|| make(worker).work(exchange))).is_err() {
                    let _ = to_server.send((worker, None));
                }
            });
            to_worker
        };
        serve(&mut Threads { reports, replies: (0..workers).map(start).collect() })
    })
}

impl Link for Threads {
    fn workers(&self) -> usize {
        self.replies.len()
    }

    fn receive(&mut self) -> (usize, Option<Report>) {
        self.reports.recv().expect("the server stops once no worker is left")
    }

    fn reply(&mut self, worker: usize, reply: Reply) {
        let _ = self.replies[worker].send(reply);
    }
}

/// A message is `f64`s: the iteration, then each block's index, length and values. An empty message means stop.
fn encode(iteration: usize, blocks: impl IntoIterator<Item = (usize, Vec<f64>)>) -> Vec<f64> {
    let blocks =
        blocks.into_iter().flat_map(|(block, values)| [block as f64, values.len() as f64].into_iter().chain(values));
    [iteration as f64].into_iter().chain(blocks).collect()
}

fn decode(message: &[f64]) -> Option<Reply> {
    let (&iteration, mut rest) = message.split_first()?;
    let mut blocks = Vec::new();
    while let Some(&[block, len]) = rest.split_off(..2) {
        blocks.push((block as usize, rest.split_off(..len as usize)?.to_vec()));
    }
    Some(Reply { iteration: iteration as usize, blocks })
}

pub(super) struct Ranks<'a> {
    cluster: &'a Cluster,
    /// The workers that will report again.
    alive: usize,
    /// The worker whose report has had no reply yet.
    waiting: Option<usize>,
}

impl<'a> Ranks<'a> {
    pub fn new(cluster: &'a Cluster) -> Self {
        Self { cluster, alive: cluster.size() - 1, waiting: None }
    }
}

impl Link for Ranks<'_> {
    fn workers(&self) -> usize {
        self.cluster.size() - 1
    }

    fn receive(&mut self) -> (usize, Option<Report>) {
        let (rank, message) = self.cluster.receive();
        let report = |mut reply: Reply| {
            reply
                .blocks
                .pop()
                .map(|(block, vertex)| Report { answer: Answer { block, vertex }, iteration: reply.iteration })
        };
        let report = decode(&message).and_then(report);
        self.alive -= usize::from(report.is_none());
        self.waiting = report.as_ref().map(|_| rank - 1);
        (rank - 1, report)
    }

    fn reply(&mut self, worker: usize, reply: Reply) {
        self.waiting = None;
        self.cluster.send(worker + 1, &encode(reply.iteration, reply.blocks));
    }
}

impl Drop for Ranks<'_> {
    /// Replies to each worker's next report with the stop message.
    fn drop(&mut self) {
        while self.alive > 0 {
            match self.waiting.take() {
                Some(worker) => {
                    self.cluster.send(worker + 1, &[]);
                    self.alive -= 1;
                }
                None => drop(self.receive()),
            }
        }
    }
}

pub(super) fn work_for_rank_zero<P: Problem>(worker: Worker<P>, cluster: &Cluster) {
    let exchange = |Report { answer, iteration }| {
        cluster.send(0, &encode(iteration, [(answer.block, answer.vertex)]));
        decode(&cluster.receive().1)
    };
    if catch_unwind(AssertUnwindSafe(|| worker.work(exchange))).is_err() {
        cluster.send(0, &[]);
    }
}

/// A worker whose `x` is always up to date, but whose reports arrive late.
pub(super) struct Delayed<'a, P: Problem, F> {
    worker: Worker<'a, P>,
    delay: F,
    turn: usize,
    /// Keyed by the turn of arrival, and then by the turn of sending.
    in_flight: BTreeMap<(usize, usize), Report>,
}

impl<'a, P: Problem, F> Delayed<'a, P, F> {
    pub fn new(worker: Worker<'a, P>, delay: F) -> Self {
        Self { worker, delay, turn: 0, in_flight: BTreeMap::new() }
    }
}

impl<P: Problem, F: FnMut() -> usize> Link for Delayed<'_, P, F> {
    fn workers(&self) -> usize {
        1
    }

    fn receive(&mut self) -> (usize, Option<Report>) {
        loop {
            if let Some(next) = self.in_flight.first_entry().filter(|next| next.key().0 <= self.turn) {
                return (0, Some(next.remove()));
            }
            self.turn += 1;
            self.in_flight.insert((self.turn.saturating_add((self.delay)()), self.turn), self.worker.report());
        }
    }

    fn reply(&mut self, _: usize, reply: Reply) {
        self.worker.apply(reply);
    }
}
