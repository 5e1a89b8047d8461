//! One call of `ox run`: its settings, what its rounds share, and the loop over them.

use super::cluster::Cluster;
use super::decide::answers::Answers;
use super::event::Observer;
use super::round::{Last, Round};
use super::schedule::Status;
use super::{Event, Options, Project, Summary};
use crate::error::{Error, Result};
use crate::graph::{Facts, Graph, Progress};
use crate::plugin::{Kind, Plugin, defaults};
use crate::process::Supervisor;
use crate::store::JobLocks;
use crate::sync::{in_parallel, lock};
use crate::workflow::{Rule, RuleId, user_validation};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, RwLock};
use std::time::Instant;

/// How often a run plans again because its jobs changed what it had planned with.
const MOST_REPLANS: usize = 20;

pub struct Run<'a> {
    pub project: &'a Project,
    pub options: &'a Options,
    pub observe: Observer<'a>,
    pub validator: &'a Plugin,
    pub judges_by_time: bool,
    pub no_cache: bool,
    pub keeps_going: bool,
    /// The one for rules that name none.
    pub scheduler: Option<&'a str>,
    /// By identity. It is read only when judging by time: otherwise content tells.
    pub unfinished: HashMap<Vec<u8>, String>,
    /// By identity: results that are newer than the state was when this run began.
    pub results: RwLock<HashMap<Vec<u8>, Last>>,
    pub has_results: AtomicBool,
    /// Whether one of `results` may have no key.
    pub has_unkept: AtomicBool,
    pub answers: Answers,
    pub clusters: Mutex<HashMap<String, Arc<Cluster>>>,
    pub memory: super::execute::memory::Memory,
    pub saving: Mutex<()>,
    pub has_saved: AtomicBool,
    pub findings: AtomicUsize,
    /// By identity: how jobs ended in earlier rounds.
    pub earlier: HashMap<Vec<u8>, Status>,
    /// The rules whose files have been listed for `after` lists.
    pub listed: HashSet<RuleId>,
    /// As of the present round's plan.
    pub progress: Progress,
    /// The files that git tracks.
    pub in_git: OnceLock<HashSet<BString>>,
    /// The ways in which an output may spell the workspace's path.
    pub spellings: OnceLock<Vec<memchr::memmem::Finder<'static>>>,
    locks: OnceLock<Result<JobLocks>>,
    supervisor: OnceLock<Result<Supervisor>>,
}

fn validator<'a>(project: &'a Project, options: &Options, observe: Observer) -> Result<&'a Plugin> {
    let workflow = &project.workflow;
    let chosen = options.validator.clone().or_else(|| workflow.profile.cache_validation.clone());
    let chosen = chosen.or_else(|| project.invocation.variables.text("OX_CACHE_VALIDATION").map(Into::into));
    let chosen = chosen.or_else(|| workflow.root().config.scalars.get("cache_validation").cloned());
    let by_user = || user_validation(&project.invocation, |warning| observe(Event::Warning(warning)));
    let chosen = chosen.map_or_else(by_user, |name| Ok(Some(name)))?;
    let name = defaults::validator(chosen.as_deref());
    // What others will rely on must not rest on a stamp.
    project.plugins.spec(name, Kind::Validator)?;
    project
        .plugins
        .get(if project.sharing.remotes.is_empty() { name } else { defaults::STRICT_VALIDATOR }, Kind::Validator)
}

impl<'a> Run<'a> {
    pub fn new(project: &'a Project, options: &'a Options, observe: Observer<'a>) -> Result<Self> {
        let (profile, validator) = (&project.workflow.profile, validator(project, options, observe)?);
        let judges_by_time = validator.manifest()?.judges_by_time;
        if options.builds_clean && (judges_by_time || profile.no_cache) {
            let error = Error::new("`--no-incremental` needs tracing, and these settings trace nothing");
            return Err(error.hint("use the cache, with a validator that reads content"));
        }
        let scheduler = options.scheduler.as_deref().or(profile.executor.as_deref()).filter(|name| *name != "local");
        scheduler.map(|name| project.plugins.get(name, Kind::Scheduler)).transpose()?;
        for mode in project
            .workflow
            .modules
            .iter()
            .flat_map(|module| options.checkout.as_ref().or(module.cache.checkout.as_ref()))
            .flatten()
        {
            project.plugins.spec(mode, Kind::Checkout)?;
        }
        let (results, has_results, answers, clusters, saving, has_saved, earlier, locks, supervisor) =
            Default::default();
        Ok(Self {
            project,
            options,
            observe,
            validator,
            judges_by_time,
            no_cache: options.no_cache || profile.no_cache,
            keeps_going: options.keep_going || profile.keep_going,
            scheduler,
            unfinished: if judges_by_time { project.state.unfinished()? } else { HashMap::default() },
            results,
            has_results,
            has_unkept: AtomicBool::new(false),
            answers,
            clusters,
            memory: Default::default(),
            saving,
            has_saved,
            findings: AtomicUsize::new(0),
            earlier,
            listed: HashSet::default(),
            progress: Progress::default(),
            in_git: OnceLock::new(),
            spellings: OnceLock::new(),
            locks,
            supervisor,
        })
    }

