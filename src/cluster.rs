//! Communication between the processes of one MPI job. A single process is a cluster of one.

#[cfg(feature = "mpi")]
mod world;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// A handle on the processes of a job. Every process must make the same calls in the same order.
#[derive(Clone, Debug, Default)]
pub struct Cluster {
    #[cfg(feature = "mpi")]
    world: Option<std::sync::Arc<world::World>>,
}

/// This rank's part of a set of rows that is distributed over a cluster.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shard {
    cluster: Cluster,
    fraction: f32,
}

impl Shard {
    pub fn new(cluster: &Cluster, own_rows: usize, all_rows: usize) -> Self {
        Self { cluster: cluster.clone(), fraction: own_rows as f32 / all_rows as f32 }
    }

    /// Turns means over this rank's rows into means over all rows.
    pub fn pool(&self, means: &mut [f32]) {
        if self.cluster.size() > 1 {
            means.iter_mut().for_each(|mean| *mean *= self.fraction);
            self.cluster.sum(means);
        }
    }
}

/// The number of processes that the launcher started, according to its environment variables.
fn launched_size() -> Option<usize> {
    first_number_in(["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
}

fn first_number_in(variables: [&str; 3]) -> Option<usize> {
    variables.iter().find_map(|name| std::env::var(name).ok()?.parse().ok())
}

impl Cluster {
    /// A cluster of this process only.
    pub fn alone() -> Self {
        Self::default()
    }

    /// Joins the other processes that `mpirun` or `srun` started, if there are any.
    ///
    /// Call it once. MPI is finalised when the last handle is dropped.
    pub fn join() -> Result<Self> {
        match launched_size() {
            None | Some(0 | 1) => Ok(Self::alone()),
            #[cfg(feature = "mpi")]
            Some(size) => Ok(Self { world: Some(world::World::join(size)?.into()) }),
            #[cfg(not(feature = "mpi"))]
            Some(size) => Err(Error::unavailable(format!(
                "started as one of {size} processes, but built without MPI; install with `--features mpi`, start one process, or end each one's {} in its number",
                crate::message::key::OUT
            ))),
        }
    }

    /// The rank that the launcher gave this process, whether or not it has joined a cluster.
    pub fn launched_rank() -> Option<usize> {
        first_number_in(["OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID"])
    }

    /// The number of processes in the job.
    pub fn size(&self) -> usize {
        self.rank_and_size().1
    }

    /// This process's rank. Only rank 0 prints and writes files.
    pub fn rank(&self) -> usize {
        self.rank_and_size().0
    }

    fn rank_and_size(&self) -> (usize, usize) {
        #[cfg(feature = "mpi")]
        if let Some(world) = &self.world {
            return world.rank_and_size;
        }
        (0, 1)
    }

    /// Replaces `values` by their sum over all processes.
    #[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
    pub(crate) fn sum(&self, values: &mut [f32]) {
        #[cfg(feature = "mpi")]
        if let Some(world) = &self.world {
            world.sum(values);
        }
    }

    /// The number of bytes that this process has contributed to [`sum`](Self::sum).
    pub(crate) fn bytes_summed(&self) -> u64 {
        #[cfg(feature = "mpi")]
        if let Some(world) = &self.world {
            return world.bytes_summed();
        }
        0
    }

    #[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
    pub(crate) fn send(&self, rank: usize, message: &[f64]) {
        #[cfg(feature = "mpi")]
        if let Some(world) = &self.world {
            world.send(rank, message);
        }
    }

    /// Waits for a message from any process, and returns it with the sender's rank.
    pub(crate) fn receive(&self) -> (usize, Vec<f64>) {
        #[cfg(feature = "mpi")]
        if let Some(world) = &self.world {
            return world.receive();
        }
        unreachable!("a process by itself has nobody to hear from")
    }

    /// All-gather: returns every process's bytes, indexed by rank.
    pub(crate) fn exchange_bytes(&self, mine: Vec<u8>) -> Vec<Vec<u8>> {
        #[cfg(feature = "mpi")]
        if let Some(world) = &self.world {
            return world.exchange(&mine);
        }
        vec![mine]
    }

    /// All-gather: returns every process's value, indexed by rank.
    pub(crate) fn exchange<T: Serialize + DeserializeOwned>(&self, mine: &T) -> Result<Vec<T>> {
        let all = self.exchange_bytes(serde_json::to_vec(mine).expect("messages are plain data"));
        let decode = |bytes: &Vec<u8>| {
            serde_json::from_slice(bytes)
                .map_err(|_| Error::mismatch("the ranks run different versions of sparsewolf; install the same on all"))
        };
        all.iter().map(decode).collect()
    }

    /// Fails on every process if `mine` is an error on any, so that no process is left waiting.
    pub fn agree<T>(&self, mine: Result<T>) -> Result<T> {
        let failures = self.exchange(&mine.as_ref().err().map(Error::to_string))?;
        let value = mine?;
        match failures.into_iter().enumerate().find_map(|(rank, failure)| Some((rank, failure?))) {
            Some((rank, failure)) => Err(Error::unavailable(format!("on rank {rank}: {failure}"))),
            None => Ok(value),
        }
    }

    /// Fails on every process unless all have the same `value`. The error calls the value `what`.
    pub(crate) fn check_same(&self, what: &str, value: &impl Serialize) -> Result<()> {
        let all = self.exchange_bytes(serde_json::to_vec(value).expect("messages are plain data"));
        match all.iter().position(|other| *other != all[0]) {
            Some(rank) => Err(Error::mismatch(format!(
                "rank {rank} has other {what} than rank 0; give every rank the same files and arguments"
            ))),
            None => Ok(()),
        }
    }
}
