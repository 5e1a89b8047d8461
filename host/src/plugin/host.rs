//! The `types` and `host` interfaces: commands, and the machine as far as the grants reach.

use super::grants::Reading;
use super::guest::{Guest, LARGEST_ANSWER, resource_methods};
use super::wit::{Manifest, host, types};
use crate::error::Error;
use crate::process::{self, Command, End, Launch};
use crate::store::{Aspect, Read};
use crate::workspace::{Confined, path, tree};
use bstr::BString;
use std::io::{Read as _, Seek, SeekFrom};
use std::time::Duration;
use wasmtime::Result;
use wasmtime::component::Resource;

/// Hands a failure to the plugin, which may handle it, instead of ending the call.
pub(super) fn reported<T, E: std::fmt::Display>(result: Result<T, E>) -> Result<Result<T, types::Error>> {
    Ok(result.map_err(|error| types::Error { message: error.to_string(), hint: None }))
}

pub(super) fn plain(list: &[BString]) -> Vec<Vec<u8>> {
    list.iter().map(|item| item.to_vec()).collect()
}

impl Guest {
    /// Turns a path that the plugin gave into one that starts at the workspace's root.
    pub(super) fn resolve(&mut self, given: &[u8]) -> Result<BString> {
        self.check_time(Duration::ZERO)?;
        Ok(self.invocation.workspace.localize(&path::join(&self.scope.folder, given)).into())
    }

    /// Checks and records a read. It returns the path, and any granted folder that the path must not lead out of.
    pub(super) fn look_at(&mut self, given: &[u8], aspect: Aspect) -> Result<(BString, Option<BString>)> {
        let path = self.resolve(given)?;
        let Reading::Granted(folder) = self.reach().check_read(&path)? else { return Ok((path, None)) };
        if self.looked.files.insert(Read { path: path.clone(), aspect }) {
            self.spend(path.len())?;
        }
        Ok((path, folder))
    }

    fn arguments(&mut self, list: Vec<Vec<u8>>) -> Result<Vec<BString>> {
        list.into_iter().map(|argument| self.spend(argument.len()).map(|()| argument.into())).collect()
    }

    /// A set-up or clean-up command has none of its own, so commands never nest deeply.
    fn extra_command(&mut self, command: Resource<Command>) -> Result<Command> {
        let mut command = self.table.delete(command)?;
        let is_flat = |extra: &Command| extra.setups.is_empty() && extra.cleanups.is_empty();
        if !command.setups.iter().chain(&command.cleanups).all(is_flat) {
            return Err(Error::new("its set-up and clean-up commands nest too deeply").into());
        }
        (command.stdout, command.shortcut) = (None, None);
        Ok(command)
    }
}

impl types::Host for Guest {}

impl types::HostManifest for Guest {
    resource_methods! { manifest: Manifest,
        set_name(name: String) => manifest.name = name;
        set_summary(summary: String) => manifest.summary = summary;
        ask_program(name: String) => manifest.programs.push(name);
        ask_folder(path: String) => manifest.folders.push(path);
        ask_variable(name: String) => manifest.variables.push(name);
        judge_by_time() => manifest.judges_by_time = true;
    }
}

impl types::HostCommand for Guest {
    resource_methods! { command: Command,
        argv -> Vec<Vec<u8>> = plain(&command.argv);
        variables -> Vec<(Vec<u8>, Vec<u8>)> =
            command.variables.iter().map(|(name, value)| (name.to_vec(), value.to_vec())).collect();
    }

    fn new(&mut self, argv: Vec<Vec<u8>>) -> Result<Resource<Command>> {
        self.spend(size_of::<Command>())?;
        let argv = self.arguments(argv)?;
        Ok(self.table.push(Command { argv, ..Command::default() })?)
    }

    fn wrap(&mut self, this: Resource<Command>, prefix: Vec<Vec<u8>>) -> Result<()> {
        let prefix = self.arguments(prefix)?;
        self.edit(&this, 0, |command| drop(command.argv.splice(..0, prefix)))
    }

    fn set_variable(&mut self, this: Resource<Command>, name: Vec<u8>, value: Vec<u8>) -> Result<()> {
        self.edit(&this, name.len() + value.len(), |command| {
            command.variables.retain(|(known, _)| *known != name);
            command.variables.push((name.into(), value.into()));
        })
    }

    fn stdin_from(&mut self, this: Resource<Command>, file: Vec<u8>) -> Result<()> {
        let (file, folder) = self.look_at(&file, Aspect::Content)?;
        self.edit(&this, file.len(), |command| (command.stdin, command.stdin_folder) = (Some(file), folder))
    }

    fn stdout_to(&mut self, this: Resource<Command>, file: Vec<u8>) -> Result<()> {
        let file = self.resolve(&file)?;
        self.edit(&this, file.len(), |command| command.stdout = Some(file))
    }

    fn set_up_with(&mut self, this: Resource<Command>, setup: Resource<Command>) -> Result<()> {
        let setup = self.extra_command(setup)?;
        self.edit(&this, 0, |command| command.setups.push(setup))
    }

    fn try_first(&mut self, this: Resource<Command>, shortcut: Resource<Command>) -> Result<()> {
        let Command { argv, variables, stdin, stdin_folder, stdout, .. } = self.table.delete(shortcut)?;
        let shortcut = Command { argv, variables, stdin, stdin_folder, stdout, ..Command::default() };
        self.edit(&this, 0, |command| command.shortcut = Some(Box::new(shortcut)))
    }

