//! The signals that ask a program to stop. Only `cli` changes how the process takes them.

use libc::{SIGHUP, SIGINT, SIGTERM, c_int};
use rustix::process::Pid;

pub(super) const INTERRUPTS: [c_int; 3] = [SIGINT, SIGTERM, SIGHUP];

/// What a handler is told about a signal.
#[repr(transparent)]
pub struct Signal(libc::siginfo_t);

impl Signal {
    /// Whether `pass_on_interrupt` sent it.
    pub fn is_passed_on(&self) -> bool {
        self.0.si_code == libc::SI_QUEUE
    }
}

/// None stands for the default action.
///
/// # Safety
/// The handler must do only what is safe in a signal handler.
pub unsafe fn set_handler(handler: Option<extern "C" fn(c_int, &Signal, *mut libc::c_void)>) {
    for signal in INTERRUPTS {
        // SAFETY: zero is a valid `sigaction`. The handler has the signature that `SA_SIGINFO` asks for.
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
pub fn block_in_this_thread(is_blocked: bool) {
    let how = if is_blocked { libc::SIG_BLOCK } else { libc::SIG_UNBLOCK };
    // SAFETY: zero is a valid signal set, and the calls only fill it and read it.
    unsafe {
        let mut set = std::mem::zeroed();
        INTERRUPTS.into_iter().for_each(|signal| _ = libc::sigaddset(&mut set, signal));
        libc::pthread_sigmask(how, &set, std::ptr::null_mut());
    }
}

/// Interrupts another `ox`. If it has had a signal already, as from a terminal, this does not count as a second one.
pub fn pass_on_interrupt(to: Pid) {
    // SAFETY: the call takes plain values, and nobody reads the pointer.
    unsafe { libc::sigqueue(to.as_raw_pid(), SIGTERM, libc::sigval { sival_ptr: std::ptr::null_mut() }) };
}
