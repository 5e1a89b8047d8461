//! Questions about which jobs lie before, after or between others.

use super::select::find;
use crate::action::{Graph, JobId};
use crate::error::{Error, Result};
use crate::workflow::Workflow;
use crate::workspace::path;

const FORMS: &str = "write `deps(X)`, `rdeps(X)` or `allpaths(X, Y)`, where X and Y are jobs, rules or files";

#[derive(Clone, Copy)]
pub enum Query<'a> {
    Before(&'a str),
    After(&'a str),
    Between(&'a str, &'a str),
}

impl<'a> Query<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let call = text.trim().strip_suffix(')').and_then(|call| call.split_once('('));
        let query = call.and_then(|(function, inside)| match function.trim() {
            "deps" => Some(Self::Before(inside.trim())),
            "rdeps" => Some(Self::After(inside.trim())),
            "allpaths" => inside.split_once(',').map(|(from, to)| Self::Between(from.trim(), to.trim())),
            _ => None,
        });
        query
            .filter(|query| !query.names().contains(&""))
            .ok_or_else(|| Error::invalid(format!("`{text}` is not a query")).hint(FORMS))
    }

    pub fn names(self) -> Vec<&'a str> {
        match self {
            Self::Before(name) | Self::After(name) => vec![name],
            Self::Between(from, to) => vec![from, to],
        }
    }

    /// In the graph's order. `start` is the user's folder.
    pub fn answer(self, graph: &Graph, workflow: &Workflow, root: &[u8], start: &[u8]) -> Result<Vec<JobId>> {
        let around = |name: &str| -> Result<Around> {
            let mut own = vec![false; graph.jobs.len()];
            let mut after = own.clone();
            let file = path::join(start, name.as_bytes());
            let source = graph.paths.get(path::below(root, &file).unwrap_or(&file));
            match (find(graph, workflow, root, start, name.as_bytes()), source) {
                (Ok(jobs), _) => jobs.iter().for_each(|job| (own[job.index()], after[job.index()]) = (true, true)),
                (_, Some(source)) if graph.sources().contains(&source) => {
                    after = graph.jobs.iter().map(|job| job.inputs.iter().any(|input| input.path == source)).collect();
                }
                (Err(unknown), _) => return Err(unknown),
            }
            let mut before = own.clone();
            graph.mark_upstream(&mut before);
            graph.mark_downstream(&mut after);
            Ok(Around { own, before, after })
        };
        let named = self.names().into_iter().map(around).collect::<Result<Vec<_>>>()?;
        let (x, y) = (&named[0], &named[named.len() - 1]);
        let is_answer = |job: usize| match self {
            Self::Before(_) => x.before[job] && !x.own[job],
            Self::After(_) => x.after[job] && !x.own[job],
            Self::Between(..) => (x.after[job] && y.before[job]) || (y.after[job] && x.before[job]),
        };
        Ok(graph.ids().filter(|job| is_answer(job.index())).collect())
    }
}

/// By job: whether a name stands for it, and whether it is such a job or lies before or after one.
struct Around {
    own: Vec<bool>,
    before: Vec<bool>,
    after: Vec<bool>,
}
