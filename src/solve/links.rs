//! The asynchronous solver's worker, and the ways in which it reaches the server: channels
//! between threads, MPI between ranks, and a queue with made-up delays.
//!
//! A worker sends a report and waits for news, so at most one message of each is under way.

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
    /// The iteration whose `x` it was computed at.
    pub iteration: usize,
}

/// The blocks that have moved since a worker last heard.
pub(super) struct News {
    pub iteration: usize,
    pub blocks: Vec<(usize, Vec<f64>)>,
}

/// The server's side.
pub(super) trait Link {
    fn workers(&self) -> usize;

    /// The next worker to speak, and its report. `None` is its last word: it has panicked.
    fn receive(&mut self) -> (usize, Option<Report>);

    fn reply(&mut self, worker: usize, news: News);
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

    fn hear(&mut self, news: News) {
        self.iteration = news.iteration;
        news.blocks.into_iter().for_each(|(block, x)| self.point.set(block, x));
    }

    /// Works until `exchange` brings no more news.
    fn work(mut self, mut exchange: impl FnMut(Report) -> Option<News>) {
        while let Some(news) = exchange(self.report()) {
            self.hear(news);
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
    news: Vec<Sender<News>>,
}

/// Runs `serve` with a link to worker threads. They end when the link is dropped, also by a panic.
pub(super) fn with_threads<'a, P: Problem + 'a, T>(
    workers: usize,
    make: impl Fn(usize) -> Worker<'a, P> + Sync,
    serve: impl FnOnce(&mut dyn Link) -> T,
) -> T {
    std::thread::scope(|scope| {
        let (to_server, reports) = channel();
        let start = |worker: usize| {
            let (to_server, (to_worker, news), make) = (to_server.clone(), channel(), &make);
            spawn(scope, worker, move || {
                let exchange = |report| to_server.send((worker, Some(report))).ok().and_then(|()| news.recv().ok());
                if catch_unwind(AssertUnwindSafe(|| make(worker).work(exchange))).is_err() {
                    let _ = to_server.send((worker, None));
                }
            });
            to_worker
        };
        serve(&mut Threads { reports, news: (0..workers).map(start).collect() })
    })
}

impl Link for Threads {
    fn workers(&self) -> usize {
        self.news.len()
    }

    fn receive(&mut self) -> (usize, Option<Report>) {
        self.reports.recv().expect("the server stops once no worker is left")
    }

    fn reply(&mut self, worker: usize, news: News) {
        let _ = self.news[worker].send(news);
    }
}

/// Messages are `f64`s: the iteration, then each block's number, length and values. An empty one is a farewell.
fn encode(iteration: usize, blocks: impl IntoIterator<Item = (usize, Vec<f64>)>) -> Vec<f64> {
    let blocks =
        blocks.into_iter().flat_map(|(block, values)| [block as f64, values.len() as f64].into_iter().chain(values));
    [iteration as f64].into_iter().chain(blocks).collect()
}

fn decode(message: &[f64]) -> Option<News> {
    let (&iteration, mut rest) = message.split_first()?;
    let mut blocks = Vec::new();
    while let Some(&[block, len]) = rest.split_off(..2) {
        blocks.push((block as usize, rest.split_off(..len as usize)?.to_vec()));
    }
    Some(News { iteration: iteration as usize, blocks })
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
        let report = |mut news: News| {
            news.blocks
                .pop()
                .map(|(block, vertex)| Report { answer: Answer { block, vertex }, iteration: news.iteration })
        };
        let report = decode(&message).and_then(report);
        self.alive -= usize::from(report.is_none());
        self.waiting = report.as_ref().map(|_| rank - 1);
        (rank - 1, report)
    }

    fn reply(&mut self, worker: usize, news: News) {
        self.waiting = None;
        self.cluster.send(worker + 1, &encode(news.iteration, news.blocks));
    }
}

impl Drop for Ranks<'_> {
    /// Targets each worker's next report with a farewell.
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

/// A worker that is always up to date, but whose reports are slow to arrive.
pub(super) struct Delayed<'a, P: Problem, F> {
    worker: Worker<'a, P>,
    delay: F,
    turn: usize,
    /// By the turn in which they arrive, and then by that in which they left.
    under_way: BTreeMap<(usize, usize), Report>,
}

impl<'a, P: Problem, F> Delayed<'a, P, F> {
    pub fn new(worker: Worker<'a, P>, delay: F) -> Self {
        Self { worker, delay, turn: 0, under_way: BTreeMap::new() }
    }
}

impl<P: Problem, F: FnMut() -> usize> Link for Delayed<'_, P, F> {
    fn workers(&self) -> usize {
        1
    }

    fn receive(&mut self) -> (usize, Option<Report>) {
        loop {
            if let Some(next) = self.under_way.first_entry().filter(|next| next.key().0 <= self.turn) {
                return (0, Some(next.remove()));
            }
            self.turn += 1;
            self.under_way.insert((self.turn.saturating_add((self.delay)()), self.turn), self.worker.report());
        }
    }

    fn reply(&mut self, _: usize, news: News) {
        self.worker.hear(news);
    }
}
