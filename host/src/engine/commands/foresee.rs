//! What a run would do. This makes the run's own decisions, and pretends to act on them.

use super::waves::in_waves;
use crate::action::{Graph, Job, JobId, Progress};
use crate::engine::decide::{Decision, Miss, decide, survey};
use crate::engine::event::Reason;
use crate::engine::files::{FileCache, Strictness};
use crate::engine::request::Request;
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::engine::treatment::must_run;
use crate::error::{Error, Result};
use crate::key::Content;
use crate::store::Node;
use crate::workspace::path;
use foldhash::HashSet;
use std::cell::LazyCell;

pub enum Outlook {
    /// The job is up to date. The number is the tier that found so: 1 by its check, 2 by its key, 3 by a cached result.
    Fresh(u8),
    Restore(Reason),
    Run(Reason),
    /// Whether the job runs depends on what an earlier job will write.
    Possible(Reason),
}

impl Outlook {
    pub fn may_run(&self) -> bool {
        matches!(self, Self::Run(_) | Self::Possible(_))
    }
}

/// Takes a closer look at the round, once every job has its outlook.
type Inspect<'a, T> = &'a dyn Fn(&Round, &[Outlook]) -> Result<T>;

/// The outlook for each job of a graph that has been planned already.
pub fn foresee(request: &Request, graph: Graph) -> Result<(Graph, Vec<Outlook>)> {
    foresee_round(&Run::new(request, None)?, graph, &|_, _| Ok(())).map(|(graph, outlooks, ())| (graph, outlooks))
}

/// Plans as a run would, and foresees that.
pub fn dry_run(request: &Request) -> Result<(Graph, Vec<Outlook>)> {
    look_ahead(request, &|_, _| Ok(())).map(|(graph, outlooks, ())| (graph, outlooks))
}

pub fn look_ahead<T>(request: &Request, inspect: Inspect<T>) -> Result<(Graph, Vec<Outlook>, T)> {
    let (run, graph) = Run::with_plan(request, None, Progress::at_start())?;
    let Some(&rule) = graph.preliminary.first() else { return foresee_round(&run, graph, inspect) };
    let (first, outlooks, ()) = foresee_round(&run, graph, &|_, _| Ok(()))?;
    let mut graph = request.frontend.plan(&Progress::default())?;
    if outlooks.iter().any(|outlook| !matches!(outlook, Outlook::Fresh(_))) {
        let warning =
            Error::new(format!("some jobs are known only once rule `{}` is done", first.definitions()[rule].name));
        graph.warnings.push(warning.note("their lists are taken from the files that are there now"));
    }
    foresee_round(&Run::new(request, None)?, graph, inspect)
}

fn foresee_round<T>(run: &Run, mut graph: Graph, inspect: Inspect<T>) -> Result<(Graph, Vec<Outlook>, T)> {
    let (snapshot, stats, stores) = (run.runtime.snapshot()?, std::mem::take(&mut graph.stats), &run.runtime.stores);
    let (round, lookups) = (Round::new(run, &graph, stats, &snapshot)?, stores.lookups_at_once());
    let is_blank = snapshot.is_empty() && stores.caches.iter().all(|cache| cache.is_empty());
    let has_no_past = is_blank && !run.judges_by_time && lookups == 0;
    let fresh = survey(&round)?;
    let mut outlooks = in_waves(&graph, lookups, |job, outlooks: &[Option<Outlook>]| {
        let job = Job::new(&graph, job);
        let blind_spots = LazyCell::new(|| BlindSpots::of(&round.files, job));
        let running = job.deps().find(|dep| match &outlooks[dep.index.index()] {
            Some(Outlook::Restore(_)) => blind_spots.hide(&round.files, job, *dep),
            outlook => outlook.as_ref().is_some_and(Outlook::may_run),
        });
        Ok(match (must_run(run, job), running) {
            _ if fresh[job.index.index()] => Outlook::Fresh(1),
            (Some(reason), _) => Outlook::Run(reason),
            (None, Some(dep)) => Outlook::Possible(Reason::Follows(dep.id())),
            (None, None) if has_no_past => Outlook::Run(Reason::NeverBuilt),
            (None, None) => pretend(&round, job)?,
        })
    })?;
    // A job that runs needs its deferred inputs, and their jobs may have to run for that.
    let mut is_called = vec![None::<bool>; outlooks.len()];
    for job in Job::all(&graph).rev() {
        let outlook = &mut outlooks[job.index.index()];
        if let (Some(is_certain), false) = (is_called[job.index.index()], outlook.may_run()) {
            *outlook = match pretend(&round, job)? {
                Outlook::Run(reason) if !is_certain => Outlook::Possible(reason),
                outlook => outlook,
            };
        }
        for maker in if outlook.may_run() { round.demand().call_for_inputs(job) } else { Vec::new() } {
            is_called[maker.index()] = is_called[maker.index()].max(Some(matches!(outlook, Outlook::Run(_))));
        }
    }
    let found = inspect(&round, &outlooks)?;
    drop(round);
    Ok((graph, outlooks, found))
}

