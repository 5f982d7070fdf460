//! The `sparsewolf` command.

mod cli;

/// A training step makes and frees megabytes. The system allocator would hand them back to the
/// kernel and fault them in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
