//! Checking that work fits in memory before it starts, since a failed allocation aborts the process.

use sysinfo::System;

use crate::{Error, Result};

/// Smaller allocations are not checked.
const TRIVIAL_BYTES: usize = 64 << 20;

/// Fails unless `bytes` more can be allocated. The error says `what` needs them, and suggests `remedy`.
pub(crate) fn check(bytes: usize, what: &str, remedy: &str) -> Result<()> {
    if bytes <= TRIVIAL_BYTES {
        return Ok(());
    }
    let gigabytes = |bytes: u64| format!("{:.1} GB", bytes as f64 / 1e9);
    let limit = match total().filter(|&total| bytes as u64 > total) {
        Some(total) => format!("this machine or container has {}", gigabytes(total)),
        // Reserving touches no page, and detects a limit on the address space.
        None if std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).is_ok() => return Ok(()),
        None => "the system does not give this process so much".into(),
    };
    Err(Error::OutOfMemory(
        format!("{what} needs about {} of memory, and {limit}; {remedy}", gigabytes(bytes as u64)).into(),
    ))
}

/// The total memory, including swap. `None` if the system does not report it.
fn total() -> Option<u64> {
    let mut system = System::new();
    system.refresh_memory();
    let memory = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    (memory > 0).then_some(memory + system.total_swap())
}
