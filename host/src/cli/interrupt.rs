//! Signals to `ox`: one stops it within a second, whatever it is doing.
//!
//! All that `ox` writes is safe against a kill, so no loop and no wait has to look for a signal. Most commands die of
//! it at once. A run first winds down: it ends its jobs and reports. If that stalls, it is cut off.

use crate::invocation::CancelToken;
use crate::sys::signals::{Signal, block_in_this_thread, set_handler};
use std::ffi::{c_int, c_void};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, Builder};
use std::time::Duration;

/// The exit code after an interrupt, as shells give it.
pub const INTERRUPTED: u8 = 130;

const TICK: Duration = Duration::from_millis(25);
/// How many ticks `ox` gets to wind down, counted from the signal or from its last look at a job that is ending.
const TICKS_TO_WIND_DOWN: u32 = 20;
/// How many more ticks it gets to say that it was cut off. Its reader may not be reading.
const TICKS_TO_REPORT: u32 = 6;

/// The token of every invocation in this process. A signal cancels it.
pub static CANCEL: LazyLock<CancelToken> = LazyLock::new(CancelToken::default);

/// Lets a signal end the process at once, even if the parent had it ignored or blocked.
pub fn die_of_interrupts() {
    extern "C" fn exit_on(_: c_int, _: &Signal, _: *mut c_void) {
        exit();
    }
    // The first process of a container is deaf to a signal that it does not catch.
    // SAFETY: the handler only calls `_exit`.
    unsafe { set_handler(rustix::process::getpid().is_init().then_some(exit_on)) };
    block_in_this_thread(false);
}

extern "C" fn count_signal(_: c_int, signal: &Signal, _: *mut c_void) {
    if signal.is_passed_on() {
        CANCEL.cancel();
    } else if CANCEL.escalate() > 2 {
        // A third signal means that a job cannot be ended. The watchdog goes on trying.
        exit();
    }
}

fn exit() -> ! {
    signal_hook::low_level::exit(INTERRUPTED.into())
}

/// Does `work`, which sees a signal through `is_interrupted` and may end in its own way. If it takes too long over
/// that, another thread calls `when_cut_off`, and the process exits.
pub fn with_wind_down<T>(work: impl FnOnce() -> T, when_cut_off: impl FnOnce() + Send) -> T {
    let is_done = &AtomicBool::new(false);
    thread::scope(|scope| {
        let timer = Builder::new().spawn_scoped(scope, move || {
            if is_overdue(is_done) {
                if let Ok(report) = Builder::new().spawn_scoped(scope, when_cut_off) {
                    (0..TICKS_TO_REPORT).take_while(|_| !report.is_finished()).for_each(|_| thread::sleep(TICK));
                }
                exit();
            }
        });
        // Without a timer, a signal must end the process at once.
        if timer.is_ok() {
            LazyLock::force(&CANCEL);
            // SAFETY: the token exists by now, so the handler uses only atomics and `_exit`.
            unsafe { set_handler(Some(count_signal)) };
            // The timer takes the signals. A thread that waits for a dead file server could not run the handler.
            block_in_this_thread(true);
        }
        let result = work();
        die_of_interrupts();
        is_done.store(true, Relaxed);
        timer.iter().for_each(|timer| timer.thread().unpark());
        result
    })
}

/// Waits until the work is done, or has used up its time after a signal.
fn is_overdue(is_done: &AtomicBool) -> bool {
    let mut ticks = 0;
    while ticks < TICKS_TO_WIND_DOWN {
        thread::park_timeout(TICK);
        if is_done.load(Relaxed) {
            return false;
        }
        ticks = if !is_interrupted() || CANCEL.has_waited_for_job() { 0 } else { ticks + 1 };
    }
    true
}

pub fn is_interrupted() -> bool {
    CANCEL.is_cancelled()
}
