//! `ox` runs the jobs of an `Oxymakefile.toml` that it has never seen. `docs/architecture.md` is the map.

mod cli;
mod engine;
mod error;
mod graph;
mod key;
mod limits;
mod plugin;
mod process;
mod remote;
mod store;
mod sync;
mod workflow;
mod workspace;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// SAFETY: the loader calls the functions in this section before `main`, and this one uses nothing of Rust's runtime.
#[unsafe(link_section = ".init_array")]
#[used]
static BEFORE_ANY_ALLOCATION: extern "C" fn() = reserve_small_pages;

/// Left alone, the allocator starts with huge pages, which doubles the memory of a small run. Large runs get those
/// once this much is used up.
extern "C" fn reserve_small_pages() {
    unsafe extern "C" {
        fn mi_reserve_os_memory(size: usize, commit: bool, allow_large: bool) -> libc::c_int;
    }
    // SAFETY: this is the signature in `mimalloc.h`. If it fails, the allocator reserves memory in its usual way.
    unsafe { mi_reserve_os_memory(128 << 20, true, false) };
}

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|argument| argument == process::watchdog::ARGUMENT) {
        process::watchdog::serve();
        return ExitCode::SUCCESS;
    }
    if std::env::args_os().nth(1).is_some_and(|argument| argument == process::trace::KEEPER) {
        process::trace::keep();
        return ExitCode::SUCCESS;
    }
    // A panic in any thread ends the process. The stores are safe against that, and the watchdog ends the jobs.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        signal_hook::low_level::exit(101);
    }));
    let code = cli::main();
    workspace::staging::finish();
    code
}
