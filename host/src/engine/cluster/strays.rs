//! Jobs that a killed `ox` left with a scheduler. Each is taken over or stopped before its outputs are touched.

use super::GLANCE;
use super::journal::Entry;
use crate::engine::decide::Miss;
use crate::engine::event::Observer;
use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::engine::{Options, Outlook, Project, dry_run};
use crate::error::{Error, Result};
use crate::graph::{Facts, Graph};
use crate::key::{Digest, Frame, Purpose};
use crate::plugin::Progress;
use crate::store::Read;
use crate::sync::lock;
use crate::workspace::tree::View;
use crate::workspace::{Stat, path};
use foldhash::HashSet;

/// How an attempt stands to the journal.
#[derive(Default)]
pub struct Posting {
    pub(super) seal: Option<Digest>,
    /// An earlier run's attempt, which this one continues.
    pub(super) adopted: Option<Entry>,
    /// When that was submitted.
    submitted: Option<i64>,
}

impl Posting {
    /// The scheduler that has the job already.
    pub fn scheduler(&self) -> Option<&str> {
        self.adopted.as_ref().map(|entry| &*entry.scheduler)
    }
}

/// Whether the job writes an output of the graph, or inside one, or one of the `folders` that hold them.
fn is_in_the_way(entry: &Entry, graph: &Graph, folders: &HashSet<&[u8]>) -> bool {
    entry.outputs.iter().any(|output| {
        let is_made = graph.paths.get(output).and_then(|id| graph.producer(id)).is_some();
        is_made || graph.output_above(output).is_some() || folders.contains(&output[..])
    })
}

/// Before a run: stops the strays in its way, but for those whose job it is sure to run. `Round::post` meets these.
pub fn sweep(project: &Project, options: &Options, observe: Observer) -> Result<()> {
    let entries = Entry::all(&project.workspace)?;
    if entries.is_empty() {
        return Ok(());
    }
    let (graph, outlooks) = dry_run(project, options)?;
    let (mut planned, mut to_run, mut folders) = (HashSet::default(), HashSet::default(), HashSet::default());
    for (job, outlook) in graph.ids().map(|job| project.facts(&graph, job)).zip(outlooks) {
        let outputs: Vec<_> = job.job.outputs.iter().map(|&output| job.path(output)).collect();
        folders.extend(outputs.iter().flat_map(|output| path::ancestors(output)));
        planned.insert(job.identity());
        if matches!(outlook, Outlook::Run(_)) && !options.only_touches {
            to_run.insert((job.identity(), outputs));
        }
    }

    let (run, mut stopping) = (Run::new(project, options, observe)?, Vec::new());
    for entry in &entries {
        let (identity, outputs) = (&entry.identity[..], entry.outputs.iter().map(|output| &output[..]));
        if to_run.contains(&(identity.into(), outputs.collect()))
            || !(planned.contains(identity) || is_in_the_way(entry, &graph, &folders))
        {
            continue;
        }
        // Its run may be alive after all, and then it is that run's to finish.
        while !project.invocation.cancel.is_cancelled()
            && Entry::of(&project.workspace, identity)?.is_some_and(|now| now.token == entry.token)
        {
            if let Some(held) = run.locks()?.attempt([identity])? {
                if let Some(entry) = Entry::of(&project.workspace, identity)? {
                    stopping.push((run.call_off(&entry)?, entry, held));
                }
                break;
            }
            std::thread::sleep(GLANCE);
        }
    }
    stopping.iter().try_for_each(|(may_be_writing, entry, _)| {
        run.see_off(entry, *may_be_writing)?;
        run.strike_off(entry)
    })
}

