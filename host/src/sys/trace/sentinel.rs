//! A last held call, made by `ox` itself when a command has ended.
//!
//! An interrupted call shows only as a gap before the number of the next. Without one more, the command's last call could
//! fail unnoticed.

use std::io;
use std::sync::mpsc;
use std::thread::JoinHandle;

/// A thread under a command's filter. Dropping this has it make its call, and waits for that.
pub struct Sentinel(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Sentinel {
    /// Call this on the thread that has installed the filter, once the listener is at work.
    pub fn post() -> io::Result<Self> {
        let (release, released) = mpsc::channel();
        let call = move || {
            let _ = released.recv();
            // No trace counts a look at this folder.
            let _ = rustix::io::retry_on_intr(|| rustix::fs::stat("/proc"));
        };
        Ok(Self(Some((release, std::thread::Builder::new().stack_size(256 << 10).spawn(call)?))))
    }
}

impl Drop for Sentinel {
    fn drop(&mut self) {
        if let Some((release, thread)) = self.0.take() {
            drop(release);
            let _ = thread.join();
        }
    }
}
