//! What a run would do. This makes the run's own decisions, and pretends to act on them.

use super::waves::in_waves;
use crate::action::{Feedback, Graph, Job, JobId};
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

pub enum Prediction {
    /// The job is up to date. The number is the tier that found so: 1 by its check, 2 by its key, 3 by a cached result.
    Fresh(u8),
    Restore(Reason),
    Run(Reason),
    /// Whether the job runs depends on what an earlier job will write.
    Possible(Reason),
}

impl Prediction {
    pub fn may_run(&self) -> bool {
        matches!(self, Self::Run(_) | Self::Possible(_))
    }
}

/// Takes a closer look at the round, once every job has its prediction.
type Inspect<'a, T> = &'a dyn Fn(&Round, &[Prediction]) -> Result<T>;

/// The prediction for each job of a graph that has been planned already.
pub fn predict(request: &Request, graph: Graph) -> Result<(Graph, Vec<Prediction>)> {
    predict_round(&Run::new(request, None)?, graph, &|_, _| Ok(())).map(|(graph, predictions, ())| (graph, predictions))
}

/// Plans as a run would, and predicts that.
pub fn dry_run(request: &Request) -> Result<(Graph, Vec<Prediction>)> {
    look_ahead(request, &|_, _| Ok(())).map(|(graph, predictions, ())| (graph, predictions))
}

pub fn look_ahead<T>(request: &Request, inspect: Inspect<T>) -> Result<(Graph, Vec<Prediction>, T)> {
    let (run, graph) = Run::with_plan(request, None, Feedback::at_start())?;
    let Some(rule) = graph.preliminary.first().map(|jobs| jobs.rule) else {
        return predict_round(&run, graph, inspect);
    };
    let (first, predictions, ()) = predict_round(&run, graph, &|_, _| Ok(()))?;
    let mut graph = request.frontend.plan(&Feedback::default())?;
    if predictions.iter().any(|prediction| !matches!(prediction, Prediction::Fresh(_))) {
        let cause = first.definitions().get(rule).map_or("an earlier job".into(), |def| format!("rule `{}`", def.name));
        let warning = Error::new(format!("some jobs are known only once {cause} is done"));
        graph.warnings.push(warning.note("their lists are taken from the files that are there now"));
    }
    predict_round(&Run::new(request, None)?, graph, inspect)
}

fn predict_round<T>(run: &Run, mut graph: Graph, inspect: Inspect<T>) -> Result<(Graph, Vec<Prediction>, T)> {
    let (snapshot, stats, stores) = (run.runtime.snapshot()?, std::mem::take(&mut graph.stats), &run.runtime.stores);
    let (round, lookups) = (Round::new(run, &graph, stats, &snapshot)?, stores.lookups_at_once());
    let is_blank = snapshot.is_empty() && stores.caches.iter().all(|cache| cache.is_empty());
    let has_no_past = is_blank && !run.judges_by_time && lookups == 0;
    let fresh = survey(&round)?.fresh;
    let mut predictions = in_waves(&graph, lookups, |job, predictions: &[Option<Prediction>]| {
        let job = Job::new(&graph, job);
        let blind_spots = LazyCell::new(|| BlindSpots::of(&round.files, job));
        let is_running = |dep: &Job| match &predictions[dep.index.index()] {
            Some(Prediction::Restore(_)) => !job.def.is_loose() && blind_spots.hide(&round.files, job, *dep),
            prediction => prediction.as_ref().is_some_and(Prediction::may_run),
        };
        let running = match job.def.is_loose() && !fresh[job.index.index()] {
            true => job.suppliers().find(is_running),
            false => job.deps().find(is_running),
        };
        Ok(match (must_run(run, job), running) {
            _ if fresh[job.index.index()] || job.def.is_junction => Prediction::Fresh(1),
            (Some(reason), _) => Prediction::Run(reason),
            (None, Some(dep)) => Prediction::Possible(Reason::Follows(dep.id())),
            (None, None) if has_no_past => Prediction::Run(Reason::NeverBuilt),
            (None, None) => pretend(&round, job)?,
        })
    })?;
    // A job that runs needs its deferred inputs, and their jobs may have to run for that.
    let mut is_called = vec![None::<bool>; predictions.len()];
    for job in Job::all(&graph).rev() {
        let prediction = &mut predictions[job.index.index()];
        if let (Some(is_certain), false) = (is_called[job.index.index()], prediction.may_run()) {
            *prediction = match pretend(&round, job)? {
                Prediction::Run(reason) if !is_certain => Prediction::Possible(reason),
                prediction => prediction,
            };
        }
        for producer in if prediction.may_run() { round.demand().call_for_inputs(job) } else { Vec::new() } {
            is_called[producer.index()] =
                is_called[producer.index()].max(Some(matches!(prediction, Prediction::Run(_))));
        }
    }
    let found = inspect(&round, &predictions)?;
    drop(round);
    Ok((graph, predictions, found))
}

/// Decides a job, and lets the jobs after it see what a restore would put in place.
pub fn pretend(round: &Round, job: Job) -> Result<Prediction> {
    let (row, prediction) = match decide(round, job, Strictness::Normal, true)? {
        Decision::Run(Miss { reason: reason @ Reason::Follows(_), .. }) => return Ok(Prediction::Possible(reason)),
        Decision::Run(miss) => return Ok(Prediction::Run(miss.reason)),
        Decision::Fresh(row, parts) => {
            let is_rechecked = round.results.get(job).is_some_and(|last| last.row.check != row.check);
            round.demand().defer_absent(job, &row)?;
            (row, Prediction::Fresh(if parts.is_some() { 3 } else { 1 + u8::from(is_rechecked) }))
        }
        Decision::Restore(row, record, reason) => {
            for (root, output) in job.outputs().zip(&record.outputs) {
                for entry in output.entries.iter().filter(|entry| matches!(entry.node, Node::File { .. })) {
                    round.files.defer(&path::join(root, &entry.path), Some(entry.node.content()));
                }
                round.files.defer(root, output.is_plain().then(|| output.content()));
            }
            row.written.iter().for_each(|(file, content)| round.files.defer(file, Some(*content)));
            (row, Prediction::Restore(reason))
        }
    };
    round.results.remember(job, Last { row, has_run: false });
    Ok(prediction)
}

/// What a job reads that a pretended restore does not show.
#[derive(Default)]
struct BlindSpots<'a> {
    /// The jobs whose outputs hold an input that is not deferred.
    producers: HashSet<JobId>,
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
                Some((_, producer)) => this.producers.extend(files.deferred(file).is_none().then_some(producer)),
                None => {
                    this.has_link |= !files.stat(file).is_ok_and(|stat| !stat.is_link);
                    this.sources.insert(file);
                }
            }
        }
        this
    }

    /// Whether `job` reads an output of `producer` in a way that only a real restore would show: through a link, by a
    /// glob that looks into it, or as part of a folder.
    fn hide(&self, files: &FileCache, job: Job, producer: Job) -> bool {
        let is_in_source = |output: &[u8]| {
            let root = (!path::is_outside(output)).then_some(&b"."[..]);
            path::ancestors(output).chain(root).any(|folder| self.sources.contains(folder))
        };
        let is_searched = |output: &[u8]| {
            !matches!(files.deferred(output), Some(Content::File { .. }))
                && job.node.extra().globs.iter().any(|globbed| globbed.glob.looks_into(output))
        };
        self.has_link
            || self.producers.contains(&producer.index)
            || producer.outputs().any(|it| is_in_source(it) || is_searched(it))
    }
}
