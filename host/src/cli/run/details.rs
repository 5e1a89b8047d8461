//! What a report needs of a run beyond its steps: its graph, what its jobs printed, and its metrics.
//!
//! Most runs have the graph of the one before, so a graph is kept apart, under a digest that is quick to work out.

use crate::action::{Graph, Job};
use crate::error::Result;
use crate::key::{Digest, Frame, Purpose};
use crate::metrics::{self, Trial};
use crate::project::Project;
use crate::store::{Ending, History, RunEntry, Step, decode_row};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

/// A larger graph is not kept. The report then has only the jobs that the run did something to.
const MOST_JOBS: usize = 200_000;
const MOST_OUTPUTS: usize = 8;

/// So much is kept of the end of each log, and of all logs together. Those of failed jobs have that room once more.
const LOG_TAIL: usize = 16 << 10;
const ROOM_FOR_LOGS: usize = 4 << 20;

#[derive(Default, Serialize, Deserialize)]
pub struct Details {
    graph: Option<Digest>,
    pub logs: HashMap<String, Tail>,
    pub trials: Vec<Trial>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tail {
    pub bytes: BString,
    pub is_cut: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Node {
    pub id: String,
    pub rule: String,
    /// Positions in the list of jobs, all before its own.
    pub deps: Vec<usize>,
    pub outputs: Vec<String>,
}

/// The ends of what the jobs of a run have printed.
#[derive(Default)]
pub struct Logs {
    tails: HashMap<String, Tail>,
    /// The room that ended jobs have taken: those that succeeded, and those that did not.
    taken: [usize; 2],
}

impl Logs {
    pub fn add(&mut self, job: String, bytes: &[u8]) {
        let tail = self.tails.entry(job).or_default();
        tail.bytes.extend(&bytes[bytes.len().saturating_sub(2 * LOG_TAIL)..]);
        if tail.bytes.len() >= 2 * LOG_TAIL {
            let start = tail.bytes.len() - LOG_TAIL;
            let start = start + tail.bytes[start..].find_byte(b'\n').map_or(0, |end| end + 1).min(LOG_TAIL / 2);
            tail.bytes.drain(..start);
            tail.is_cut = true;
        }
    }

    pub fn end(&mut self, job: &str, has_failed: bool) {
        if let Some(tail) = self.tails.get_mut(job) {
            self.taken[usize::from(has_failed)] += tail.bytes.len();
            if self.taken[usize::from(has_failed)] > ROOM_FOR_LOGS {
                *tail = Tail { bytes: BString::default(), is_cut: true };
            }
        }
    }
}

fn digest(graph: &Graph) -> Digest {
    let mut frame = Frame::new(Purpose::Check);
    graph.definitions().iter().for_each(|definition| _ = frame.field(&definition.name));
    for job in Job::all(graph) {
        frame.number(job.node.rule as u64).number(job.node.outputs.len() as u64).number(job.node.deps.len() as u64);
        job.outputs().chain(job.wildcards().map(|(_, value)| value)).for_each(|text| _ = frame.field(text));
        job.node.deps.iter().for_each(|dep| _ = frame.number(dep.index() as u64));
    }
    frame.finish()
}

fn node(job: Job) -> Node {
    Node {
        id: if job.def.is_junction { format!("{} {}", job.def.name, job.index.index()) } else { job.id() },
        rule: job.def.name.clone(),
        deps: job.node.deps.iter().map(|dep| dep.index()).collect(),
        outputs: job.outputs().take(MOST_OUTPUTS).map(|file| file.as_bstr().to_string()).collect(),
    }
}

/// Keeps the details of a run that did something. A run that did not come to its end has no graph.
pub fn keep(project: &Project, run: &RunEntry, graph: Option<&Graph>, (steps, logs): (&[Step], &Logs)) -> Result<()> {
    let (history, mut details) =
        (History(&project.workspace), Details { logs: logs.tails.clone(), ..Details::default() });
    if let Some(graph) = graph {
        let last: HashMap<_, _> =
            steps.iter().filter(|_| run.failed + run.cancelled > 0).map(|it| (&*it.job_id, it.outcome)).collect();
        let unsuccessful: HashSet<_> = last
            .into_iter()
            .filter(|(_, it)| matches!(it, Ending::Failed | Ending::Cancelled))
            .map(|(job, _)| job)
            .collect();
        details.trials = metrics::after_run(project, graph, |job| !unsuccessful.contains(job))?;
        details.graph = (graph.job_count() <= MOST_JOBS).then(|| digest(graph));
        if let Some(digest) = &details.graph {
            history.keep_graph(digest, |file| {
                Job::all(graph)
                    .try_for_each(|job| postcard::to_io(&node(job), &mut *file).map(drop))
                    .map_err(std::io::Error::other)
            })?;
        }
    }
    history.keep_details(run, &postcard::to_stdvec(&details).unwrap_or_default())
}

impl Details {
    pub fn read(history: &History, run: &RunEntry) -> Result<Self> {
        Ok(decode_row(&history.details(run)?).unwrap_or_default())
    }

    /// None if it was not kept, or is damaged.
    pub fn graph(&self, history: &History) -> Result<Option<Vec<Node>>> {
        let bytes = self.graph.map(|digest| history.graph(&digest)).transpose()?.unwrap_or_default();
        let (mut rest, mut nodes) = (&bytes[..], Vec::new());
        while let Ok((node, more)) = postcard::take_from_bytes::<Node>(rest) {
            if node.deps.iter().any(|dep| *dep >= nodes.len()) {
                return Ok(None);
            }
            nodes.push(node);
            rest = more;
        }
        Ok(Some(nodes).filter(|nodes| rest.is_empty() && !nodes.is_empty()))
    }
}