/// Decides a job, and lets the jobs after it see what a restore would put in place.
pub fn pretend(round: &Round, job: Job) -> Result<Outlook> {
    let (row, outlook) = match decide(round, job, Strictness::Normal, true)? {
        Decision::Run(Miss { reason: reason @ Reason::Follows(_), .. }) => return Ok(Outlook::Possible(reason)),
        Decision::Run(miss) => return Ok(Outlook::Run(miss.reason)),
        Decision::Fresh(row, parts) => {
            let is_rechecked = round.results.get(job).is_some_and(|last| last.row.check != row.check);
            round.demand().defer_absent(job, &row)?;
            (row, Outlook::Fresh(if parts.is_some() { 3 } else { 1 + u8::from(is_rechecked) }))
        }
        Decision::Restore(row, record, reason) => {
            for (root, output) in job.outputs().zip(&record.outputs) {
                for entry in output.entries.iter().filter(|entry| matches!(entry.node, Node::File { .. })) {
                    round.files.defer(&path::join(root, &entry.path), Some(entry.node.content()));
                }
                round.files.defer(root, output.is_plain().then(|| output.content()));
            }
            row.written.iter().for_each(|(file, content)| round.files.defer(file, Some(*content)));
            (row, Outlook::Restore(reason))
        }
    };
    round.results.remember(job, Last { row, has_run: false });
    Ok(outlook)
}

/// What a job reads that a pretended restore does not show.
#[derive(Default)]
struct BlindSpots<'a> {
    /// The jobs whose outputs hold an input that is not deferred.
    makers: HashSet<JobId>,
    /// The inputs that no job makes. One may be a folder with outputs in it.
    sources: HashSet<&'a [u8]>,
    /// One of `sources` may be a link.
    has_link: bool,
}

impl<'a> BlindSpots<'a> {
    fn of(files: &FileCache, job: Job<'a>) -> Self {
        let mut this = Self::default();
        for file in job.inputs().chain(job.node.extra().considered.iter().map(|file| &file[..])) {
            match job.graph.output_above(file) {
                Some((_, maker)) => this.makers.extend(files.deferred(file).is_none().then_some(maker)),
                None => {
                    this.has_link |= !files.stat(file).is_ok_and(|stat| !stat.is_link);
                    this.sources.insert(file);
                }
            }
        }
        this
    }

    /// Whether `job` reads an output of `maker` in a way that only a real restore would show: through a link, by a
    /// glob that looks into it, or as part of a folder.
    fn hide(&self, files: &FileCache, job: Job, maker: Job) -> bool {
        let is_in_source = |output: &[u8]| {
            let root = (!path::is_outside(output)).then_some(&b"."[..]);
            path::ancestors(output).chain(root).any(|folder| self.sources.contains(folder))
        };
        let is_searched = |output: &[u8]| {
            !matches!(files.deferred(output), Some(Content::File { .. }))
                && job.node.extra().globs.iter().any(|globbed| globbed.glob.looks_into(output))
        };
        self.has_link
            || self.makers.contains(&maker.index)
            || maker.outputs().any(|it| is_in_source(it) || is_searched(it))
    }
}
