//! Getting a plan: from this process's memory or from the disk while its evidence holds, and else from Snakemake.

use super::evidence::{self, Evidence, Observed};
use super::interpreter::{Interpreter, PACKAGE};
use super::plan::Plan;
use crate::error::{Context, Result};
use crate::invocation::Invocation;
use crate::key::{Digest, Frame, Purpose};
use crate::sync::lock;
use crate::workspace::{Time, path};
use bstr::BString;
use foldhash::HashMap;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use std::io::Write;
use std::sync::{Arc, Mutex};

/// Each choice of targets and flags has a plan of its own, and so has each round of checkpoints.
const MOST_KEPT: usize = 32;

pub struct Planned {
    pub plan: Plan,
    pub evidence: Evidence,
}

pub struct Planner {
    pub invocation: Arc<Invocation>,
    /// Where plans are kept, if anywhere. A file there has the evidence in postcard, and then the plan in JSON.
    pub folder: Option<BString>,
    pub known: Mutex<HashMap<Digest, Arc<Planned>>>,
}

#[derive(Deserialize)]
struct Answer {
    plan: Box<RawValue>,
    observed: Observed,
}

impl Planner {
    /// `finished` are the checkpoints that are up to date, or null to take the files as they are. `hidden` are files
    /// that must not be taken for sources.
    pub fn plan(
        &self,
        python: &Interpreter,
        question: &Value,
        finished: &Value,
        hidden: &[BString],
    ) -> Result<Arc<Planned>> {
        let name = |finished: &str| {
            let mut frame = Frame::new(Purpose::Check);
            frame.field(&*PACKAGE).field(&python.program).field(question.to_string()).list(hidden).field(finished);
            // A workflow can ask for these without a file or a variable.
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            frame.field(rustix::system::uname().nodename().to_bytes()).number(cores as u64);
            frame.number(rustix::process::getuid().as_raw().into()).finish()
        };
        let names = [name(""), name(&finished.to_string())];
        if let Some(planned) = names.iter().find_map(|name| self.recall(name)) {
            return Ok(planned);
        }
        let hidden: Vec<_> = hidden.iter().map(|file| self.invocation.workspace.absolute(file).to_string()).collect();
        let request = json!({ "action": "plan", "question": question, "finished": finished, "hidden": hidden });
        let (tracer, start) = (evidence::tracer(&self.invocation)?, Time::next_tick());
        let answer = python.ask(&request, Some(&tracer));
        let (trace, Answer { plan: text, observed }) = (tracer.finish(), answer?);
        let plan: Plan = serde_json::from_str(text.get()).context(|| "cannot read Snakemake's plan".into())?;
        let (name, evidence) =
            (names[usize::from(plan.uses_checkpoints)], Evidence::of(&self.invocation, trace, observed, start));
        match &evidence.why_volatile {
            Some(why) => log::debug!("the plan is not kept: {why}"),
            None => self.keep(&name, &evidence, text.get()).unwrap_or_else(|error| log::debug!("{error}")),
        }
        Ok(lock(&self.known).entry(name).insert_entry(Arc::new(Planned { plan, evidence })).get().clone())
    }

    fn file(&self, name: &Digest) -> Option<BString> {
        Some(path::join(self.folder.as_ref()?, name.to_string().as_bytes()))
    }

    fn recall(&self, name: &Digest) -> Option<Arc<Planned>> {
        if let Some(known) = lock(&self.known).get(name).filter(|known| known.evidence.holds(&self.invocation)) {
            return Some(known.clone());
        }
        let bytes = self.invocation.workspace.read(&self.file(name)?).ok()?;
        let (sum, rest) = bytes.split_first_chunk()?;
        let (evidence, text) =
            postcard::take_from_bytes::<Evidence>(rest).ok().filter(|_| Digest::of(rest).0 == *sum)?;
        let (holds, plan) = rayon::join(|| evidence.holds(&self.invocation), || serde_json::from_slice(text));
        let planned = Arc::new(Planned { plan: plan.ok().filter(|_| holds)?, evidence });
        lock(&self.known).insert(*name, planned.clone());
        Some(planned)
    }

    fn keep(&self, name: &Digest, evidence: &Evidence, plan: &str) -> Result<()> {
        let (Some((folder, file)), workspace) = (self.folder.as_ref().zip(self.file(name)), &self.invocation.workspace)
        else {
            return Ok(());
        };
        let failed = || format!("cannot write `{file}`");
        let content = [&postcard::to_stdvec(evidence).context(failed)?, plan.as_bytes()].concat();
        // A plan may hold the value of a secret.
        let write = |new: &crate::workspace::Place| {
            new.create_new(0o600)?.write_all(&[&Digest::of(&content).0, &content[..]].concat()).context(failed)
        };
        workspace.place(&file)?.replace_with(write)?;
        let mut kept: Vec<_> = workspace.list(folder)?.into_iter().map(|(name, _)| path::join(folder, &name)).collect();
        kept.sort_by_cached_key(|file| std::cmp::Reverse(workspace.stat(file).unwrap_or_default().stamp.mtime));
        kept.iter().skip(MOST_KEPT).try_for_each(|old| workspace.place(old)?.remove())
    }
}
