//! An action that a program describes by itself, with no workflow. It is a rule with one job.

use super::definition::{Definition, InputSlot, OutputSlot};
use super::graph::{Graph, Rules};
use super::node::JobId;
use super::program::{Program, Share};
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Frame, Purpose, names};
use crate::limits;
use crate::plugin::{FileView, GroupView, RuleView, defaults};
use crate::workspace::path;
use bstr::BString;
use std::path::Path;
use std::sync::Arc;

pub const DEFAULT_SHELL: &str = "/bin/bash";

/// Gives a path in its normal form, and then as it reads after each link on its way has been followed.
type Spellings<'a> = &'a dyn Fn(&[u8]) -> Vec<BString>;

/// A command, with the files that it reads and writes. Paths are from the workspace's root.
///
/// An action without outputs is a task. One that has no inputs either is traced, to find out what it uses. It
/// runs after all earlier actions, and before all later ones.
pub struct Action {
    definition: Definition,
    command: BString,
    /// The inputs, and then the outputs.
    files: [Vec<BString>; 2],
}

impl Action {
    /// An action that bash runs in the workspace's root. The command is taken as it is: it has no placeholders.
    pub fn shell(name: impl Into<String>, command: impl Into<String>) -> Self {
        let command: String = command.into();
        let definition = Definition {
            name: name.into(),
            executor: Some(defaults::EXECUTOR.into()),
            names_job_id: command.contains(names::JOB_ID),
            is_command_keyed: true,
            ..Definition::default()
        };
        Self { definition, command: command.into(), files: Default::default() }
    }

    /// Adds a file or a folder that the command reads. If an earlier action writes there, this one waits for it.
    pub fn input(mut self, file: impl AsRef<Path>) -> Self {
        self.files[0].push(path::bytes(file.as_ref()).into());
        self.definition.inputs.push(InputSlot::default());
        self
    }

    /// Adds a file or a folder that the command writes.
    pub fn output(mut self, file: impl AsRef<Path>) -> Self {
        self.files[1].push(path::bytes(file.as_ref()).into());
        self.definition.outputs.push(OutputSlot::default());
        self
    }

    /// Makes a variable's value count, so that the action runs again when that changes. `name` may have a `*`.
    pub fn env(mut self, name: impl Into<String>) -> Self {
        self.definition.envs.push(name.into());
        self
    }

    /// Makes the content of a program on `PATH` count.
    pub fn tool(mut self, name: impl Into<String>) -> Self {
        self.definition.tools.push(name.into());
        self
    }

    pub(crate) fn name(&self) -> &str {
        &self.definition.name
    }

    /// Checks the action, and gives each path its one spelling.
    pub(crate) fn finish(mut self, spellings: Spellings) -> Result<Arc<Self>> {
        let invalid = |what: String, hint: &str| Err(Error::new(what).hint(hint).of_kind(ErrorKind::Invalid));
        if self.name().is_empty() || self.name().contains(char::is_control) {
            return invalid("its name is empty, or has a control character".into(), "give it a plain name");
        }
        limits::COMMAND.check(self.command.len())?;
        for file in self.files.iter_mut().flatten() {
            if file.is_empty() || file.contains(&0) {
                return invalid(format!("{file:?} is no path"), "name a file or a folder");
            }
            *file = spellings(file).swap_remove(0);
        }
        for file in &mut self.files[1] {
            let (folder, name) = path::split(file);
            match spellings(folder).iter().map(|folder| path::join(folder, name)).rfind(|at| !path::is_outside(at)) {
                Some(real) if !path::is_reserved(&real) => *file = real,
                _ => {
                    return invalid(
                        format!("`{file}` is not for an action to replace"),
                        "name a file in the workspace",
                    );
                }
            }
        }
        let mut frame = Frame::new(Purpose::Check);
        self.definition.digest = frame.field(self.name()).field(&self.command).list(&self.files[1]).finish();
        self.definition.names_job_id |= self.definition.envs.iter().any(|name| name == names::JOB_ID);
        Ok(Arc::new(self))
    }

    pub(crate) fn append_to(self: &Arc<Self>, graph: &Graph, spellings: Spellings) -> Result<JobId> {
        let reached: Vec<_> = self.files[0].iter().flat_map(|input| spellings(input)).collect();
        graph.append(self.clone(), (&self.files[0], &reached), &self.files[1])
    }
}

impl Rules for Action {
    fn definitions(&self) -> &[Definition] {
        std::slice::from_ref(&self.definition)
    }

    fn view(&self, _: &Graph, _: JobId) -> Result<RuleView> {
        let (shell, base, folder) = (DEFAULT_SHELL.into(), ".".into(), ".".into());
        Ok(RuleView { mode: "shell", shell, base, folder, ..RuleView::default() })
    }

    fn program(&self, graph: &Graph, job: JobId, _: Option<Share>) -> Result<Program> {
        let view = |id| (id, FileView { path: graph.path(id).into(), name: None, format: None, in_list: false });
        let inputs = graph[job].inputs.iter().map(|input| view(input.path)).collect();
        Ok(Program {
            code: self.command.clone(),
            files: [inputs, graph[job].outputs.iter().copied().map(view).collect()],
            groups: self.files.each_ref().map(|files| vec![GroupView { name: None, list_length: None }; files.len()]),
            ..Program::default()
        })
    }
}
