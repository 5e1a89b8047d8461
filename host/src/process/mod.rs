//! Processes: starting them, collecting their output, and making sure that none outlives its welcome.

mod cancel_socket;
mod child;
mod command;
mod descriptors;
mod environment;
mod jobserver;
mod kill;
mod log;
mod spawn;
mod supervise;
mod terminal;
pub mod trace;
mod watchdog;
mod watchdog_main;
mod worker;

pub use crate::sys::Usage;
pub use cancel_socket::{CancelSocket, Selection, cancel, live_runs};
pub use child::{End, Exit, Launch, Sink, Streams, capture, gather};
pub use command::Command;
pub use descriptors::{room_for_jobs, room_for_queued_jobs};
pub use environment::{Environment, find_program};
pub use jobserver::{Jobserver, Loan, Token};
pub use log::{Log, Stream};
pub use supervise::Supervisor;
pub use terminal::Terminal;
pub use worker::Worker;
