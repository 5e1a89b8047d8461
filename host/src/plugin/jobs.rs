//! The `jobs` interface: the rule, the key and the job that an executor is lent.

use super::executor::{FileView, Fingerprint, GroupView, JobView, Lent, RuleView, ValueView};
use super::guest::{Guest, fault};
use super::host::{plain, reported};
use super::wit::{jobs, types};
use crate::error::{Context, Error};
use crate::process::Command;
use crate::store::Aspect;
use crate::workspace::{Place, path};
use std::io::Write;
use wasmtime::Result;
use wasmtime::component::Resource;

impl Guest {
    fn job(&self, this: &Resource<Lent>) -> Result<&JobView> {
        Ok(&self.table.get(this)?.job)
    }

    /// A hermetic job must not learn anything that its key lacks, so it gets an empty answer.
    fn unless_hermetic<T: Default>(&self, this: &Resource<Lent>, answer: impl FnOnce(&JobView) -> T) -> Result<T> {
        Ok(if self.scope.is_hermetic { T::default() } else { answer(self.job(this)?) })
    }

    /// The place of something that a hermetic job writes, with the folders above it.
    fn output_place(&mut self, given: &[u8]) -> Result<crate::error::Result<Place>> {
        let file = self.resolve(given)?;
        let reach = self.reach();
        let (output, member) = reach.check_write(&file)?;
        if !self.scope.is_hermetic {
            return Err(Error::new(format!("it wrote `{file}`, but its fingerprint is not hermetic")).into());
        }
        Ok(self.invocation.workspace.place(output).and_then(|output| {
            if member != b"." {
                output.member(path::split(member).0).create_folder()?;
            }
            Ok(output.member(member))
        }))
    }
}

impl jobs::Host for Guest {}

impl jobs::HostRule for Guest {
    fn mode(&mut self, this: Resource<RuleView>) -> Result<String> {
        Ok(self.table.get(&this)?.mode.into())
    }
    fn source(&mut self, this: Resource<RuleView>) -> Result<Vec<u8>> {
        Ok(self.table.get(&this)?.source.to_vec())
    }
    fn lang(&mut self, this: Resource<RuleView>) -> Result<Option<String>> {
        Ok(self.table.get(&this)?.lang.clone())
    }
    fn shell(&mut self, this: Resource<RuleView>) -> Result<Vec<u8>> {
        Ok(self.table.get(&this)?.shell.to_vec())
    }
    fn strict(&mut self, this: Resource<RuleView>) -> Result<bool> {
        Ok(self.table.get(&this)?.strict)
    }
    fn settings(&mut self, this: Resource<RuleView>) -> Result<Vec<ValueView>> {
        let settings = self.table.get(&this)?.settings.iter().cloned();
        Ok(settings.map(|(name, text, json)| ValueView { name, text: text.into(), json }).collect())
    }
    fn environment(&mut self, this: Resource<RuleView>) -> Result<Option<(String, String)>> {
        Ok(self.table.get(&this)?.environment.clone())
    }
    fn base(&mut self, this: Resource<RuleView>) -> Result<Vec<u8>> {
        Ok(self.table.get(&this)?.base.to_vec())
    }
    fn formats(&mut self, this: Resource<RuleView>) -> Result<Vec<String>> {
        Ok(self.table.get(&this)?.formats.clone())
    }
    fn drop(&mut self, this: Resource<RuleView>) -> Result<()> {
        self.discard(this)
    }
}

impl jobs::HostKey for Guest {
    fn add_value(&mut self, this: Resource<Fingerprint>, label: String, value: Vec<u8>) -> Result<()> {
        self.edit(&this, label.len() + value.len(), |key| key.values.push((label, value.into())))
    }
    fn add_definition(&mut self, this: Resource<Fingerprint>, name: String, form: Vec<u8>) -> Result<()> {
        self.edit(&this, name.len() + form.len(), |key| key.definitions.push((name, form.into())))
    }
    fn add_note(&mut self, this: Resource<Fingerprint>, label: String, value: Vec<u8>) -> Result<()> {
        self.edit(&this, label.len() + value.len(), |key| key.notes.push((label, value.into())))
    }
    fn add_file(&mut self, this: Resource<Fingerprint>, file: Vec<u8>) -> Result<()> {
        let (file, _) = self.look_at(&file, Aspect::Content)?;
        self.edit(&this, file.len(), |key| key.files.push(file))
    }
    fn add_tool(&mut self, this: Resource<Fingerprint>, name: Vec<u8>) -> Result<()> {
        self.reach().check_program(&name)?;
        self.edit(&this, name.len(), |key| key.tools.push(name.into()))
    }
    fn replace_code(&mut self, this: Resource<Fingerprint>, code: Vec<u8>) -> Result<()> {
        self.edit(&this, code.len(), |key| key.code = Some(code.into()))
    }
    fn ignore_paths(&mut self, this: Resource<Fingerprint>) -> Result<()> {
        self.edit(&this, 0, |key| key.ignores_paths = true)
    }
    fn hermetic(&mut self, this: Resource<Fingerprint>) -> Result<()> {
        self.edit(&this, 0, |key| key.is_hermetic = true)
    }
    fn volatile(&mut self, this: Resource<Fingerprint>) -> Result<()> {
        self.edit(&this, 0, |key| key.is_volatile = true)
    }
    fn drop(&mut self, this: Resource<Fingerprint>) -> Result<()> {
        self.discard(this)
    }
}