    fn stop_with(&mut self, this: Resource<Command>, cleanup: Resource<Command>) -> Result<()> {
        let cleanup = self.extra_command(cleanup)?;
        self.edit(&this, 0, |command| command.cleanups.push(cleanup))
    }
}

impl host::Host for Guest {
    fn variable(&mut self, name: Vec<u8>) -> Result<Option<Vec<u8>>> {
        self.reach().check_variable(&name)?;
        self.spend(name.len())?;
        let value = self.invocation.variables.get(&name).map(<[u8]>::to_vec);
        self.looked.variables.insert(name.into());
        Ok(value)
    }

    fn find_program(&mut self, name: Vec<u8>) -> Result<Option<Vec<u8>>> {
        self.reach().check_program(&name)?;
        self.spend(name.len())?;
        let found = process::find_program(&self.invocation, &self.scope.folder, &name)
            .map(|file| self.invocation.workspace.absolute(&file).into());
        self.looked.programs.insert(name.into());
        Ok(found)
    }

    fn read(&mut self, file: Vec<u8>, offset: u64, length: u32) -> Result<Result<Option<Vec<u8>>, types::Error>> {
        let (file, granted) = self.look_at(&file, Aspect::Content)?;
        let confined = Confined::new(&self.invocation.workspace, &file, granted.as_ref());
        let read = || -> std::io::Result<_> {
            let Some(found) = confined.metadata()? else { return Ok(None) };
            // Opening a pipe could block for ever, and one may take the file's place at any time.
            let mut source = match found.is_file().then(|| confined.open(rustix::fs::OFlags::NONBLOCK)).transpose()? {
                Some(source) if source.metadata()?.is_file() => source,
                _ => return Err(std::io::Error::other("it is not a regular file")),
            };
            let mut bytes = Vec::new();
            source.seek(SeekFrom::Start(offset))?;
            source.take(u64::from(length).min(self.spec.limits.memory)).read_to_end(&mut bytes)?;
            Ok(Some(bytes))
        };
        reported(read().map_err(|error| format!("cannot read `{file}`: {error}")))
    }

    fn entries(&mut self, folder: Vec<u8>) -> Result<Result<Option<Vec<host::Entry>>, types::Error>> {
        let (folder, granted) = self.look_at(&folder, Aspect::Listing)?;
        let confined = Confined::new(&self.invocation.workspace, &folder, granted.as_ref());
        let entry = |name: BString| {
            let member = path::join(&folder, &name);
            // The plugin does not learn what lies behind a link that it may not follow.
            let is_folder = match self.reach().check_read(&member) {
                Ok(Reading::Granted(granted)) => {
                    is_folder(Confined::new(&self.invocation.workspace, &member, granted.as_ref()))?
                }
                Ok(Reading::OfJob) => is_folder(Confined::new(&self.invocation.workspace, &member, None))?,
                Err(_) => false,
            };
            Ok(host::Entry { is_folder, name: name.into() })
        };
        let list = || -> std::io::Result<_> {
            let visible =
                |names: Vec<BString>| names.into_iter().filter(|name| !tree::is_ignored(name)).map(entry).collect();
            is_folder(confined)?.then(|| visible(confined.names()?)).transpose()
        };
        reported(list().map_err(|error| format!("cannot list `{folder}`: {error}")))
    }

    fn run(&mut self, command: Resource<Command>) -> Result<Result<host::Output, types::Error>> {
        let command = self.table.delete(command)?;
        self.reach().check_command(&command, None)?;
        self.looked.programs.insert(command.program().into());
        // The rule's folder may be one that is made only when a job runs.
        let mut folders = path::with_ancestors(&self.scope.folder);
        let folder = folders
            .find(|folder| self.invocation.workspace.os_path(folder).try_exists().unwrap_or(true))
            .unwrap_or(b".");
        let mut launch = Launch::new(&self.invocation, folder, Some(self.deadline));
        if self.invocation.cancel.is_cancelled() && self.scope.job.is_none() {
            launch.is_cancelled = Some(&|| false);
        }
        let ended = process::capture(&command, launch, LARGEST_ANSWER);
        self.check_time(Duration::ZERO)?;
        reported(ended.and_then(output))
    }

    fn ask(&mut self, worker: Resource<Command>, payload: Vec<u8>) -> Result<Result<host::Output, types::Error>> {
        let worker = self.table.delete(worker)?;
        self.reach().check_command(&worker, None)?;
        self.looked.programs.insert(worker.program().into());
        let (back, response) = std::sync::mpsc::channel();
        let questions =
            self.scope.questions.as_ref().ok_or_else(|| Error::new("only a fingerprint may ask a worker"))?;
        questions.send((worker, payload, back))?;
        let response = response.recv()?;
        self.check_time(Duration::ZERO)?;
        let whole = |error: Error| error.notes.iter().fold(error.to_string(), |text, note| format!("{text}\n{note}"));
        reported(response.and_then(output).map_err(whole))
    }
}

fn is_folder(path: Confined) -> std::io::Result<bool> {
    Ok(path.metadata()?.is_some_and(|found| found.is_dir()))
}

fn output((end, [stdout, stderr]): (End, [Vec<u8>; 2])) -> crate::error::Result<host::Output> {
    match end {
        End::Code(status) => Ok(host::Output { status, stdout, stderr }),
        End::Signal(signal) => Ok(host::Output { status: 128 + signal, stdout, stderr }),
        End::TimedOut | End::Cancelled => Err(Error::new("the command was stopped")),
    }
}
