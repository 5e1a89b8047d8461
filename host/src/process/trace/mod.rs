//! Tracing: which files a command and all its descendants use.
//!
//! `Tracer` and `Trace` are the whole interface. `sys::trace` reports each call that names a file, `roots` says which
//! paths count, and `ledger` keeps the account.

mod account;
mod beyond;
mod habits;
mod ledger;
mod roots;
mod tracer;
mod write_log;

pub use crate::sys::trace::{BELOW_OX, Detail, probe};
pub use account::{Look, Scope, Surroundings, Trace, Usage};
pub use habits::{is_compiler, is_scratch, tool_name};
pub use tracer::Tracer;
pub use write_log::WriteLog;