impl jobs::HostJob for Guest {
    fn id(&mut self, this: Resource<Lent>) -> Result<String> {
        Ok(self.job(&this)?.id.clone())
    }
    fn rule(&mut self, this: Resource<Lent>) -> Result<Resource<RuleView>> {
        let rule = self.table.get(&this)?.rule.clone();
        self.spend(rule.source.len() + size_of::<RuleView>())?;
        Ok(self.table.push(rule)?)
    }
    fn code(&mut self, this: Resource<Lent>) -> Result<Vec<u8>> {
        Ok(self.job(&this)?.code.to_vec())
    }
    fn inputs(&mut self, this: Resource<Lent>) -> Result<Vec<FileView>> {
        Ok(self.job(&this)?.inputs.clone())
    }
    fn outputs(&mut self, this: Resource<Lent>) -> Result<Vec<FileView>> {
        Ok(self.job(&this)?.outputs.clone())
    }
    fn input_groups(&mut self, this: Resource<Lent>) -> Result<Vec<GroupView>> {
        Ok(self.job(&this)?.groups[0].clone())
    }
    fn output_groups(&mut self, this: Resource<Lent>) -> Result<Vec<GroupView>> {
        Ok(self.job(&this)?.groups[1].clone())
    }
    fn wildcards(&mut self, this: Resource<Lent>) -> Result<Vec<(String, Vec<u8>)>> {
        Ok(self.job(&this)?.wildcards.clone())
    }
    fn params(&mut self, this: Resource<Lent>) -> Result<Vec<ValueView>> {
        Ok(self.job(&this)?.params.clone())
    }
    fn resources(&mut self, this: Resource<Lent>) -> Result<Vec<ValueView>> {
        Ok(self.job(&this)?.resources.clone())
    }
    fn logs(&mut self, this: Resource<Lent>) -> Result<Vec<Vec<u8>>> {
        Ok(plain(&self.job(&this)?.logs))
    }
    fn note(&mut self, this: Resource<Lent>, label: String) -> Result<Option<Vec<u8>>> {
        let notes = &self.table.get(&this)?.fingerprint.notes;
        Ok(notes.iter().rfind(|(known, _)| *known == label).map(|(_, value)| value.to_vec()))
    }
    fn inner(&mut self, this: Resource<Lent>) -> Result<Option<Resource<Command>>> {
        let Some(inner) = self.table.get(&this)?.inner.clone() else { return Ok(None) };
        self.spend(inner.argv.iter().map(|argument| argument.len()).sum())?;
        Ok(Some(self.table.push(Command { shortcut: None, ..inner })?))
    }
    fn may_use_worker(&mut self, this: Resource<Lent>) -> Result<bool> {
        Ok(self.job(&this)?.may_use_worker)
    }

    fn workspace(&mut self, this: Resource<Lent>) -> Result<Vec<u8>> {
        self.unless_hermetic(&this, |_| self.invocation.workspace.root.to_vec())
    }
    fn folder(&mut self, this: Resource<Lent>) -> Result<Vec<u8>> {
        self.unless_hermetic(&this, |_| self.invocation.workspace.absolute(&self.scope.folder).into())
    }
    fn mounts(&mut self, this: Resource<Lent>) -> Result<Vec<jobs::Mount>> {
        let mounts = self.unless_hermetic(&this, |job| Some(job.mounts(&self.invocation.workspace)))?;
        Ok(mounts.transpose()?.unwrap_or_default())
    }
    fn variables(&mut self, this: Resource<Lent>) -> Result<Vec<Vec<u8>>> {
        self.unless_hermetic(&this, |job| plain(&job.variables))
    }
    fn user(&mut self, this: Resource<Lent>) -> Result<(u32, u32)> {
        self.unless_hermetic(&this, |_| (rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw()))
    }
    fn token(&mut self, this: Resource<Lent>) -> Result<String> {
        self.unless_hermetic(&this, |job| job.token.clone())
    }
    fn reads_file(&mut self, this: Resource<Lent>) -> Result<Vec<u8>> {
        if !self.scope.may_list_reads {
            return Err(fault("it asked for `reads-file`, but declares `has_complete_fingerprint`").into());
        }
        self.unless_hermetic(&this, |job| self.invocation.workspace.absolute(&job.reads_file()).into())
    }

    fn scratch_file(
        &mut self,
        this: Resource<Lent>,
        name: String,
        content: Vec<u8>,
    ) -> Result<Result<Vec<u8>, types::Error>> {
        if self.scope.is_hermetic || name.contains('/') || matches!(&*name, "" | "." | "..") {
            return Err(Error::new(format!("it may not write the scratch file `{name}`")).into());
        }
        self.spend(content.len())?;
        let file = path::join(&self.job(&this)?.scratch, name.as_bytes());
        reported(
            self.invocation
                .workspace
                .place(&file)
                .and_then(|place| place.write(&content))
                .map(|()| self.invocation.workspace.absolute(&file).into()),
        )
    }
    fn write(&mut self, _: Resource<Lent>, file: Vec<u8>, content: Vec<u8>) -> Result<Result<(), types::Error>> {
        let append =
            |place: Place| place.append()?.write_all(&content).context(|| format!("cannot write `{}`", place.path));
        reported(self.output_place(&file)?.and_then(append))
    }
    fn create_folder(&mut self, _: Resource<Lent>, folder: Vec<u8>) -> Result<Result<(), types::Error>> {
        reported(self.output_place(&folder)?.and_then(|place| place.create_folder()))
    }
    fn drop(&mut self, this: Resource<Lent>) -> Result<()> {
        self.discard(this)
    }
}
