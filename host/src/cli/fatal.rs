//! Ending the process from any thread, after a panic or when memory has run out. The stores are safe against that,
//! and the watchdog ends the jobs.

use crate::sys::memory;
use signal_hook::low_level::exit;
use std::io::{Cursor, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Libraries panic or abort when they cannot start a thread or map a page. If memory is the cause, that is no bug.
pub fn catch_failures() {
    let check_memory = || {
        if memory::is_exhausted() {
            out_of_memory();
        } else if memory::cap().is_some() {
            // This failure may only follow from that of a thread which did run out. That thread is to speak first.
            std::thread::sleep(Duration::from_millis(500));
        }
    };
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        check_memory();
        report(panic);
        exit(101);
    }));
    // SAFETY: the handler allocates nothing and waits for no lock. If it returns, `abort` goes on to end the process.
    let _ = unsafe { signal_hook::low_level::register(signal_hook::consts::SIGABRT, check_memory) };
    memory::on_failure_in_cxx(out_of_memory);
}

/// This allocates nothing and takes no lock, since the calling thread may hold any.
pub extern "C" fn out_of_memory() -> ! {
    static IS_TOLD: AtomicBool = AtomicBool::new(false);
    while IS_TOLD.swap(true, Relaxed) {
        std::thread::sleep(Duration::from_secs(1));
    }
    let mut text = Cursor::new([0; 8192]);
    let _ = write!(text, "error: ox ran out of memory");
    crate::activity::with_activity(|activity| {
        if !activity.is_empty() {
            let _ = write!(text, " while ");
            activity.chars().take(1000).filter(|c| !c.is_control()).for_each(|c| _ = write!(text, "{c}"));
        }
    });
    let _ = match memory::cap() {
        Some((bytes, flag)) => write!(text, "\n  `ulimit -{flag}` allows it {} MiB\nhint: raise that cap", bytes >> 20),
        None => write!(text, "\nhint: free some memory"),
    };
    let _ = writeln!(text, ", or ask for less at once: fewer targets, shorter lists, or a lower `-j`");
    let _ = rustix::io::write(std::io::stderr(), &text.get_ref()[..text.position() as usize]);
    exit(1)
}
