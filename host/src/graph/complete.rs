//! The edges that declarations do not give: from globs, discovered inputs, links, and outputs inside input folders.
//!
//! They are added to a finished graph, and only where they close no cycle: a job never reads its own future.

use super::order;
use super::resolve::{Origin, Resolver, Why};
use super::targets::glob_texts;
use crate::action::{Globbed, Input, Job, JobId, Node, PathId};
use crate::error::{Error, Result};
use crate::workflow::{FileSpec, Rule};
use crate::workspace::{Kind, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// Answers, for one job, whether others may come before it.
pub struct Precedence {
    job: JobId,
    /// Jobs that are known not to depend on it.
    clear: HashSet<JobId>,
}

impl Precedence {
    pub fn new(job: JobId) -> Self {
        Self { job, clear: HashSet::default() }
    }

    /// Makes the job depend on `other`, unless `other` is that job or depends on it.
    pub fn add(&mut self, resolver: &mut Resolver, other: JobId) -> bool {
        let (mut pending, mut seen) = (vec![other], HashSet::default());
        while let Some(next) = pending.pop() {
            if next == self.job {
                return false;
            }
            let is_earlier = next.index() < self.job.index() && resolver.ordered_from <= self.job.index();
            if !is_earlier && !self.clear.contains(&next) && seen.insert(next) {
                pending.extend(&resolver.graph[next].deps);
            }
        }
        self.clear.extend(seen);
        if other.index() > self.job.index() {
            resolver.ordered_from = resolver.ordered_from.max(other.index() + 1);
        }
        resolver.graph.jobs[self.job.index()].deps.push(other);
        true
    }
}

/// What the globs of one plan share.
#[derive(Default)]
struct Searches {
    /// By pattern and exclusions.
    known: HashMap<Vec<BString>, Arc<Globbed>>,
    /// By folder: its files.
    listings: HashMap<BString, Vec<BString>>,
    orphans: Orphans,
}

/// The answers of `is_orphan`.
type Orphans = HashMap<(JobId, bool), bool>;

pub fn may_discover(rule: &Rule) -> bool {
    rule.depfile.is_some() || rule.is_traced() || rule.executor_key.is_some() || rule.environment.is_some()
}

/// Adds the edges of the jobs that are not `done`, and whatever jobs they lead to. Says whether there were any to
/// look for.
pub fn add_found_inputs(resolver: &mut Resolver, roots: &[JobId], done: &mut HashSet<JobId>) -> Result<bool> {
    let has_globs = |rule: &Rule| rule.inputs.iter().any(FileSpec::is_glob);
    let is_open: Vec<_> = resolver.workflow.rules.iter().map(|rule| may_discover(rule) || has_globs(rule)).collect();
    let (done_before, mut globs) = (done.len(), Searches::default());
    let (mut roots, mut is_seen) = (if is_open.contains(&true) { roots.to_vec() } else { Vec::new() }, Vec::new());
    while !roots.is_empty() {
        let mut open = order::unseen(&resolver.graph, &std::mem::take(&mut roots), &mut is_seen);
        open.retain(|&job| is_open[resolver.graph[job].rule] && done.insert(job));
        for job in open {
            let mut precedence = Precedence::new(job);
            add_globs(resolver, &mut precedence, &mut globs)?;
            add_discovered(resolver, &mut precedence, &mut globs.orphans)?;
            roots.extend(&resolver.graph[job].deps);
        }
    }
    Ok(done.len() > done_before)
}

/// The job that makes a path, if there is one that can.
fn producer_of(resolver: &mut Resolver, id: PathId) -> Result<Option<JobId>> {
    match resolver.path(id) {
        Err(failure) if failure.why == Why::Fatal => Err(failure.error),
        found => Ok(found.ok().and_then(Origin::job)),
    }
}

/// Has the job keep that output in the workspace which is `path`, or holds it.
fn want(resolver: &mut Resolver, producer: JobId, path: PathId) {
    let paths = &resolver.graph.paths;
    let file = &paths[path];
    let holders = path::with_ancestors(file).filter_map(|holder| paths.get(holder));
    let holders: Vec<_> = holders.filter(|&holder| resolver.origin(holder) == Some(Origin::Output(producer))).collect();
    resolver.graph.wanted.extend(holders);
}

/// Whether the job, or one before it, reads a member that its output folder does not have now. What such a job
/// once made is no reason to plan it. If it is in the plan anyway, `add_future_inputs` takes its files after all.
/// With `for_good`, only a member counts that this run has found lacking.
fn is_orphan(resolver: &Resolver, job: JobId, for_good: bool, known: &mut Orphans) -> bool {
    let is_gone = |input: &Input| {
        let file = &resolver.graph.paths[input.path];
        matches!(resolver.origin(input.path), Some(Origin::Member(_)))
            && (!for_good || resolver.request.feedback.missing_members.contains(file.as_bstr()))
            && resolver.workspace.stat(file).is_ok_and(|stat| !stat.is_there())
    };
    // A chain of jobs may be longer than the thread's stack allows.
    let mut stack = vec![(job, 0)];
    while let Some((next, dep)) = stack.pop().filter(|(next, _)| !known.contains_key(&(*next, for_good))) {
        let Node { inputs, deps, .. } = &resolver.graph[next];
        let answer = |dep: &JobId| known.get(&(*dep, for_good)).copied();
        let open = (dep..deps.len()).find(|&index| answer(&deps[index]) != Some(false));
        match open {
            Some(index) if answer(&deps[index]).is_none() => stack.extend([(next, index), (deps[index], 0)]),
            _ => _ = known.insert((next, for_good), open.is_some() || inputs.iter().any(is_gone)),
        }
    }
    known[&(job, for_good)]
}

fn add_globs(resolver: &mut Resolver, precedence: &mut Precedence, searches: &mut Searches) -> Result<()> {
    let Searches { known, listings, orphans } = searches;
    let job = precedence.job;
    let rule = resolver.rule_of(job);
    let values: Vec<_> =
        resolver.graph[job].wildcards.iter().map(|&value| resolver.graph.values[value].to_vec()).collect();
    let values: Vec<_> = values.iter().map(Vec::as_slice).collect();
    for (entry, input) in rule.inputs.iter().enumerate().filter(|(_, input)| input.is_glob()) {
        let texts = glob_texts(input, rule, &values, &resolver.graph[job].extra().values);
        if !known.contains_key(&texts) {
            let glob = resolver.glob(input, &texts)?;
            let files = glob.files(resolver.workspace, listings)?;
            known.insert(texts.clone(), Arc::new(Globbed { files, glob }));
        }
        let globbed = known[&texts].clone();
        resolver.count_inputs(globbed.files.len(), &input.span)?;
        let base = resolver.intern(&globbed.glob.base);
        if globbed.glob.base != "."
            && let Some(producer) = producer_of(resolver, base)?
            && precedence.add(resolver, producer)
        {
            want(resolver, producer, base);
        }
        for file in &globbed.files {
            let path = resolver.intern(file);
            // It was just seen, so only a rule that fits it is worth a closer look.
            let producer = match resolver.index.may_make(file).then(|| resolver.path(path)) {
                Some(Err(failure)) if failure.why == Why::Fatal => return Err(failure.error),
                // `ox` made it once, and a run from nothing would not.
                Some(Err(_)) => continue,
                found => found.and_then(|origin| origin.ok()?.job()),
            };
            let input = Input { path, entry: entry as u32 };
            if let Some(producer) = producer.filter(|&producer| is_orphan(resolver, producer, false, orphans)) {
                resolver.orphaned.push((job, input, producer));
            } else if producer.is_none_or(|producer| precedence.add(resolver, producer)) {
                resolver.graph.jobs[job.index()].inputs.push(input);
            }
        }
        resolver.graph.jobs[job.index()].extra_mut().globs.push(globbed);
    }
    Ok(())
}

fn add_discovered(resolver: &mut Resolver, precedence: &mut Precedence, orphans: &mut Orphans) -> Result<()> {
    let job = precedence.job;
    if !may_discover(resolver.rule_of(job)) {
        return Ok(());
    }
    let mut files = resolver.past.discovered(&Job::new(&resolver.graph, job).identity());
    files.retain(|file| resolver.may_make(file));
    files.sort();
    for file in &files {
        let path = resolver.intern(file);
        // A job that comes later could not be called on to put its output in place.
        if let Some(producer) = producer_of(resolver, path)?
            && !is_orphan(resolver, producer, true, orphans)
            && (!precedence.add(resolver, producer) || resolver.origin(path) == Some(Origin::Member(producer)))
        {
            want(resolver, producer, path);
        }
    }
    if !files.is_empty() {
        resolver.graph.jobs[job.index()].extra_mut().considered = files;
    }
    Ok(())
}

/// A param file calls for no job, but if its job is in the plan anyway, its readers wait. Says whether any does.
pub fn order_params(resolver: &mut Resolver, order: &[JobId]) -> bool {
    let loose: HashSet<_> = std::mem::take(&mut resolver.loose_params).into_iter().collect();
    let mut has_added = false;
    for &job in order.iter().filter(|_| !loose.is_empty()) {
        let params = resolver.graph[job].inputs.iter().filter(|input| loose.contains(&input.path));
        let producers: Vec<_> = params.filter_map(|input| resolver.origin(input.path)?.job()).collect();
        producers.into_iter().for_each(|producer| has_added |= Precedence::new(job).add(resolver, producer));
    }
    has_added
}

/// Gives jobs the outputs that their globs will match, and that their input folders will hold.
/// Says whether any job has such inputs.
pub fn add_future_inputs(resolver: &mut Resolver, order: &[JobId]) -> Result<bool> {
    let is_folder = |resolver: &Resolver, input: &Input| {
        resolver.kind(input.path) == Some(Kind::Folder) && resolver.origin(input.path) == Some(Origin::Source)
    };
    let is_reader = |job: &&JobId| {
        !resolver.graph[**job].extra().globs.is_empty()
            || resolver.graph[**job].inputs.iter().any(|input| is_folder(resolver, input))
    };
    let readers: Vec<_> = order.iter().filter(is_reader).copied().collect();
    if readers.is_empty() {
        return Ok(false);
    }
    let planned: HashSet<_> = order.iter().filter(|_| !resolver.orphaned.is_empty()).collect();
    for (job, input, producer) in std::mem::take(&mut resolver.orphaned) {
        if planned.contains(&producer) && Precedence::new(job).add(resolver, producer) {
            resolver.graph.jobs[job.index()].inputs.push(input);
        }
    }
    let mut outputs: Vec<_> =
        order.iter().flat_map(|&job| resolver.graph[job].outputs.iter().map(move |&output| (output, job))).collect();
    outputs.sort_unstable_by(|a, b| resolver.graph.paths[a.0].cmp(&resolver.graph.paths[b.0]));
    let below = |resolver: &Resolver, folder: &[u8], stem: &[u8]| -> Vec<(PathId, JobId)> {
        // A stem that ends in a slash says no more than the folder.
        let prefix = if !stem.is_empty() && !stem.ends_with(b"/") {
            stem
        } else if folder == b"." {
            &b""[..]
        } else {
            folder
        };
        let start = outputs.partition_point(|(output, _)| &resolver.graph.paths[*output] < prefix);
        let near = outputs[start..].iter().take_while(|(output, _)| resolver.graph.paths[*output].starts_with(prefix));
        near.filter(|(output, _)| path::below(folder, &resolver.graph.paths[*output]).is_some()).copied().collect()
    };
    let mut maybe_folders = Vec::new();
    for job in readers {
        let mut precedence = Precedence::new(job);
        let folders = resolver.graph[job].inputs.iter().filter(|input| is_folder(resolver, input));
        let held: Vec<_> = folders.flat_map(|input| below(resolver, &resolver.graph.paths[input.path], b"")).collect();
        for (output, producer) in held {
            match precedence.add(resolver, producer) {
                true => drop(resolver.graph.wanted.insert(output)),
                false => resolver.graph.jobs[job.index()].extra_mut().later.push(output),
            }
        }
        let rule = resolver.rule_of(job);
        let entries = rule.inputs.iter().enumerate().filter(|(_, input)| input.is_glob());
        let globs = resolver.graph[job].extra().globs.clone();
        let inputs = resolver.graph[job].inputs.iter().filter(|_| !globs.is_empty());
        let taken: HashSet<_> = inputs.map(|input| (input.entry, input.path)).collect();
        let mut matched: HashSet<_> = taken.iter().map(|(entry, _)| *entry).collect();
        for ((entry, input), globbed) in entries.zip(&globs) {
            let entry = entry as u32;
            for (path, producer) in below(resolver, &globbed.glob.base, &globbed.glob.stem) {
                let is_new = !taken.contains(&(entry, path));
                if is_new && globbed.glob.matches(&resolver.graph.paths[path]) && precedence.add(resolver, producer) {
                    resolver.graph.jobs[job.index()].inputs.push(Input { path, entry });
                    resolver.count_inputs(1, &input.span)?;
                    matched.insert(entry);
                }
                let kind = resolver.kind(path);
                if kind != Some(Kind::File) && globbed.glob.may_match_in(&resolver.graph.paths[path]) {
                    maybe_folders.push((job, producer));
                    // What a folder holds can be matched only while it is there.
                    if kind == Some(Kind::Folder) || resolver.past.made_folder(&resolver.graph.paths[path]) {
                        resolver.graph.wanted.insert(path);
                    }
                }
            }
            // The jobs before it may yet make a match.
            if !matched.contains(&entry) && resolver.graph[job].deps.is_empty() {
                let warning = Error::new(format!("the glob `{}` matches nothing", input.pattern())).at(&input.span);
                resolver.graph.warnings.push(warning.hint("`*` stays within one folder; `**/` crosses any number"));
            }
        }
        if !globs.is_empty() {
            let is_glob = |entry| rule.inputs.get(entry).is_some_and(FileSpec::is_glob);
            let (inputs, paths) = (&mut resolver.graph.jobs[job.index()].inputs, &resolver.graph.paths);
            inputs.sort_by_key(|input| (input.entry, is_glob(input.entry as usize).then(|| &paths[input.path])));
        }
    }
    // An output may turn out to be a folder with matches in it. These edges come last, so that they rule out no
    // edge that is certain.
    for edges in maybe_folders.chunk_by(|a, b| a.0 == b.0) {
        let mut precedence = Precedence::new(edges[0].0);
        edges.iter().for_each(|&(_, producer)| _ = precedence.add(resolver, producer));
    }
    Ok(true)
}

/// A source may be a link to an output. Says whether that adds an edge.
pub fn follow_links(resolver: &mut Resolver, order: &[JobId]) -> Result<bool> {
    let (mut has_added, mut pending) = (false, Vec::from_iter(order.iter().rev().copied()));
    // The jobs that links bring in are followed at once, or a chain of them would take a pass for each.
    let mut seen = None::<HashSet<JobId>>;
    while let Some(job) = pending.pop() {
        if let Some(seen) = &mut seen {
            pending.extend(resolver.graph[job].deps.iter().filter(|dep| seen.insert(**dep)));
        }
        let is_link = |&path: &PathId| {
            let stat = || {
                resolver.graph.stats[path.index()].or_else(|| resolver.workspace.stat(&resolver.graph.paths[path]).ok())
            };
            resolver.origin(path) == Some(Origin::Source) && stat().is_some_and(|stat| stat.is_link)
        };
        let links: Vec<_> = resolver.graph[job].inputs.iter().map(|input| input.path).filter(is_link).collect();
        if links.is_empty() {
            continue;
        }
        let (mut deps, mut precedence) = (HashSet::from_iter(resolver.graph[job].deps.clone()), Precedence::new(job));
        for link in links {
            let Some(target) = resolver.output_behind(link) else { continue };
            let target = resolver.intern(&target);
            let Some(producer) = producer_of(resolver, target)? else { continue };
            let is_known = deps.contains(&producer);
            if is_known || precedence.add(resolver, producer) {
                deps.insert(producer);
                want(resolver, producer, target);
                has_added |= !is_known;
                let seen = seen.get_or_insert_with(|| order.iter().copied().collect());
                pending.extend(seen.insert(producer).then_some(producer));
            }
        }
    }
    Ok(has_added)
}
