//! From a job to a finished process: its executors make and wrap a command, and the host or a scheduler runs it.

use crate::engine::decide::recipe::{Recipe, Step};
use crate::engine::round::Round;
use crate::engine::schedule::admit::Claim;
use crate::error::{Context, Error, Result};
use crate::graph::Facts;
use crate::invocation::Invocation;
use crate::plugin::{Answer, FileView, GroupView, JobView, Kind, Lent, Response, ValueView};
use crate::process::trace::Trace;
use crate::process::{Command, End, Environment, Exit, Launch, Stream, Terminal, gather};
use crate::store::{Aspect, Read};
use crate::workflow::{Mode, Setting, Side, Values};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

const LARGEST_RESPONSE: usize = 64 << 20;

/// What is known of an attempt, however it ends.
#[derive(Default)]
pub struct Launched {
    /// To show if it fails.
    pub command: Option<BString>,
    /// What third-party plugins read under their grants, and what the command says that it read.
    pub reads: BTreeSet<Read>,
    pub trace: Option<Trace>,
    /// The user had a say in its result.
    pub was_typed_at: bool,
    pub posting: crate::engine::cluster::Posting,
}

/// A job's folder for passing files, which goes however the attempt ends.
struct Scratch<'a>(&'a Invocation, BString);

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        if self.0.workspace.exists(&self.1)
            && let Err(error) = self.0.workspace.place(&self.1).and_then(|place| place.remove())
        {
            self.0.warn(error);
        }
    }
}

pub type Sink<'a> = &'a mut dyn FnMut(Stream, &[u8]);

pub fn values(job: Facts, settings: &[Setting]) -> Vec<ValueView> {
    let view = |value: &Setting| ValueView {
        name: value.name.clone(),
        text: value.text.fill(&job).plain().into(),
        json: value.json.fill_json(&job),
    };
    settings.iter().map(view).collect()
}

impl Step {
    fn lend(&self, job: &Arc<JobView>, inner: Option<Command>) -> Lent {
        Lent { job: job.clone(), rule: self.rule.clone(), fingerprint: self.fingerprint.clone(), inner }
    }
}

