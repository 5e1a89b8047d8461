//! What an executor asks to have run.

use super::environment::Environment;
use crate::workspace::{Kind, Workspace};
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
    /// The shortcut with all the command's variables, unless those differ from what `ox` has or its stdin is a pipe.
    pub(super) fn usable_shortcut(&self, workspace: &Workspace, environment: Environment) -> Option<Self> {
        let mut shortcut = Self::clone(self.shortcut.as_ref().filter(|_| environment.only.is_none())?);
        shortcut.variables.extend(self.variables.iter().cloned());
        shortcut.cleanups.clone_from(&self.cleanups);
        let is_file = |file: &BString| workspace.stat(file).is_ok_and(|stat| stat.kind == Kind::File);
        (self.variables.iter().all(|(name, _)| name != "PATH") && shortcut.stdin.iter().all(is_file))
            .then_some(shortcut)
    }

    pub fn program(&self) -> &[u8] {
        self.argv.first().map_or(b"", |program| program)
    }
}
