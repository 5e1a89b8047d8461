//! From a job to a command with a back end. Its executors make and wrap the command, and the back end runs it.

use super::warnings;
use crate::action::{Job, PathList, Share};
use crate::engine::decide::Miss;
use crate::engine::executors::{inherited, lend, search_path, view};
use crate::engine::files::Strictness;
use crate::engine::keying;
use crate::engine::outcome::Reservation;
use crate::engine::round::Round;
use crate::engine::toolchain::Toolchain;
use crate::engine::traced::tracer;
use crate::engine::treatment::is_traceable;
use crate::error::{Context, Error, Result};
use crate::exec::{Backend, CompletionQueue, Handover, Spawn, Started};
use crate::key::names;
use crate::plugin::{Answer, JobView, Kind};
use crate::process::trace::Trace;
use crate::process::{Command, End, Environment, Exit, Launch, Loan, Sink, Terminal};
use crate::store::{Aspect, Read};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

/// The variables from which numerical libraries take their number of threads.
const THREAD_VARIABLES: [&str; 6] = [
    "OMP_NUM_THREADS",
    "GOTO_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
];

/// What is known of an attempt, however it ends.
#[derive(Default)]
pub struct Launched {
    pub handover: Handover,
    /// The command, to show if the job fails.
    pub command: Option<BString>,
    /// What plugins read under their grants, and what the command says that it read.
    pub reads: BTreeSet<Read>,
    /// The file in which the command may list what it read.
    pub reads_file: Option<BString>,
    pub trace: Option<Trace>,
    /// The user typed at the job, and so had a say in its result.
    pub was_typed_at: bool,
    /// No trace would be of use, since the job will run again in any case.
    pub is_untraced: bool,
}

pub fn launch(
    round: &Round,
    job: Job,
    (toolchain, attempt, reservation): (&Toolchain, u32, &Reservation),
    launched: &mut Launched,
    sink: Sink,
    completions: &CompletionQueue,
) -> Result<Started> {
    let (run, def) = (round.run, job.def);
    let chosen = toolchain.scheduler.as_ref().or(run.options.scheduler.as_ref()).filter(|_| !run.is_local(job));
    let scheduler = launched.handover.resumed.as_ref().map(|(attempt, _)| &attempt.scheduler).or(chosen);
    let share = Share { attempt, threads: reservation.threads };
    let own = own_variables(round, job, toolchain, (reservation, share))?;
    // The command may not need its log, so a folder that cannot be made does not fail the job.
    for log in job.side_files().logs.iter().flatten() {
        round.materializer().make_folders_above(log).unwrap_or_else(|error| run.warn(error));
    }
    let tracer = if launched.is_untraced { None } else { tracer(round, job)? };
    let deadline = || def.policy.timeout.map(|limit| Instant::now() + limit);
    let jobserver =
        round.throttle().jobserver.as_ref().filter(|_| def.policy.wants_jobserver && is_traceable(run, job));
    let loan = jobserver.filter(|_| scheduler.is_none()).map(Loan::new).transpose()?;
    let may_use_worker =
        scheduler.is_none() && tracer.is_none() && loan.is_none() && job.side_files().benchmark.is_none();
    let view = Arc::new(JobView { may_use_worker, deadline: deadline(), ..view(round, job, Some(share), &own)? });
    launched.command = Some(view.code.clone()).filter(|code| !code.is_empty());

    let (mut command, mut payload) = (None::<Command>, None);
    for step in &toolchain.steps {
        let plugin = run.runtime.plugins.get(&step.plugin, Kind::Executor)?;
        let (answer, looked) = plugin.prepare(lend(step, &view, command.take()), sink)?;
        launched.reads.extend(looked.files.into_iter().filter(|_| !step.abilities.has_complete_fingerprint));
        let next = command.insert(match answer {
            Answer::Done => return Ok(Started::Finished(End::Code(0).into())),
            Answer::Spawn(command) => command,
            Answer::Request(_, _) if payload.is_some() => {
                return Err(Error::new(format!("plugin `{}` cannot send a worker to a worker", step.plugin)));
            }
            Answer::Request(worker, request) => {
                payload = Some(request);
                worker
            }
        });
        // A worker serves many jobs, so it gets no variable that tells them apart.
        let shared = own.iter().filter(|(name, _)| payload.is_none() || !name.starts_with(b"OX_"));
        let missing: Vec<_> = shared.filter(|(name, _)| next.variables.iter().all(|(set, _)| set != name)).collect();
        next.variables.extend(missing.into_iter().cloned());
    }
    let mut command = command.unwrap_or_default();
    let for_tracing = tracer.iter().flat_map(|_| job.aids().for_tracing);
    command.variables.extend(for_tracing.map(|&(name, value)| (name.into(), value.into())));
    launched.command.get_or_insert_with(|| bstr::join(" ", &command.argv).into());

    // Set-up commands run here, wherever the job does.
    let local = run.supervisor()?;
    local.set_up(&command)?;
    let command = loan.as_ref().map(|loan| loan.wrap(&command, &run.invocation.variables)).unwrap_or(command);
    let may_lend = run.options.lends_terminal && job.is_lone() && scheduler.is_none() && payload.is_none();
    let terminal = (may_lend && Terminal::is_at_hand()).then(Terminal::lend).and_then(Result::ok);
    let (is_cancelled, folder) = (round.cancel_test(job), job.folder());
    let spawn = Spawn {
        job,
        command: &command,
        request: payload.as_ref().map(|payload| (&*view.token, &payload[..])),
        launch: Launch {
            environment: inherited(job, toolchain.steps.last()),
            is_cancelled: Some(&*is_cancelled),
            tracer: tracer.as_ref().filter(|_| payload.is_none()),
            terminal: terminal.as_ref(),
            streams: def.policy.streams,
            ..Launch::new(run.invocation, &folder, deadline())
        },
        is_cancelled: is_cancelled.clone(),
        resources: &view.resources,
        settings: &run.options.scheduler_settings,
        handover: &launched.handover,
    };
    let backend = scheduler.map_or_else(|| local.clone() as Arc<dyn Backend>, |name| run.backends.named(name));
    let start = || backend.start(spawn, sink, completions);
    let started = match &loan {
        Some(loan) => loan.serve(start),
        None => start(),
    }?;
    launched.was_typed_at = terminal.is_some_and(|terminal| terminal.was_typed_at());
    launched.trace = tracer.map(|tracer| tracer.finish());
    launched.reads_file = toolchain.may_discover().then(|| view.reads_file());
    Ok(started)
}

