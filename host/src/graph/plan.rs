//! Making a plan: resolve the targets, look at every path once, add the edges that were found, and check the outputs.

use super::complete::{add_found_inputs, add_future_inputs, follow_links, order_params};
use super::lists::Pending;
use super::resolve::{DEEPEST, Failure, Origin, Resolver};
use super::{Planner, Request, order, tasks::order_tasks};
use crate::action::{Feedback, Graph, JobId, Node, PathId, Prerequisite};
use crate::error::{Error, ErrorKind, Result};
use crate::workspace::{Examiner, Kind, path};
use bstr::ByteSlice;
use foldhash::HashSet;
use rayon::prelude::*;
use std::cell::LazyCell;

/// The resolver recurses once for each job of a chain. Only the pages that it reaches are ever touched, but a cap on
/// memory counts them all.
fn on_deep_stack<T: Send>(resolve: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    // A debug build takes less than half of this.
    const FOR_A_JOB: usize = 12 << 10;
    let thread = std::thread::Builder::new().stack_size(DEEPEST * FOR_A_JOB);
    let failed = |cause| {
        let error = Error::new(format!("cannot start a thread to plan in: {cause}"));
        error.hint("ox may be out of memory or of processes; see `ulimit -a`").of_kind(ErrorKind::Io)
    };
    crate::activity::while_doing("planning the jobs", || {
        std::thread::scope(|scope| {
            let planning = thread.spawn_scoped(scope, resolve).map_err(failed)?;
            planning.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })
}

impl Planner<'_> {
    pub fn plan(&self, request: Request) -> Result<Graph> {
        on_deep_stack(|| self.plan_in_stages(request)).map_err(|error| error.or_kind(ErrorKind::Invalid))
    }

    /// Those of these jobs that can be planned with the files as they are now. Each is given by its identity.
    pub fn plannable<'i>(&self, identities: Vec<&'i [u8]>) -> Result<Vec<&'i [u8]>> {
        on_deep_stack(|| {
            let request = Request { targets: &[], start: b".", feedback: &Feedback::default() };
            let mut resolver = Resolver::new(self, request, &[], true);
            let mut resolve = |identity: &[u8]| match identity.strip_prefix(b"\0") {
                Some(task) => match self.workflow.find_rules(&task.to_str_lossy()).first() {
                    Some(&rule) => resolver.require(rule, &[], &mut Node::default()).map(|_| true),
                    None => Ok(false),
                },
                None => {
                    let output = resolver.intern(identity);
                    resolver.path(output).map(|origin| origin.job().is_some())
                }
            };
            let resolves = |identity: &&[u8]| match resolve(identity) {
                Err(Failure { error, .. }) if error.kind() == ErrorKind::Io => {
                    self.invocation.warn(&error.within("an earlier job cannot be planned, and is left out"));
                    false
                }
                resolved => resolved.unwrap_or(false),
            };
            Ok(identities.into_iter().filter(resolves).collect())
        })
    }

    /// If a list waits for a rule, that rule is planned instead, or whatever its own lists wait for.
    fn plan_in_stages(&self, request: Request) -> Result<Graph> {
        let (mut first, mut tried) = (Vec::new(), Vec::new());
        loop {
            let planned = self.attempt(request, &first, false).or_else(|_| self.attempt(request, &first, true))?;
            let Pending { jobs: mut pending, list } = match planned {
                Ok(mut graph) => {
                    graph.preliminary = first;
                    return Ok(graph);
                }
                Err(pending) => pending,
            };
            pending.sort();
            pending.dedup();
            if tried.contains(&pending) {
                let rule = self.workflow.rule(pending[0].rule);
                let error = Error::new(format!(
                    "the lists form a cycle: rule `{}` needs the list `{list}`, which is known only after it",
                    rule.name
                ));
                let hint = "a rule in `after` cannot use that list, nor can the rules before it";
                return Err(error.at(&rule.span).hint(hint));
            }
            tried.push(pending.clone());
            first = pending;
        }
    }

    /// A graph, or the rules that its lists wait for.
    fn attempt(&self, request: Request, first: &[Prerequisite], is_careful: bool) -> Result<Result<Graph, Pending>> {
        let mut resolver = Resolver::new(self, request, first, is_careful);
        let planned = build_graph(&mut resolver);
        if !resolver.lists.pending.jobs.is_empty() {
            return Ok(Err(resolver.lists.pending));
        }
        planned?;
        let mut graph = resolver.graph;
        graph.warnings.extend(resolver.lists.warnings);
        self.check_outputs(&graph)?;
        Ok(Ok(graph))
    }

    /// Each output must have one job, lie where `ox` may write, and hold no other.
    fn check_outputs(&self, graph: &Graph) -> Result<()> {
        let absolute = self.workflow.modules.iter().flat_map(|module| module.config.values.absolute_paths());
        let allowed = LazyCell::new(|| Vec::from_iter(absolute.map(|value| path::normalize(value.as_bytes()))));
        let mut checked_folder = &b""[..];
        for id in graph.ids() {
            let rule_job = self.rules.rule_job(graph, id);
            for (&output, entry) in graph[id].outputs.iter().zip(&rule_job.rule.outputs) {
                let file = &graph.paths[output];
                let refuse = |what: &str, hint: &str| {
                    Err(Error::new(format!("the output `{}` {what}", file.as_bstr())).at(&entry.span).hint(hint))
                };
                let clash = |other: JobId, what: String| {
                    let (file, other) = (file.as_bstr(), self.rules.rule_job(graph, other));
                    let what = format!("the output `{file}` of job `{}` {what} of job `{}`", rule_job.id(), other.id());
                    let error = Error::new(what).at(&entry.span).at(&other.rule.span);
                    Err(error.hint("each file belongs to one job, and a folder takes all that is in it"))
                };
                if path::is_outside(file) && !allowed.iter().any(|folder| path::below(folder, file).is_some()) {
                    return refuse(
                        "lies outside the workspace",
                        "keep it inside, or below an absolute path that is a value of the config",
                    );
                }
                if path::is_reserved(file) || path::below(file, &self.invocation.workspace.root).is_some() {
                    return refuse("is not for a job to replace", "name a file or a folder of its own");
                }
                if graph.stats[output.index()].is_some_and(|stat| stat.is_only_virtual()) {
                    return refuse(
                        "is tracked data",
                        "a job's results need no pointer: remove it, or name another path",
                    );
                }
                if let Some(other) = graph.producer(output).filter(|other| *other != id) {
                    return clash(other, "is also an output".into());
                }
                let folder = path::split(file).0;
                if std::mem::replace(&mut checked_folder, folder) != folder
                    && let Some((above, other)) = graph.output_above(folder)
                {
                    return clash(other, format!("lies inside the output `{}`", graph.paths[above].as_bstr()));
                }
            }
        }
        Ok(())
    }
}