impl Round<'_> {
    /// Takes over what an earlier run left of this job, or stops it. The caller holds the job's locks.
    pub fn post(&self, job: Facts, miss: &Miss) -> Result<Posting> {
        let stray = Entry::of(self.workspace(), &job.identity())?;
        let may_leave = stray.is_some() || self.run.scheduler.is_some() || job.rule.executor_key.is_some();
        let seal = may_leave.then(|| self.seal(job, miss)).flatten();
        let Some(entry) = stray else { return Ok(Posting { seal, ..Posting::default() }) };
        if seal.is_some() && entry.seal(self.workspace()) == seal && self.is_sound(job, &entry)? {
            log::debug!("{} is taken over from an earlier run", entry.job);
            // Until it is waited for, a failure here may remove its outputs.
            entry.set_seal(&self.run.project.workspace, None)?;
            return Ok(Posting {
                seal,
                submitted: Some(entry.time_of(self.workspace(), "job.sh")?),
                adopted: Some(entry),
            });
        }
        self.stop_stray(job)?;
        Ok(Posting { seal, ..Posting::default() })
    }

    /// Whether this run, or one that ended before it, may have left the job on a cluster.
    pub fn may_be_stray(&self, job: Facts) -> bool {
        !self.run.is_local(job.rule) || *self.has_submitted.get_or_init(|| Entry::may_exist(self.workspace()))
    }

    /// Stops what an earlier run left of this job, if anything. The caller holds the job's locks.
    pub fn stop_stray(&self, job: Facts) -> Result<()> {
        if let Some(entry) = Entry::of(self.workspace(), &job.identity())? {
            self.run.stop(&entry)?;
            self.run.strike_off(&entry)?;
            self.files.disturb();
        }
        Ok(())
    }

    /// The job's key, and the stamps of its inputs: an edit that was undone may have been read all the same.
    fn seal(&self, job: Facts, miss: &Miss) -> Option<Digest> {
        let may_continue = miss.is_reusable && self.must_run(job).is_none() && !self.is_traced(job);
        let (evidence, declared) = miss.basis.as_ref().filter(|_| may_continue)?;
        let mut frame = Frame::new(Purpose::Check);
        frame.field(declared.key().0).list(job.job.outputs.iter().map(|&output| job.path(output)));
        for (file, Stat { stamp, .. }) in &evidence.look.stats {
            frame.field(file).number(stamp.size).number(stamp.inode);
            frame.number(stamp.mtime as u64).number(stamp.ctime as u64);
        }
        Some(frame.finish())
    }

    /// Whether the attempt is under way, or has worked and left outputs that nobody has touched since.
    fn is_sound(&self, job: Facts, entry: &Entry) -> Result<bool> {
        lock(&self.run.cluster(entry).desk).watch(self.workspace(), entry);
        let progress = loop {
            match self.run.ask_about(entry) {
                Ok(Some((progress, _))) => break progress,
                Ok(None) if !self.is_cancelled(job) => {}
                _ => return Ok(false),
            }
        };
        match (progress, entry.status(self.workspace())) {
            (Progress::Waiting | Progress::Running, None) => return Ok(true),
            (Progress::Failed(_), _) | (_, None | Some(..0 | 1..)) => return Ok(false),
            (_, Some(0)) => {}
        }
        let ended = entry.time_of(self.workspace(), "status")?;
        for output in &entry.outputs {
            let stat = self.workspace().stat(output)?;
            let is_tree = stat.is_real_folder();
            let members = if is_tree { self.workspace().walk(output, View::Output, &|_| false)? } else { Vec::new() };
            let is_newer = |stat: &Stat| stat.stamp.ctime > ended;
            if !stat.is_there() || is_newer(&stat) || members.iter().any(|(_, stat)| is_newer(stat)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What a job is found to read is in no seal. So if it was taken over, none of that may be newer than the job.
    pub fn vouch(&self, job: Facts, posting: &Posting, reads: Vec<Read>) -> Result<Vec<Read>> {
        let Some(submitted) = posting.submitted else { return Ok(reads) };
        let look = &mut Look::new(Rigor::Sure);
        self.found(job, &reads, look)?;
        match look.stats.iter().find(|(_, stat)| stat.stamp.ctime >= submitted) {
            Some((file, _)) => {
                Err(Error::new(format!("it read `{file}`, which has changed since it was submitted"))
                    .hint("run it again"))
            }
            None => Ok(reads),
        }
    }
}
