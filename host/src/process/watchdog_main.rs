//! The watchdog's whole life. Its stdin is the pipe, its stdout the table, and its stderr holds the locks.

use super::child::clean_up;
use super::kill::end_job;
use super::watchdog::{ROLE, SLOT, Watched};
use crate::invocation::{CancelToken, Invocation, Variables};
use crate::workspace::Workspace;
use rustix::process::Pid;
use std::fs::File;
use std::io::Read;
use std::os::fd::AsFd;

crate::sys::helper_process!(ROLE, serve);

fn serve() {
    let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    let mut table = Vec::new();
    let _ = std::io::stdout().as_fd().try_clone_to_owned().and_then(|file| File::from(file).read_to_end(&mut table));
    let Ok((variables, slots)) = postcard::take_from_bytes::<Variables>(&table) else { return };
    // The watchdog was started in the workspace. If that has been deleted, its containers must still be stopped.
    let workspace = Workspace::open(".".as_ref()).or_else(|_| Workspace::open("/".as_ref()));
    let invocation = &workspace.map(|workspace| Invocation::new(workspace, variables, CancelToken::default(), |_| ()));
    std::thread::scope(|scope| {
        for (pid, folder, cleanups) in slots.chunks(SLOT).filter_map(|slot| postcard::from_bytes::<Watched>(slot).ok())
        {
            let Some(leader) = Pid::from_raw(i32::from_le_bytes(pid).max(0)) else { continue };
            scope.spawn(move || {
                end_job(leader, &CancelToken::default(), || std::thread::sleep(std::time::Duration::from_millis(5)));
                invocation.iter().for_each(|invocation| clean_up(invocation, &cleanups, &folder));
            });
        }
    });
}
