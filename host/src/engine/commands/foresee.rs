//! What a run would do. It asks the run's own questions, and pretends to act on the answers.

use super::waves::in_waves;
use crate::engine::decide::Decision;
use crate::engine::files::Rigor;
use crate::engine::round::{Last, Round};
use crate::engine::run::{Run, outset, plan};
use crate::engine::{Options, Project, Reason};
use crate::error::{Error, Result};
use crate::graph::{Facts, Graph, JobId, Progress};
use crate::key::Content;
use crate::store::Node;
use crate::workspace::path;
use foldhash::HashSet;
use std::cell::LazyCell;

pub enum Outlook {
    /// With the tier that found it so: 1 by its check, 2 by its key, 3 by a cached result.
    Fresh(u8),
    Restore(Reason),
    Run(Reason),
    /// It depends on what an earlier job will write.
    Possible(Reason),
}

impl Outlook {
    pub fn may_run(&self) -> bool {
        matches!(self, Self::Run(_) | Self::Possible(_))
    }
}

/// A closer look at the round, once every job has its outlook.
type Inspect<'a, T> = &'a dyn Fn(&Round, &[Outlook]) -> Result<T>;

/// By job. The project must have been opened for reading only.
pub fn foresee(project: &Project, graph: Graph, options: &Options) -> Result<(Graph, Vec<Outlook>)> {
    let (graph, outlooks, ()) = Run::new(project, options, &|_| ())?.foresee(graph, &|_, _| Ok(()))?;
    Ok((graph, outlooks))
}

/// Plans as `run` would, and foresees that.
pub fn dry_run(project: &Project, options: &Options) -> Result<(Graph, Vec<Outlook>)> {
    look_ahead(project, options, &|_, _| Ok(())).map(|(graph, outlooks, ())| (graph, outlooks))
}

pub fn look_ahead<T>(project: &Project, options: &Options, inspect: Inspect<T>) -> Result<(Graph, Vec<Outlook>, T)> {
    let (run, graph) = Run::with_plan(project, options, &|_| (), outset(options))?;
    let Some(&rule) = graph.preliminary.first() else { return run.foresee(graph, inspect) };
    let (_, outlooks, ()) = run.foresee(graph, &|_, _| Ok(()))?;
    let (mut graph, rule) = (plan(project, options, &Progress::default())?, project.workflow.rule(rule));
    if outlooks.iter().any(|outlook| !matches!(outlook, Outlook::Fresh(_))) {
        let warning = Error::new(format!("some jobs are known only once rule `{}` is done", rule.name));
        graph.warnings.push(warning.note("their lists are taken from the files that are there now"));
    }
    Run::new(project, options, &|_| ())?.foresee(graph, inspect)
}

impl Run<'_> {
    fn foresee<T>(&self, mut graph: Graph, inspect: Inspect<T>) -> Result<(Graph, Vec<Outlook>, T)> {
        let (snapshot, stats) = (self.project.snapshot()?, std::mem::take(&mut graph.stats));
        let round = Round::new(self, &graph, stats, &snapshot)?;
        let lookups = self.project.sharing.lookups_at_once();
        let is_blank = snapshot.is_empty() && self.project.caches.iter().all(|cache| cache.is_empty());
        let has_no_past = is_blank && !self.judges_by_time && lookups == 0;
        let fresh = round.survey()?;
        let mut outlooks = in_waves(&graph, lookups, |job, outlooks: &[Option<Outlook>]| {
            let job = round.facts(job);
            let blind_spots = LazyCell::new(|| round.blind_spots(job));
            let running = job.job.deps.iter().find(|&&dep| match &outlooks[dep.index()] {
                Some(Outlook::Restore(_)) => round.hides_from(job, &blind_spots, round.facts(dep)),
                outlook => outlook.as_ref().is_some_and(Outlook::may_run),
            });
            Ok(match (round.must_run(job), running) {
                _ if fresh[job.index.index()] => Outlook::Fresh(1),
                (Some(reason), _) => Outlook::Run(reason),
                (None, Some(&dep)) => Outlook::Possible(Reason::Follows(round.facts(dep).id())),
                (None, None) if has_no_past => Outlook::Run(Reason::NeverBuilt),
                (None, None) => round.pretend(job)?,
            })
        })?;
        // A job that runs needs its absent inputs, and their jobs may have to run for that.
        let mut is_called = vec![None::<bool>; outlooks.len()];
        for job in graph.ids().rev().map(|job| round.facts(job)) {
            let outlook = &mut outlooks[job.index.index()];
            if let (Some(is_certain), false) = (is_called[job.index.index()], outlook.may_run()) {
                *outlook = match round.pretend(job)? {
                    Outlook::Run(reason) if !is_certain => Outlook::Possible(reason),
                    outlook => outlook,
                };
            }
            for maker in if outlook.may_run() { round.call_in_promises(job) } else { Vec::new() } {
                is_called[maker.index()] = is_called[maker.index()].max(Some(matches!(outlook, Outlook::Run(_))));
            }
        }
        let found = inspect(&round, &outlooks)?;
        drop(round);
        Ok((graph, outlooks, found))
    }
}

