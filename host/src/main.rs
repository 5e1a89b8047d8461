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

/// Left alone, the allocator takes huge pages, which doubles the memory of a small run. It does not if it commits
/// memory piece by piece, but each piece costs a system call. So the first are committed at once.
extern "C" fn reserve_small_pages() {
    const ARENA_EAGER_COMMIT: libc::c_int = 4;
    unsafe extern "C" {
        fn mi_option_set(option: libc::c_int, value: libc::c_long);
        fn mi_reserve_os_memory(size: usize, commit: bool, allow_large: bool) -> libc::c_int;
    }
    // SAFETY: these are the signatures in `mimalloc.h`, and there is no other thread yet.
    unsafe {
        mi_option_set(ARENA_EAGER_COMMIT, 0);
        mi_reserve_os_memory(128 << 20, true, false);
    }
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
    // All is written, and RocksDB would spend a millisecond on taking itself apart.
    signal_hook::low_level::exit((0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1).into())
}
