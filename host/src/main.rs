//! `ox` runs the jobs of an `Oxymakefile.toml` that it has never seen. `docs/architecture.md` is the map.

mod activity;
mod cli;
mod engine;
mod error;
mod graph;
mod key;
mod limits;
mod memory;
mod plugin;
mod process;
mod remote;
mod store;
mod sync;
mod workflow;
mod workspace;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: memory::Allocator = memory::Allocator(cli::out_of_memory);

// SAFETY: the loader calls the functions in this section before `main`, and this one uses nothing of Rust's runtime.
#[unsafe(link_section = ".init_array")]
#[used]
static BEFORE_ANY_ALLOCATION: extern "C" fn() = memory::set_up;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|argument| argument == process::watchdog::ARGUMENT) {
        process::watchdog::serve();
        return ExitCode::SUCCESS;
    }
    if std::env::args_os().nth(1).is_some_and(|argument| argument == process::trace::KEEPER) {
        process::trace::keep();
        return ExitCode::SUCCESS;
    }
    cli::catch_failures();
    process::die_of_interrupts();
    let code = cli::main();
    workspace::staging::finish();
    // All is written, and RocksDB would spend a millisecond on taking itself apart.
    signal_hook::low_level::exit((0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1).into())
}
