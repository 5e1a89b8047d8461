//! From a walk to the engine's graph.
//!
//! A phony edge is no job. A job that names it as an input takes its inputs instead, and one that only waits for it waits
//! for the jobs behind it, through a junction if those are several.

use super::build::Build;
use super::examine::examine;
use super::manifest::{EdgeId, Name};
use super::rules::{Lowered, OPTIONAL, REQUIRED, Shape, compiler_variables};
use super::walk::Walk;
use crate::action::{Graph, Input, JobId, Node, PathId};
use crate::error::Result;
use crate::limits;
use crate::workspace::path;
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

pub struct Plan {
    pub graph: Graph,
    pub rules: Arc<Lowered>,
    /// By edge: the job after which its outputs are there, if any has to do with them.
    pub jobs: Vec<Option<JobId>>,
}

struct Lowering<'a> {
    build: &'a Build,
    walk: &'a Walk<'a>,
    graph: Graph,
    /// The graph's id for each of the walk's paths, once it has one.
    paths: Vec<Option<PathId>>,
    jobs: Vec<Option<JobId>>,
    /// By edge: whether it may leave its outputs as they are.
    has_restat: Vec<bool>,
    shapes: HashMap<Shape, usize>,
    inputs: usize,
}

pub fn lower(build: &Arc<Build>, walk: &Walk) -> Result<Plan> {
    let (paths, count) = (vec![None; walk.edges.path_count()], build.manifest.edges.len());
    let (graph, shapes, jobs, has_restat) =
        (Graph::default(), HashMap::default(), vec![None; count], vec![false; count]);
    let mut this = Lowering { build, walk, graph, paths, jobs, has_restat, shapes, inputs: 0 };
    let (edges, stats) = rayon::join(|| this.add_jobs(), || examine(build, walk));
    let (edges, stats) = (edges?, stats?);
    this.graph.stats = vec![None; this.graph.paths.len()];
    for (path, stat) in stats {
        this.paths[path.index()].into_iter().for_each(|id| this.graph.stats[id.index()] = stat);
    }
    let order = this.follow_traces();

    let Lowering { mut graph, mut jobs, shapes, .. } = this;
    graph.renumber(&order);
    let mut numbers = order.clone();
    order.iter().enumerate().for_each(|(new, old)| numbers[old.index()] = JobId::new(new));
    jobs.iter_mut().flatten().for_each(|job| *job = numbers[job.index()]);
    let (mut shapes, variables) = (Vec::from_iter(shapes), compiler_variables(build));
    shapes.sort_by_key(|(_, rule)| *rule);
    let definitions = shapes.iter().map(|(shape, _)| shape.definition(build, &variables)).collect();
    let edges = order.iter().map(|old| edges[old.index()]).collect();
    let rules = Arc::new(Lowered::new(build.clone(), definitions, edges));
    graph.rules = Some(rules.clone());
    Ok(Plan { graph, rules, jobs })
}

