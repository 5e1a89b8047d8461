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

pub use crate::sys::trace::probe;
pub use account::{Scope, Trace, Usage};
pub use tracer::Tracer;
pub use write_log::WriteLog;
