//! Processes: starting them, collecting their output, and making sure that none outlives its welcome.

mod child;
mod descriptors;
mod environment;
mod interrupt;
mod kill;
mod log;
mod spawn;
mod supervise;
mod terminal;
pub mod trace;
pub mod watchdog;
mod worker;

pub use child::{End, Exit, Launch, Usage, capture, gather};
pub use descriptors::room_for_jobs;
pub use environment::{Environment, find_program, variable};
pub use interrupt::{
    INTERRUPTED, die_of_interrupts, is_interrupted, note_wait_for_job, pass_on_interrupt, with_wind_down,
};
pub use log::{Log, Stream};
pub use supervise::Supervisor;
pub use terminal::Terminal;

use bstr::BString;
use serde::{Deserialize, Serialize};

/// A process to start, as an executor describes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Command {
    pub argv: Vec<BString>,
    pub variables: Vec<(BString, BString)>,
    /// Paths from the workspace's root.
    pub stdin: Option<BString>,
    pub stdout: Option<BString>,
    /// The granted folder that `stdin` must not lead out of.
    pub stdin_folder: Option<BString>,
    /// To run first, once per run.
    pub setups: Vec<Command>,
    /// To run if this is stopped before its end.
    pub cleanups: Vec<Command>,
    /// A quicker way to the same effect, if it can be started.
    pub shortcut: Option<Box<Command>>,
}

impl Command {
    /// Its shortcut, with all the variables. One was chosen by those of `ox`, and must not wait to open a pipe.
    fn usable_shortcut(&self, environment: Environment) -> Option<Self> {
        let mut shortcut = Self::clone(self.shortcut.as_ref().filter(|_| environment.only.is_none())?);
        shortcut.variables.extend(self.variables.iter().cloned());
        shortcut.cleanups.clone_from(&self.cleanups);
        let is_file = |file: &BString| crate::workspace::path::os(file).is_file();
        (self.variables.iter().all(|(name, _)| name != "PATH") && shortcut.stdin.iter().all(is_file))
            .then_some(shortcut)
    }

    pub fn program(&self) -> &[u8] {
        self.argv.first().map_or(b"", |program| program)
    }
}