impl Lowering<'_> {
    /// Gives the edge of each job.
    fn add_jobs(&mut self) -> Result<Vec<EdgeId>> {
        let (walk, mut edges) = (self.walk, Vec::new());
        for &edge in &walk.order {
            let reported = walk.discovered.get(&edge).into_iter().flatten().filter(|found| found.is_reported);
            let needs = walk.edges.inputs(edge).chain(reported.map(|found| found.path));
            let mut deps: Vec<_> = needs.filter_map(|path| self.job_behind(path)).collect();
            deps.sort_unstable();
            deps.dedup();
            let node = match self.build.manifest.edges[edge].is_phony() {
                true if deps.len() < 2 => {
                    self.jobs[edge] = deps.pop();
                    continue;
                }
                true => Node { rule: self.rule(Shape::default()), ..Node::default() },
                false => self.node(edge)?,
            };
            self.jobs[edge] = Some(JobId::new(edges.len()));
            self.graph.jobs.push(Node { deps, ..node });
            edges.push(edge);
        }
        Ok(edges)
    }

    fn job_behind(&self, path: PathId) -> Option<JobId> {
        self.jobs[self.walk.edges.producer(path)?]
    }

    fn path(&mut self, id: PathId) -> PathId {
        *self.paths[id.index()]
            .get_or_insert_with(|| self.graph.paths.intern(&self.build.spell(self.walk.edges.path(id))))
    }

    fn rule(&mut self, shape: Shape) -> usize {
        let next = self.shapes.len();
        *self.shapes.entry(shape).or_insert(next)
    }

    fn node(&mut self, id: EdgeId) -> Result<Node> {
        let (build, edges) = (self.build, &self.walk.edges);
        let (manifest, edge) = (&build.manifest, &build.manifest.edges[id]);
        let mut outputs: Vec<_> = edges.outputs(id).map(|output| self.path(output)).collect();
        if outputs.len() > 1 {
            // CMake names an output by its absolute path too.
            let mut seen = HashSet::default();
            outputs.retain(|output| seen.insert(*output));
        }
        // Without `deps`, the depfile stays, and the edge is not done without it.
        let depfile = if manifest.is_set(edge, Name::DEPS)? { None } else { manifest.file(edge, Name::DEPFILE)? };
        let depfile = depfile
            .map(|file| path::join(b".", &file))
            .filter(|file| edges.id(file).and_then(|it| edges.producer(it)).is_none());
        let depfile =
            depfile.map(|file| self.graph.paths.intern(&build.spell(&file))).filter(|file| !outputs.contains(file));
        outputs.extend(depfile);
        self.has_restat[id] = edges.has_restat(id)?;
        let rule = self.rule(Shape::of(build, edge, outputs.len(), depfile.is_some(), self.has_restat[id])?);
        let mut inputs = self.inputs(id);
        inputs.retain(|input| !outputs.contains(&input.path));
        self.inputs += inputs.len();
        limits::INPUTS.check(self.inputs)?;
        let mut node = Node { rule, inputs, outputs: outputs.into(), ..Node::default() };
        if let Some(found) = self.walk.discovered.get(&id) {
            node.extra_mut().considered.extend(found.iter().map(|found| (*build.spell(edges.path(found.path))).into()));
            node.extra_mut().considered.sort();
        }
        Ok(node)
    }

    fn inputs(&mut self, edge: EdgeId) -> Vec<Input> {
        let (edges, mut inputs, mut seen) = (&self.walk.edges, Vec::new(), HashSet::default());
        let (mut own, mut behind_phonies) = (edges.real_inputs(edge), Vec::new());
        while let Some(input) = behind_phonies.pop().or_else(|| own.next()) {
            let is_optional = match edges.producer(input).map(|id| (id, &edges.manifest.edges[id])) {
                // A phony edge without inputs stands for a file that may be missing, and that makes its readers run.
                Some((id, producer)) if producer.is_phony() && !producer.inputs().is_empty() => {
                    behind_phonies.extend(seen.insert(id).then(|| edges.real_inputs(id).rev()).into_iter().flatten());
                    true
                }
                Some((id, _)) => self.has_restat[id],
                None => false,
            };
            inputs.push(Input { path: self.path(input), entry: if is_optional { OPTIONAL } else { REQUIRED } });
        }
        inputs
    }

    /// Lets each job wait for those whose outputs it was traced to read, unless they wait for it. Gives the new order.
    fn follow_traces(&mut self) -> Vec<JobId> {
        let mut later = HashMap::<JobId, Vec<JobId>>::default();
        for (edge, found) in &self.walk.discovered {
            let Some(reader) = self.jobs[*edge] else { continue };
            for writer in Vec::from_iter(found.iter().filter_map(|found| self.job_behind(found.path))) {
                match writer < reader {
                    true => self.graph.jobs[reader.index()].deps.push(writer),
                    false => later.entry(reader).or_default().push(writer),
                }
            }
        }
        let plain = Vec::from_iter(self.graph.ids());
        let needs = |job: JobId| self.graph[job].deps.iter().chain(later.get(&job).into_iter().flatten()).copied();
        let Some(order) = (!later.is_empty()).then(|| sorted(&plain, needs)).flatten() else { return plain };
        later.into_iter().for_each(|(reader, writers)| self.graph.jobs[reader.index()].deps.extend(writers));
        order
    }
}

/// The jobs, each after its needs, unless those lead in a circle.
fn sorted<I: Iterator<Item = JobId>>(jobs: &[JobId], needs: impl Fn(JobId) -> I) -> Option<Vec<JobId>> {
    let (mut followers, mut waits) = (vec![Vec::new(); jobs.len()], vec![0; jobs.len()]);
    for &job in jobs {
        needs(job).for_each(|need| (followers[need.index()].push(job), waits[job.index()] += 1).0);
    }
    let (mut order, mut next) = (Vec::from_iter(jobs.iter().copied().filter(|job| waits[job.index()] == 0)), 0);
    while let Some(job) = order.get(next) {
        for &follower in &followers[job.index()] {
            waits[follower.index()] -= 1;
            order.extend((waits[follower.index()] == 0).then_some(follower));
        }
        next += 1;
    }
    (order.len() == jobs.len()).then_some(order)
}
