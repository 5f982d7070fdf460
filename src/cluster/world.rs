//! The calls into MPI.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use mpi::{Count, Threading};

use crate::{Error, Result};

pub(crate) struct World {
    /// MPI is initialised as `Serialized`: any thread may call it, but only one at a time.
    universe: Mutex<Universe>,
    pub rank_and_size: (usize, usize),
    bytes_summed: AtomicU64,
}

impl std::fmt::Debug for World {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.rank_and_size.0, self.rank_and_size.1)
    }
}

/// Aborts the job on a panic. Finalising would wait for the other ranks, which may be waiting for this one.
impl Drop for World {
    fn drop(&mut self) {
        const PANIC_EXIT_CODE: i32 = 101;
        if std::thread::panicking() {
            self.lock().world().abort(PANIC_EXIT_CODE);
        }
    }
}

impl World {
    /// `launched` is the number of processes that the launcher says it started.
    pub fn join(launched: usize) -> Result<Self> {
        match mpi::initialize_with_threading(Threading::Serialized) {
            Some((universe, threading)) if threading >= Threading::Serialized => {
                let rank_and_size @ (_, size) = (universe.world().rank() as usize, universe.world().size() as usize);
                if size != launched {
                    return Err(Error::unavailable(format!(
                        "started as one of {launched} processes, but MPI joined {size}; start them with mpirun, or with `srun --mpi=pmix`"
                    )));
                }
                Ok(Self { universe: Mutex::new(universe), rank_and_size, bytes_summed: AtomicU64::new(0) })
            }
            Some(_) => Err(Error::unavailable("this MPI was built without thread support; use one that has it")),
            None => Err(Error::unavailable("MPI is already initialised; join the cluster once and clone the handle")),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Universe> {
        self.universe.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn sum(&self, values: &mut [f32]) {
        self.bytes_summed.fetch_add(size_of_val(values) as u64, Ordering::Relaxed);
        let mine = values.to_vec();
        self.lock().world().all_reduce_into(&mine[..], values, SystemOperation::sum());
    }

    pub fn bytes_summed(&self) -> u64 {
        self.bytes_summed.load(Ordering::Relaxed)
    }

    pub fn send(&self, rank: usize, message: &[f64]) {
        self.lock().world().process_at_rank(rank as mpi::Rank).send(message);
    }

    pub fn receive(&self) -> (usize, Vec<f64>) {
        let (message, status) = self.lock().world().any_process().receive_vec();
        (status.source_rank() as usize, message)
    }

    pub fn exchange(&self, mine: &[u8]) -> Vec<Vec<u8>> {
        let universe = self.lock();
        let mut counts: Vec<Count> = vec![0; self.rank_and_size.1];
        universe
            .world()
            .all_gather_into(&Count::try_from(mine.len()).expect("a message is under 2 GB"), &mut counts[..]);
        let starts: Vec<Count> =
            counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
        // An empty `Vec<u8>` has the address 1, which Open MPI takes for `MPI_IN_PLACE`. So each buffer gets a spare byte.
        let padded = [mine, &[0]].concat();
        let mut all = vec![0; counts.iter().sum::<Count>() as usize + 1];
        let mut parts = PartitionMut::new(&mut all[..], &counts[..], &starts[..]);
        universe.world().all_gather_varcount_into(&padded[..mine.len()], &mut parts);
        starts.iter().zip(&counts).map(|(&start, &count)| all[start as usize..][..count as usize].to_vec()).collect()
    }
}
