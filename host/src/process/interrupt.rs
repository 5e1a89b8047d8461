//! Signals to `ox`: one stops it within a second, whatever it is doing.
//!
//! All that `ox` writes is safe against a kill, so no loop and no wait has to look for a signal. Most commands die of
//! it at once. A run first winds down: it ends its jobs and reports. If that stalls, it is cut off.

use libc::{SIGHUP, SIGINT, SIGTERM, c_int};
use rustix::process::Pid;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::thread::{self, Builder};
use std::time::Duration;

/// The exit code after an interrupt, as shells give it.
pub const INTERRUPTED: u8 = 130;

pub(super) const SIGNALS: [c_int; 3] = [SIGINT, SIGTERM, SIGHUP];

const TICK: Duration = Duration::from_millis(25);
/// How many ticks `ox` gets to wind down, counted from the signal or from its last look at a job that is ending.
const TICKS_TO_WIND_DOWN: u32 = 20;
/// How many more ticks it gets to say that it was cut off. Its reader may not be reading.
const TICKS_TO_REPORT: u32 = 6;

static INTERRUPTS: AtomicU32 = AtomicU32::new(0);
static HAS_WAITED_FOR_JOB: AtomicBool = AtomicBool::new(false);

/// Lets a signal end the process at once, even if the parent had it ignored or blocked.
pub fn die_of_interrupts() {
    extern "C" fn exit_on(_: c_int, _: &libc::siginfo_t, _: *mut libc::c_void) {
        exit();
    }
    // The first process of a container is deaf to a signal that it does not catch.
    set_handler(rustix::process::getpid().is_init().then_some(exit_on));
    mask_in_this_thread(libc::SIG_UNBLOCK);
}

/// None stands for the default action.
fn set_handler(handler: Option<extern "C" fn(c_int, &libc::siginfo_t, *mut libc::c_void)>) {
    for signal in SIGNALS {
        // SAFETY: zero is a valid `sigaction`. The handler has the signature that `SA_SIGINFO` asks for, and those of
        // this file use only atomics and `_exit`.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            // `nohup` has asked for a hang-up to be ignored.
            if signal == SIGHUP
                && libc::sigaction(signal, std::ptr::null(), &mut action) == 0
                && action.sa_sigaction == libc::SIG_IGN
            {
                continue;
            }
            action.sa_sigaction = handler.map_or(libc::SIG_DFL, |handler| handler as usize);
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

/// Blocks or unblocks the signals, here and in the threads that this one starts.
fn mask_in_this_thread(how: c_int) {
    // SAFETY: zero is a valid signal set, and the calls only fill it and read it.
    unsafe {
        let mut set = std::mem::zeroed();
        SIGNALS.into_iter().for_each(|signal| _ = libc::sigaddset(&mut set, signal));
        libc::pthread_sigmask(how, &set, std::ptr::null_mut());
    }
}

extern "C" fn count_signal(_: c_int, info: &libc::siginfo_t, _: *mut libc::c_void) {
    if info.si_code == libc::SI_QUEUE {
        INTERRUPTS.fetch_max(1, Relaxed);
    } else if INTERRUPTS.fetch_add(1, Relaxed) >= 2 {
        // A third signal means that a job cannot be ended. The watchdog goes on trying.
        exit();
    }
}

fn exit() -> ! {
    signal_hook::low_level::exit(INTERRUPTED.into())
}

/// Interrupts another `ox`. If it has had a signal already, as from a terminal, this does not count as a second one.
pub fn pass_on_interrupt(to: Pid) {
    // SAFETY: the call takes plain values, and nobody reads the pointer.
    unsafe { libc::sigqueue(to.as_raw_pid(), SIGTERM, libc::sigval { sival_ptr: std::ptr::null_mut() }) };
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
            set_handler(Some(count_signal));
            // The timer takes the signals. A thread that waits for a dead file server could not run the handler.
            mask_in_this_thread(libc::SIG_BLOCK);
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
        ticks = if !is_interrupted() || HAS_WAITED_FOR_JOB.swap(false, Relaxed) { 0 } else { ticks + 1 };
    }
    true
}

/// Call this at each look at a job that may be ending. The time that jobs take does not count against `ox`.
pub fn note_wait_for_job() {
    if is_interrupted() {
        HAS_WAITED_FOR_JOB.store(true, Relaxed);
    }
}

pub fn is_interrupted() -> bool {
    INTERRUPTS.load(Relaxed) > 0
}

/// Whether the user will not wait for jobs to end in their own way.
pub fn is_urgent() -> bool {
    INTERRUPTS.load(Relaxed) > 1
}
