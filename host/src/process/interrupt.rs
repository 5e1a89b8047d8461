//! Signals to `ox`. They are only counted here; whoever waits for something looks at the count.

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub(super) const SIGNALS: [libc::c_int; 3] = [SIGINT, SIGTERM, SIGHUP];

static INTERRUPTS: AtomicU32 = AtomicU32::new(0);

pub fn catch_interrupts() {
    for signal in SIGNALS.into_iter().filter(|&signal| signal != SIGHUP || !is_ignored(signal)) {
        let count = || {
            // A third one means that something is stuck. The watchdog ends the jobs.
            if INTERRUPTS.fetch_add(1, Relaxed) >= 2 {
                signal_hook::low_level::exit(130);
            }
        };
        // SAFETY: the handler only adds to an atomic and may call `_exit`, both of which are async-signal-safe.
        let _ = unsafe { signal_hook::low_level::register(signal, count) };
    }
}

/// As under `nohup`.
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zero is a valid `sigaction`, and with no new action the call only writes the present one into it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

pub fn is_interrupted() -> bool {
    INTERRUPTS.load(Relaxed) > 0
}

/// Whether the user will not wait for jobs to end in their own way.
pub fn is_urgent() -> bool {
    INTERRUPTS.load(Relaxed) > 1
}
