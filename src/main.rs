//! The `sparsewolf` command.

mod cli;

/// A training step allocates and frees megabytes, which the system allocator would unmap and fault in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