impl Launched {
    /// Takes in the files that an ended command says it read, passes on its warnings, and removes the job's scratch folder.
    pub fn finish(&mut self, round: &Round, job: Job, exit: Result<Exit>) -> Result<Exit> {
        let (disk, scratch) = (round.files.disk, job.scratch());
        if !disk.exists(&scratch) {
            return exit;
        }
        warnings::pass_on(round, job);
        let exit = exit.and_then(|exit| {
            let Some(list) = &self.reads_file else { return Ok(exit) };
            let listed = disk.stat(list)?.is_there().then(|| disk.read_unlimited(list));
            let listed = listed.transpose().context(|| format!("cannot read `{list}`"))?.unwrap_or_default();
            let read = |entry: &[u8]| {
                // `folder/*` stands for the names in a folder, and `file/?` for a file that was looked for in vain.
                let (file, aspect) = match entry {
                    [folder @ .., b'/', b'*'] => (folder, Aspect::Listing),
                    [file @ .., b'/', b'?'] => (file, Aspect::Entry),
                    file => (file, Aspect::Content),
                };
                Read { path: disk.localize(&path::join(&job.folder(), file)), aspect }
            };
            self.reads.extend(listed.split_str("\0").filter(|entry| !entry.is_empty()).map(read));
            Ok(exit)
        });
        round.materializer().discard(&scratch).unwrap_or_else(|error| round.run.warn(error));
        exit
    }
}

/// The variables that `ox` sets for a job. The lists of paths that the job refers to are written on the way.
fn own_variables(
    round: &Round,
    job: Job,
    toolchain: &Toolchain,
    (reservation, share): (&Reservation, Share),
) -> Result<Vec<(BString, BString)>> {
    let (absolute, mut variables) = (|file: &[u8]| path::join(round.files.disk.root(), file), Vec::new());
    if !toolchain.fingerprint().ignores_paths {
        variables.push((names::JOB_ID.into(), job.id().into()));
        variables.extend(job.wildcards().map(|(name, value)| (format!("OX_WC_{name}").into(), value.into())));
    }
    variables.extend(job.rules.variables(job.graph, job.index));
    let has_path = variables.iter().any(|(name, _)| name == "PATH");
    variables.extend(search_path(round, job).filter(|_| !has_path));
    let is_declared = |name: &str| job.def.envs.iter().any(|it| Environment::is_match(it.as_bytes(), name.as_bytes()));
    let for_threads = THREAD_VARIABLES.iter().filter(|name| job.def.has_threads && !is_declared(name));
    variables.extend(for_threads.map(|&name| (name.into(), reservation.threads.to_string().into())));
    if !reservation.gpus.is_empty() {
        variables.push(("CUDA_VISIBLE_DEVICES".into(), reservation.gpus.join(",").into()));
    }
    for PathList { file, paths, variable } in job.rules.path_lists(job.graph, job.index, share) {
        let lines: Vec<_> = paths.iter().flat_map(|path| path.bytes().chain([b'\n'])).collect();
        round.materializer().write_scratch(&file, &lines)?;
        variables.extend(variable.map(|name| (name.into(), absolute(&file))));
    }
    Ok(variables)
}

/// The toolchain that the job was keyed with. A job that is judged by times has none yet.
pub fn toolchain_of(round: &Round, job: Job, miss: &Miss) -> Result<Arc<Toolchain>> {
    let known = miss.basis.as_ref().map(|(inputs, _)| Ok(inputs.toolchain.clone()));
    known.unwrap_or_else(|| keying::toolchain(round, job, Strictness::Normal))
}
