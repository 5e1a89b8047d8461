//! The `jobs` and `queue` interfaces: the rule, the key and the job that an executor is lent, and a submission.

use super::guest::{Guest, fault, resource_methods};
use super::host::{plain, reported};
use super::wit::{
    FileView, Fingerprint, GroupView, JobView, Lent, RuleView, Submission, ValueView, jobs, queue, types,
};
use crate::error::{Context, Error};
use crate::process::Command;
use crate::store::Aspect;
use crate::workspace::path::{self, MOST_LINKS};
use crate::workspace::tree::View;
use crate::workspace::{Kind, Place, Workspace};
use bstr::BString;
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
    resource_methods! { rule: RuleView,
        mode -> String = rule.mode.into();
        source -> Vec<u8> = rule.source.to_vec();
        lang -> Option<String> = rule.lang.clone();
        shell -> Vec<u8> = rule.shell.to_vec();
        strict -> bool = rule.strict;
        environment -> Option<(String, String)> = rule.environment.clone();
        base -> Vec<u8> = rule.base.to_vec();
        formats -> Vec<String> = rule.formats.clone();
    }

    fn settings(&mut self, this: Resource<RuleView>) -> Result<Vec<ValueView>> {
        let settings = self.table.get(&this)?.settings.iter().cloned();
        Ok(settings.map(|(name, text, json)| ValueView { name, text: text.into(), json }).collect())
    }
}

impl jobs::HostKey for Guest {
    resource_methods! { key: Fingerprint,
        add_value(label: String, value: Vec<u8>) => key.values.push((label, value.into()));
        add_definition(name: String, form: Vec<u8>) => key.definitions.push((name, form.into()));
        add_note(label: String, value: Vec<u8>) => key.notes.push((label, value.into()));
        replace_code(code: Vec<u8>) => key.code = Some(code.into());
        ignore_paths() => key.ignores_paths = true;
        hermetic() => key.is_hermetic = true;
        volatile() => key.is_volatile = true;
    }

    fn add_file(&mut self, this: Resource<Fingerprint>, file: Vec<u8>) -> Result<()> {
        let (file, _) = self.look_at(&file, Aspect::Content)?;
        self.edit(&this, file.len(), |key| key.files.push(file))
    }

    fn add_tool(&mut self, this: Resource<Fingerprint>, name: Vec<u8>) -> Result<()> {
        self.reach().check_program(&name)?;
        self.edit(&this, name.len(), |key| key.tools.push(name.into()))
    }
}

impl jobs::HostJob for Guest {
    resource_methods! { lent: Lent,
        id -> String = lent.job.id.clone();
        code -> Vec<u8> = lent.job.code.to_vec();
        inputs -> Vec<FileView> = lent.job.inputs.clone();
        outputs -> Vec<FileView> = lent.job.outputs.clone();
        input_groups -> Vec<GroupView> = lent.job.groups[0].clone();
        output_groups -> Vec<GroupView> = lent.job.groups[1].clone();
        wildcards -> Vec<(String, Vec<u8>)> = lent.job.wildcards.clone();
        params -> Vec<ValueView> = lent.job.params.clone();
        resources -> Vec<ValueView> = lent.job.resources.clone();
        logs -> Vec<Vec<u8>> = plain(&lent.job.logs);
        may_use_worker -> bool = lent.job.may_use_worker;
    }

    fn rule(&mut self, this: Resource<Lent>) -> Result<Resource<RuleView>> {
        let rule = self.table.get(&this)?.rule.clone();
        self.spend(rule.source.len() + size_of::<RuleView>())?;
        Ok(self.table.push(rule)?)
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

    fn workspace(&mut self, this: Resource<Lent>) -> Result<Vec<u8>> {
        self.unless_hermetic(&this, |_| self.invocation.workspace.root.to_vec())
    }

    fn folder(&mut self, this: Resource<Lent>) -> Result<Vec<u8>> {
        self.unless_hermetic(&this, |_| self.invocation.workspace.absolute(&self.scope.folder).into())
    }

    fn mounts(&mut self, this: Resource<Lent>) -> Result<Vec<jobs::Mount>> {
        let mounts = self.unless_hermetic(&this, |job| Some(mounts(job, &self.invocation.workspace)))?;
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
}

impl queue::Host for Guest {}

impl queue::HostSubmission for Guest {
    resource_methods! { submission: Submission,
        job_id -> String = submission.job.clone();
        rule_name -> String = submission.rule.clone();
        script -> Vec<u8> = submission.script.to_vec();
        resources -> Vec<ValueView> = submission.resources.clone();
        settings -> Vec<ValueView> = submission.settings.clone();
    }
}

/// The real paths outside the workspace that a job's files lead to.
fn mounts(job: &JobView, workspace: &Workspace) -> crate::error::Result<Vec<jobs::Mount>> {
    let mut reads = job.readable.clone();
    for input in &job.readable {
        let is_folder = workspace.stat(input)?.kind == Kind::Folder;
        let members = if is_folder { workspace.walk(input, View::Input, &|_| false)? } else { Vec::new() };
        reads.extend(members.into_iter().filter(|(_, stat)| stat.is_link).map(|(link, _)| link));
    }
    let writes = job.writable.iter().map(|output| (BString::from(path::split(output).0), true));
    let mut mounts = std::collections::BTreeMap::new();
    for (file, writable) in reads.into_iter().map(|file| (file, false)).chain(writes) {
        // Inside a mounted folder a link is still a link, so what it leads to is mounted as well.
        let next =
            |link: &BString| way_outside(workspace, path::join(path::split(link).0, &workspace.link_text(link).ok()?));
        for outside in std::iter::successors(way_outside(workspace, workspace.absolute(&file)), next).take(MOST_LINKS) {
            *mounts.entry(outside).or_default() |= writable;
        }
    }
    let mount = |(path, writable): (BString, bool)| jobs::Mount { path: path.into(), writable };
    Ok(mounts.into_iter().map(mount).collect())
}

/// The path outside the workspace by which a process would reach `file`, if it leaves it.
fn way_outside(workspace: &Workspace, mut file: BString) -> Option<BString> {
    for _ in 0..MOST_LINKS {
        let Some(inside) = path::below(&workspace.root, &file) else {
            return workspace.exists(&file).then_some(file);
        };
        let steps = path::with_ancestors(inside);
        let (link, text) = steps.filter_map(|step| Some((step, workspace.link_text(step).ok()?))).last()?;
        let target = path::join(path::split(&workspace.absolute(link)).0, &text);
        file = path::join(&target, path::below(link, inside).unwrap_or(b"."));
    }
    None
}