impl Round<'_> {
    /// Serves a request that a fingerprint makes, with a worker that is wrapped as the job's own command will be.
    pub fn consult(
        &self,
        job: Facts,
        environment: Option<&Step>,
        mut worker: Command,
        payload: &[u8],
        limit: Duration,
    ) -> Response {
        let (rule, project) = (job.rule, self.run.project);
        // The rule's folder may be one that is made for its outputs.
        if !self.workspace().exists(&job.folder()) {
            job.job.outputs.iter().try_for_each(|&output| project.workspace.place(job.path(output)).map(drop))?;
        }
        let view = Arc::new(self.view(job, &[], false, None)?);
        if let Some(step) = environment {
            let plugin = project.plugins.get(&step.plugin, Kind::Executor)?;
            let (Answer::Spawn(wrapped), _) = plugin.prepare(step.lend(&view, Some(worker)), &mut |_, _| ())? else {
                return Err(Error::new(format!("plugin `{}` did not wrap the command", step.plugin)));
            };
            worker = wrapped;
        }
        let supervisor = self.run.supervisor()?;
        supervisor.set_up(&worker)?;
        let environment = Environment { only: rule.pass_through.as_deref() };
        let folder = job.folder();
        let launch = Launch { environment, ..Launch::new(self.invocation(), &folder, Some(Instant::now() + limit)) };
        let mut output = [Vec::new(), Vec::new()];
        let exit =
            supervisor.request(&worker, &view.token, payload, launch, &mut gather(&mut output, LARGEST_RESPONSE));
        let end = exit.map_err(|error| error.note(output[1].trim().to_str_lossy()))?.end;
        Ok((end, output))
    }

    pub fn launch(
        &self,
        job: Facts,
        recipe: &Recipe,
        claim: &Claim,
        launched: &mut Launched,
        sink: Sink,
    ) -> Result<Exit> {
        let (rule, project) = (job.rule, self.run.project);
        let _scratch = Scratch(&project.invocation, job.scratch());
        let scheduler = recipe.scheduler.as_deref().or(self.run.scheduler).filter(|_| !self.run.is_local(rule));
        let scheduler = launched.posting.scheduler().or(scheduler);
        let own = self.own_variables(job, recipe, claim)?;
        let deadline = || rule.timeout.map(|limit| Instant::now() + limit);
        let tracer = self.tracer(job)?;
        let may_use_worker = scheduler.is_none() && rule.benchmark.is_none() && tracer.is_none();
        let view = Arc::new(self.view(job, &own, may_use_worker, deadline())?);
        launched.command = Some(view.code.clone()).filter(|code| !code.is_empty());

        let (mut command, mut payload) = (None::<Command>, None);
        for step in &recipe.steps {
            let lent = step.lend(&view, command.take());
            let (answer, looked) = project.plugins.get(&step.plugin, Kind::Executor)?.prepare(lent, sink)?;
            launched.reads.extend(looked.files.into_iter().filter(|_| !step.abilities.has_complete_fingerprint));
            let mut next = match answer {
                Answer::Done => return Ok(End::Code(0).into()),
                Answer::Spawn(command) => command,
                Answer::Request(worker, request) if payload.is_none() => {
                    payload = Some(request);
                    worker
                }
                Answer::Request(..) => {
                    return Err(Error::new(format!("plugin `{}` cannot send a worker to a worker", step.plugin)));
                }
            };
            // A worker serves many jobs, so it gets no variable that tells them apart.
            let shared = own.iter().filter(|(name, _)| payload.is_none() || !name.starts_with(b"OX_"));
            let missing: Vec<_> =
                shared.filter(|(name, _)| next.variables.iter().all(|(set, _)| set != name)).cloned().collect();
            next.variables.extend(missing);
            command = Some(next);
        }
        let command = command.unwrap_or_default();
        launched.command.get_or_insert_with(|| bstr::join(" ", &command.argv).into());

        let supervisor = self.run.supervisor()?;
        supervisor.set_up(&command)?;
        let environment = Environment { only: rule.pass_through.as_deref() };
        let may_lend = self.run.options.lends_terminal && job.is_lone() && scheduler.is_none() && payload.is_none();
        let terminal = (may_lend && Terminal::is_at_hand()).then(Terminal::lend).and_then(Result::ok);
        let is_cancelled = || self.is_cancelled(job);
        let launch = Launch {
            invocation: self.invocation(),
            folder: &job.folder(),
            environment,
            deadline: deadline(),
            is_cancelled: Some(&is_cancelled),
            tracer: tracer.as_ref().filter(|_| payload.is_none()),
            terminal: terminal.as_ref(),
        };
        let exit = match (scheduler, payload) {
            (Some(scheduler), _) => self.run_elsewhere(job, scheduler, &launched.posting, &command, launch, sink),
            (None, Some(payload)) => supervisor.request(&command, &view.token, &payload, launch, sink),
            (None, None) => supervisor.run(&command, launch, sink),
        }?;
        launched.was_typed_at = terminal.is_some_and(|terminal| terminal.was_typed_at());
        launched.trace = tracer.map(|tracer| tracer.finish());
        let list = view.reads_file();
        if recipe.may_discover() && self.workspace().stat(&list)?.is_there() {
            let listed = self.workspace().read(&list).context(|| format!("cannot read `{list}`"))?;
            let read = |entry: &[u8]| {
                // `folder/*` stands for the names in a folder.
                let (file, aspect) =
                    entry.strip_suffix(b"/*").map_or((entry, Aspect::Content), |at| (at, Aspect::Listing));
                Read { path: project.workspace.localize(&path::join(&job.folder(), file)).into(), aspect }
            };
            launched.reads.extend(listed.split_str("\0").filter(|entry| !entry.is_empty()).map(read));
        }
        Ok(exit)
    }

    /// The variables that `ox` sets for a job. The lists of paths that it refers to are written on the way.
    fn own_variables(&self, job: Facts, recipe: &Recipe, claim: &Claim) -> Result<Vec<(BString, BString)>> {
        let (workspace, mut variables) = (&self.run.project.workspace, Vec::new());
        if !recipe.fingerprint().ignores_paths {
            variables.push(("OX_JOB_ID".into(), job.id().into()));
            variables.extend(job.wildcards().map(|(name, value)| (format!("OX_WC_{name}").into(), value.into())));
        }
        if !job.rule.search_path.is_empty() {
            let own = job.rule.search_path.iter().map(|folder| workspace.absolute(folder));
            let all = own.chain(self.invocation().variables.get("PATH").map(Into::into));
            variables.push(("PATH".into(), bstr::join(":", all).into()));
        }
        if !claim.gpus.is_empty() {
            variables.push(("CUDA_VISIBLE_DEVICES".into(), claim.gpus.join(",").into()));
        }
        let is_script = job.rule.code.as_ref().is_some_and(|code| code.mode == Mode::Script);
        let templates = job
            .rule
            .code
            .iter()
            .map(|code| &code.template)
            .chain(job.rule.settings.iter().map(|setting| &setting.text));
        let for_script = [(Side::Input, None), (Side::Output, None)].into_iter().filter(|_| is_script);
        for (side, name) in templates.flat_map(|template| template.lists()).chain(for_script) {
            let lines: Vec<_> = job.files(side, name).iter().flat_map(|file| file.bytes().chain([b'\n'])).collect();
            workspace.place(&job.list_path(side, name))?.write(&lines)?;
        }
        for (side, name) in [(Side::Input, "OX_INPUTS"), (Side::Output, "OX_OUTPUTS")].into_iter().filter(|_| is_script)
        {
            variables.push((name.into(), workspace.absolute(&job.list_path(side, None))));
        }
        Ok(variables)
    }

    fn view(
        &self,
        job: Facts,
        own: &[(BString, BString)],
        may_use_worker: bool,
        deadline: Option<Instant>,
    ) -> Result<JobView> {
        let rule = job.rule;
        let files = |side| {
            let view = |(file, entry)| FileView {
                path: job.spell(file, entry).into(),
                name: entry.name.clone(),
                format: entry.format.clone(),
                in_list: job.is_in_list(entry),
            };
            job.declared(side).map(view).collect()
        };
        let mut readable: Vec<_> = job.job.inputs.iter().map(|input| BString::from(job.path(input.path))).collect();
        readable.sort();
        let declared =
            Environment::select(&self.invocation().variables, rule.pass_through.as_ref().unwrap_or(&rule.envs));
        let declared = declared.iter().filter(|(_, value)| value.is_some()).map(|(name, _)| BString::from(*name));
        Ok(JobView {
            id: job.id(),
            code: job.code(self.arguments(job))?,
            inputs: files(Side::Input),
            outputs: files(Side::Output),
            groups: [Side::Input, Side::Output].map(|side| {
                let view =
                    |(name, list_length): (Option<&str>, _)| GroupView { name: name.map(Into::into), list_length };
                job.groups(side).into_iter().map(view).collect()
            }),
            wildcards: job.wildcards().map(|(name, value)| (name.into(), value.into())).collect(),
            params: values(job, &rule.params),
            resources: values(job, &rule.resources),
            logs: job.logs().collect(),
            variables: declared.chain(own.iter().map(|(name, _)| name.clone())).collect(),
            may_use_worker,
            token: format!("{:016x}", RandomState::new().hash_one(std::process::id())),
            deadline,
            readable,
            writable: job.job.outputs.iter().map(|&output| job.path(output).into()).collect(),
            scratch: job.scratch(),
        })
    }
}