    /// Makes a run and its first plan. Loading the state and the validator takes about as long as planning.
    pub fn with_plan(
        project: &'a Project,
        options: &'a Options,
        observe: Observer<'a>,
        progress: Progress,
    ) -> Result<(Self, Graph)> {
        std::thread::scope(|scope| {
            scope.spawn(|| drop(project.snapshot()));
            let run = scope.spawn(|| Self::new(project, options, observe));
            let graph = plan(project, options, &progress)?;
            if !run.is_finished() && project.snapshot()?.is_empty() {
                // In a first run each will be asked something, and may have to be compiled.
                load_executors(project, graph.jobs.iter().map(|job| job.rule).collect::<HashSet<_>>());
            }
            let run = run.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            Ok((Self { progress, ..run }, graph))
        })
    }

    /// Whether the rule's jobs are sure to run on this machine.
    pub fn is_local(&self, rule: &Rule) -> bool {
        let Some((name, _)) = &rule.executor_key else { return self.scheduler.is_none() };
        name == "local" || (self.scheduler.is_none() && self.project.plugins.runs_locally(name))
    }

    pub fn locks(&self) -> Result<&JobLocks> {
        self.locks.get_or_init(|| self.project.state.job_locks()).as_ref().map_err(Error::clone)
    }

    pub fn supervisor(&self) -> Result<&Supervisor> {
        let start = || Supervisor::new(self.project.invocation.clone(), self.locks()?.as_fd());
        self.supervisor.get_or_init(start).as_ref().map_err(Error::clone)
    }

    /// How the job ended in an earlier round, if it did not succeed. It gets no second turn.
    pub fn setback(&self, job: Facts) -> Option<Status> {
        let status = (!self.earlier.is_empty()).then(|| self.earlier.get(&*job.identity()))??;
        Some(*status).filter(|status| *status > Status::Open)
    }