/// What a job reads that a pretended restore does not show.
#[derive(Default)]
struct BlindSpots<'a> {
    /// The jobs whose outputs hold an input that was not promised.
    makers: HashSet<JobId>,
    /// The inputs that no job makes. One may be a folder with outputs in it.
    sources: HashSet<&'a [u8]>,
    /// Whether one of those may be a link.
    has_link: bool,
}

impl Round<'_> {
    fn blind_spots<'j>(&self, job: Facts<'j>) -> BlindSpots<'j> {
        let (mut spots, considered) = (BlindSpots::default(), job.job.extra().considered.iter().map(|file| &file[..]));
        for file in job.job.inputs.iter().map(|input| job.path(input.path)).chain(considered) {
            match self.graph.output_above(file) {
                Some((_, maker)) => spots.makers.extend(self.files.promised(file).is_none().then_some(maker)),
                None => {
                    spots.has_link |= !self.files.stat(file).is_ok_and(|stat| !stat.is_link);
                    spots.sources.insert(file);
                }
            }
        }
        spots
    }

    /// Whether `job` reads an output of `maker` in a way that only a real restore would show: through a link, by a
    /// glob that looks into it, or as part of a folder.
    fn hides_from(&self, job: Facts, spots: &BlindSpots, maker: Facts) -> bool {
        let is_in_source = |output: &[u8]| {
            let root = (!path::is_outside(output)).then_some(&b"."[..]);
            path::ancestors(output).chain(root).any(|folder| spots.sources.contains(folder))
        };
        let is_searched = |output: &[u8]| {
            let mut globs = job.job.extra().globs.iter().map(|globbed| &globbed.glob);
            !matches!(self.files.promised(output), Some(Content::File { .. }))
                && globs.any(|glob| glob.looks_into(output))
        };
        let mut outputs = maker.job.outputs.iter().map(|&output| job.path(output));
        spots.has_link || spots.makers.contains(&maker.index) || outputs.any(|it| is_in_source(it) || is_searched(it))
    }

    pub fn pretend(&self, job: Facts) -> Result<Outlook> {
        Ok(match self.decide(job, Rigor::Usual, true)? {
            Decision::Run(miss) => Outlook::Run(miss.reason),
            Decision::Fresh(row, parts) => {
                let is_rechecked = self.last(job).is_some_and(|last| last.row.check != row.check);
                self.promise_absent(job, &row)?;
                self.remember(job, Last { row, has_run: false });
                Outlook::Fresh(if parts.is_some() { 3 } else { 1 + u8::from(is_rechecked) })
            }
            Decision::Restore(row, record, reason) => {
                for (&id, output) in job.job.outputs.iter().zip(&record.outputs) {
                    for entry in output.entries.iter().filter(|entry| matches!(entry.node, Node::File { .. })) {
                        self.files.promise(&path::join(job.path(id), &entry.path), Some(entry.node.content()));
                    }
                    self.files.promise(job.path(id), output.is_plain().then(|| output.content()));
                }
                row.written.iter().for_each(|(file, content)| self.files.promise(file, Some(*content)));
                self.remember(job, Last { row, has_run: false });
                Outlook::Restore(reason)
            }
        })
    }
}
