//! What a plugin may touch. Every such question is answered here, and a refusal says what to add to the workflow.

use super::{Grants, JobView};
use crate::error::{Error, Result};
use crate::process::{Command, Environment};
use crate::workspace::{Confined, Workspace, path, tree};
use bstr::{BString, ByteSlice};
use std::io::ErrorKind;

/// The grants in force for one call.
#[derive(Clone, Copy)]
pub struct Reach<'a> {
    pub workspace: &'a Workspace,
    /// A hermetic job has no grants.
    pub grants: Option<&'a Grants>,
    pub job: Option<&'a JobView>,
}

/// Why a plugin may read a path.
pub enum Reading {
    /// The path is an input or a scratch file of the job, so the key covers it already.
    OfJob,
    /// A grant covers the path. If the grant is of a folder above it, the path must not lead out of that folder.
    Granted(Option<BString>),
}

impl Reach<'_> {
    fn refuse(&self, what: &str, key: &str, name: &[u8]) -> Error {
        let error = Error::new(format!("it may not {what} `{}`", name.as_bstr()));
        match self.grants {
            Some(_) => error.hint(format!(
                "if you trust it with that, add `allow = {{ {key} = [{:?}] }}` to its table",
                name.as_bstr()
            )),
            None => error.hint("a hermetic job sees only its own inputs and outputs"),
        }
    }

    fn allows(&self, list: impl Fn(&Grants) -> &Vec<String>, name: &[u8]) -> bool {
        self.grants
            .is_some_and(|grants| list(grants).iter().any(|pattern| Environment::is_match(pattern.as_bytes(), name)))
    }

    pub fn check_program(&self, name: &[u8]) -> Result<()> {
        self.allows(|grants| &grants.run, name).then_some(()).ok_or_else(|| self.refuse("run", "run", name))
    }

    pub fn check_variable(&self, name: &[u8]) -> Result<()> {
        let is_allowed = self.allows(|grants| &grants.env, name) && !name.contains(&b'=');
        is_allowed.then_some(()).ok_or_else(|| self.refuse("use the variable", "env", name))
    }

    /// `file` is normalised, so no `..` is left in it. A link inside an input is part of that input; one inside a
    /// granted folder must stay inside.
    pub fn check_read(&self, file: &[u8]) -> Result<Reading> {
        let is_visible = |rest: &[u8]| !rest.split_str("/").any(tree::is_ignored);
        if let Some(job) = self.job
            && (job.input_above(file).and_then(|input| path::below(input, file)).is_some_and(is_visible)
                || path::below(&job.scratch, file).is_some())
        {
            return Ok(Reading::OfJob);
        }
        let granted = self.grants.iter().flat_map(|grants| &grants.read);
        if granted.clone().any(|folder| folder == "/" || folder == file) {
            return Ok(Reading::Granted(None));
        }
        let mut refusal = self.refuse("read", "read", file);
        for folder in granted.filter(|folder| path::below(folder, file).is_some()) {
            match Confined::new(self.workspace, file, Some(folder)).metadata() {
                Ok(_) => return Ok(Reading::Granted(Some(folder.clone()))),
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
                Err(error) => {
                    refusal = Error::new(format!(
                        "cannot tell whether `{}` stays inside `{folder}`: {error}",
                        file.as_bstr()
                    ));
                }
            }
        }
        Err(refusal)
    }

    /// The output that `file` is, or lies in, and the rest of its path.
    pub fn check_write<'a>(&'a self, file: &'a [u8]) -> Result<(&'a [u8], &'a [u8])> {
        let mut outputs = self.job.iter().flat_map(|job| &job.writable);
        outputs.find_map(|output| Some((&output[..], path::below(output, file)?))).ok_or_else(|| {
            Error::new(format!("it may not write `{}`", file.as_bstr())).hint("a plugin writes only its job's outputs")
        })
    }

    /// What `command` merely keeps from `inner`, the command that it wraps, needs no grant of this plugin.
    pub fn check_command(&self, command: &Command, inner: Option<&Command>) -> Result<()> {
        let none = Command::default();
        let inner = inner.unwrap_or(&none);
        if command.argv != inner.argv || command.argv.is_empty() {
            self.check_program(command.program())?;
        }
        let mut variables = command.variables.iter().filter(|variable| !inner.variables.contains(variable));
        variables.try_for_each(|(name, _)| self.check_variable(name))?;
        if let Some(file) = command.stdin.as_ref().filter(|_| command.stdin != inner.stdin) {
            self.check_read(file)?;
        }
        if let Some(file) = &command.stdout {
            self.check_write(file)?;
        }
        let is_new = |extra: &&Command| !inner.setups.contains(extra) && !inner.cleanups.contains(extra);
        command
            .setups
            .iter()
            .chain(&command.cleanups)
            .chain(command.shortcut.as_deref())
            .filter(is_new)
            .try_for_each(|extra| self.check_command(extra, None))
    }
}
