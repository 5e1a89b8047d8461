//! Seeing the system calls of a command and of all its descendants.
//!
//! The kernel holds each call that names a file until a thread of `ox` has seen it (`seccomp`), and `signals` sees to it
//! that no such call fails for being held. `calls` says what a call means, and tells that to a `Recorder`.

mod caller;
mod calls;
mod guard;
mod peers;
mod proc;
mod recorder;
mod seccomp;
mod sentinel;
mod signals;

pub use proc::{CURRENT_FOLDER, command_line, is_name_for_caller, is_virtual};
pub use recorder::{Act, Recorder};
pub use seccomp::{BELOW_OX, Detail, Listener, probe};
pub use sentinel::Sentinel;