fn build_graph(resolver: &mut Resolver) -> Result<()> {
    let mut top = Node::default();
    resolver.gather_targets(&mut top).map_err(|failure| failure.error)?;
    let mut order = order::dependencies_first(&resolver.graph, &top.deps);
    look_at_paths(resolver, &order, &top)?;
    if !resolver.is_careful {
        let is_missing = |id| resolver.origin(id) == Some(Origin::Source) && resolver.kind(id) == Some(Kind::Absent);
        if (0..resolver.graph.paths.len()).map(PathId::new).any(is_missing) {
            return Err(Error::new("a source is missing"));
        }
    }
    resolver.is_careful = true;
    // Each may bring in jobs that give the other more to do.
    let mut done = HashSet::default();
    while follow_links(resolver, &order)? || add_found_inputs(resolver, &top.deps, &mut done)? {
        order = order::dependencies_first(&resolver.graph, &top.deps);
        look_at_paths(resolver, &order, &top)?;
    }
    if order_params(resolver, &order)
        | add_future_inputs(resolver, &order)?
        | order_tasks(resolver, &order, &resolver.request.feedback.discovered_edges)
    {
        order = order::dependencies_first(&resolver.graph, &top.deps);
    }

    let mut seen = HashSet::default();
    resolver.graph.targets = top.inputs.iter().map(|input| input.path).filter(|target| seen.insert(*target)).collect();
    resolver.graph.target_tasks = top.extra().tasks.clone();
    resolver.graph.renumber(&order);
    let is_member = |&id: &PathId| matches!(resolver.origin(id), Some(Origin::Member(_)));
    let members: Vec<_> = (0..resolver.graph.paths.len()).map(PathId::new).filter(is_member).collect();
    for member in members {
        if let Some((folder, _)) = resolver.graph.output_above(&resolver.graph.paths[member]) {
            resolver.graph.members.entry(folder).or_default().push(member);
            resolver.graph.wanted.extend(seen.contains(&member).then_some(folder));
        }
    }
    resolver.graph.wanted.extend(seen);
    Ok(())
}

/// Stats the paths of these jobs that have not been, on all cores.
fn look_at_paths(resolver: &mut Resolver, jobs: &[JobId], top: &Node) -> Result<()> {
    let Graph { paths, stats, jobs: all, .. } = &mut resolver.graph;
    let mut is_used = vec![false; paths.len()];
    for job in jobs.iter().map(|job| &all[job.index()]).chain([top]) {
        job.inputs.iter().map(|input| &input.path).chain(&job.outputs).for_each(|path| is_used[path.index()] = true);
    }
    let open =
        stats.par_iter_mut().enumerate().with_min_len(256).filter(|(index, stat)| is_used[*index] && stat.is_none());
    open.try_for_each_init(
        || Examiner::new(resolver.workspace),
        |examiner, (index, stat)| examiner.stat(&paths[PathId::new(index)]).map(|found| *stat = Some(found)),
    )
}