    fn play(&mut self, mut graph: Graph, summary: &mut Summary) -> Result<()> {
        let (project, mut replans) = (self.project, 0);
        loop {
            if graph.preliminary.is_empty() && replans == 0 {
                graph.warnings.iter().for_each(|warning| (self.observe)(Event::Warning(warning)));
            }
            let (start, snapshot, stats) = (Instant::now(), project.snapshot()?, std::mem::take(&mut graph.stats));
            let round = Round::new(self, &graph, stats, &snapshot)?;
            let fresh = round.survey()?;
            summary.phases[1] += start.elapsed();

            let start = Instant::now();
            let statuses = round.schedule(&fresh);
            let precedents = round.early_readers(&statuses, &fresh);
            let is_replaced = round.has_replaced_result(&statuses);
            round.files.settle();
            // Each job has saved its result, so only shortcuts are left. A read-only workspace can do without.
            round.save().unwrap_or_else(|error| log::debug!("{error}"));
            summary.phases[2] += start.elapsed();

            let is_outdated = round.is_outdated.load(Relaxed) || is_replaced || !precedents.is_empty();
            let had_company = project.state.company.was_seen();
            let has_setback = statuses.iter().any(|status| *status > Status::Open);
            let is_broken = self.project.invocation.cancel.is_cancelled() || (has_setback && !self.keeps_going);
            if is_broken || (graph.preliminary.is_empty() && !is_outdated) {
                let why = if self.project.invocation.cancel.is_cancelled() {
                    "the run was interrupted"
                } else {
                    "an earlier job did not succeed"
                };
                let mut earlier = self.earlier.clone();
                for (job, status) in graph.ids().map(|job| round.facts(job)).zip(statuses) {
                    if status == Status::Open {
                        (self.observe)(Event::Cancelled(job, why));
                    }
                    let before = if earlier.is_empty() { None } else { earlier.remove(&*job.identity()) };
                    status.after(before).count_in(summary);
                }
                earlier.into_values().for_each(|status| status.count_in(summary));
                summary.targets = graph.target_count();
                summary.findings = self.findings.load(Relaxed);
                // Freeing a large graph takes longer than the rest of a run with nothing to do.
                std::mem::forget(round);
                std::mem::forget(graph);
                return Ok(());
            }
            let lacking = std::mem::take(&mut *lock(&round.lacking));
            drop(round);
            self.progress.lacking.extend(lacking);
            self.progress.precedents.extend(precedents);

            for (job, status) in graph.ids().zip(statuses).filter(|(_, status)| *status != Status::Open) {
                let identity = project.facts(&graph, job).identity().into_owned();
                let status = status.after(self.earlier.get(&identity).copied());
                self.earlier.insert(identity, status);
            }
            if !is_outdated && has_setback {
                // The lists stay as they are, and what uses them waits in vain for their rules.
                self.progress.finished = None;
            } else if !is_outdated {
                self.listed.extend(&graph.preliminary);
                self.progress.finished.iter_mut().for_each(|finished| finished.extend(&graph.preliminary));
            } else if replans == MOST_REPLANS && had_company {
                let error = Error::new("another ox in this workspace keeps replacing the results of this run");
                return Err(error.hint("let it end first, or give each config a workspace of its own"));
            } else if replans == MOST_REPLANS {
                let error = Error::new(format!(
                    "the jobs have changed what they read {MOST_REPLANS} times, and do not come to rest"
                ));
                return Err(error.hint(
                    "look for a job that writes where a glob matches, or that never writes the same bytes twice",
                ));
            }
            replans += usize::from(is_outdated);
            let start = Instant::now();
            project.state.company.forget();
            if self.has_saved.swap(false, Relaxed) || had_company {
                project.refresh();
            }
            graph = plan(project, self.options, &self.progress)?;
            summary.phases[0] += start.elapsed();
        }
    }
}

/// Loads the built-in executors of these rules ahead of their use. An error comes up again at its job.
pub fn load_executors(project: &Project, rules: impl IntoIterator<Item = RuleId>) {
    let rules = rules.into_iter().map(|rule| project.workflow.rule(rule)).filter(|rule| rule.executor_key.is_none());
    let names: HashSet<_> = rules.filter_map(|rule| rule.executor.as_ref()).collect();
    in_parallel(&Vec::from_iter(names), 4, |name| project.plugins.get(name, Kind::Executor).is_ok());
}

/// Where a run begins. Under `--rule` no other rule runs, so lists are taken as they are.
pub fn outset(options: &Options) -> Progress {
    Progress { finished: options.filter.rules.is_empty().then(HashSet::default), ..Progress::default() }
}

pub fn plan(project: &Project, options: &Options, progress: &Progress) -> Result<Graph> {
    let (mut graph, filter) = (project.plan_after(&options.targets, progress)?, &options.filter);
    // A list is not made for jobs that are left out. Which jobs have a tag cannot be known without it.
    let may_be_needless =
        filter.tags.is_empty() && filter.until.len() + filter.omit_from.len() + filter.excluded_tags.len() > 0;
    if !graph.preliminary.is_empty()
        && may_be_needless
        && let Ok(whole) = plan(project, options, &Progress::default())
        && whole.jobs.iter().all(|job| !graph.preliminary.contains(&job.rule))
    {
        return Ok(whole);
    }
    if graph.preliminary.is_empty() {
        graph.narrow(&project.workflow, &project.workspace.root, &project.location.start, filter)?;
        let takes_arguments = |&task| project.facts(&graph, task).rule.code.as_ref().is_some_and(|code| code.is_shell);
        if !options.arguments.is_empty()
            && (graph.target_tasks.is_empty() || !graph.target_tasks.iter().all(takes_arguments))
        {
            let error = Error::new("the arguments after `--` have no command to go to");
            return Err(error.hint("name a task before `--`: a rule with `shell` or `script`, and no `output`"));
        }
    }
    Ok(graph)
}

/// Brings the targets up to date. A job that fails is no error: the summary counts it.
pub fn run(project: &Project, options: &Options, observe: Observer) -> Result<Summary> {
    let (start, mut summary) = (Instant::now(), Summary::default());
    let (mut run, graph) = Run::with_plan(project, options, observe, outset(options))?;
    summary.phases[0] = start.elapsed();
    run.play(graph, &mut summary)?;
    Ok(summary)
}
