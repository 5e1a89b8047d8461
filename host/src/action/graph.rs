//! The jobs of one round, each after those that it depends on.
//!
//! A front end fills in the planned part, and then shares the graph. After that it can only grow, by `append`, so a
//! job or a path that a thread holds stays valid.

use super::definition::Definition;
use super::feedback::Prerequisite;
use super::intern::{Interner, PathId};
use super::node::{Input, JobId, Node, RuleId};
use super::program::{Aids, PathList, Program, Share, SideFiles};
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Content, Digest};
use crate::plugin::{RuleView, ValueView};
use crate::sync::{Unpoisoned, lock};
use crate::workspace::{Stat, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::borrow::Cow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, RwLock};

/// How a back end is to treat a scheduler, for one job.
#[derive(Clone, Copy, Default)]
pub struct Manners {
    /// How many of the rule's jobs are submitted as one. Zero is as good as one.
    pub group: usize,
    /// The shortest pause between two polls, if the user has chosen one.
    pub poll_interval: Option<std::time::Duration>,
}

/// What the engine asks a front end about its jobs. Equal definitions and equal files must give equal answers.
pub trait Rules: Send + Sync {
    fn definitions(&self) -> &[Definition];

    /// What an executor's `fingerprint` may learn of the job.
    fn view(&self, graph: &Graph, job: JobId) -> Result<RuleView>;

    /// Without a `share`, the program is the one that the job is keyed on: that of a first attempt with one thread.
    fn program(&self, graph: &Graph, job: JobId, share: Option<Share>) -> Result<Program>;

    /// A digest of the job's program, where that differs between the jobs of a definition in more than their files.
    fn digest(&self, _: &Graph, _: JobId) -> Option<Digest> {
        None
    }

    /// Is called before each attempt at the job, while its earlier outputs are still there. An error fails the job.
    fn prepare(&self, _: &Graph, _: JobId) -> Result<()> {
        Ok(())
    }

    /// Whether the plan rests on what one of the job's outputs held before the job ended.
    fn outdates_plan(&self, _: &Graph, _: JobId) -> bool {
        false
    }

    /// Whether the job's runner reads this file for itself, and the key has all that the job takes from it.
    fn accounts_for(&self, _: &Graph, _: JobId, _file: &[u8]) -> bool {
        false
    }

    fn aids(&self, _: &Graph, _: JobId) -> Aids {
        Aids::default()
    }

    /// How much of a resource an attempt at the job takes, if its definition cannot say.
    fn amount(&self, _: &Graph, _: JobId, _resource: &str, _attempt: u32) -> Option<f64> {
        None
    }

    /// The most threads that the job can use, if it takes what there is.
    fn threads(&self, _: &Graph, _: JobId) -> Option<u32> {
        None
    }

    /// The values that count in an input whose slot has `counts_values`, each with its name. The file holds `content`.
    fn values_in(&self, _: &Graph, _: JobId, _: &Input, _content: &Content) -> Result<Vec<(String, String)>> {
        Ok(Vec::new())
    }

    /// Where the job's command runs, from the workspace's root.
    fn folder<'a>(&'a self, _: &'a Graph, _: JobId) -> Cow<'a, [u8]> {
        b".".into()
    }

    fn side_files(&self, _: &Graph, _: JobId) -> SideFiles {
        SideFiles::default()
    }

    fn path_lists(&self, _: &Graph, _: JobId, _: Share) -> Vec<PathList> {
        Vec::new()
    }

    /// Variables to set for a job that is about to run. Its definition says what of them counts in its key.
    fn variables(&self, _: &Graph, _: JobId) -> Vec<(BString, BString)> {
        Vec::new()
    }

    fn manners(&self, _: &Graph, _: JobId, _scheduler: &str) -> Manners {
        Manners::default()
    }

    fn scheduler_settings(&self, _: &Graph, _: JobId, _scheduler: &str) -> Vec<ValueView> {
        Vec::new()
    }
}

#[derive(Default)]
pub struct Graph {
    /// The rules of the planned jobs.
    pub rules: Option<Arc<dyn Rules>>,
    pub paths: Interner,
    pub values: Interner,
    pub jobs: Vec<Node>,
    /// The stat that the planner took of each path, if any, by `PathId`. The file cache takes these over.
    pub stats: Vec<Option<Stat>>,
    /// For an output folder: the inputs that lie inside it.
    pub members: HashMap<PathId, Vec<PathId>>,
    pub targets: Vec<PathId>,
    pub target_tasks: Vec<JobId>,
    /// What the user gave for the commands of `target_tasks`.
    pub arguments: Vec<BString>,
    /// Outputs that must be in the workspace, whatever their policy: the targets, and a few more.
    pub wanted: HashSet<PathId>,
    /// The jobs that run even if they are up to date.
    pub forced: HashSet<JobId>,
    /// If not empty, this graph only makes the files of these jobs, which the front end needs to plan the rest.
    pub preliminary: Vec<Prerequisite>,
    /// How much there is of each resource, unless the run's options say.
    pub limits: Vec<(String, f64)>,
    pub warnings: Vec<Error>,
    /// The jobs that each name stands for. The front end fills it when a job is first looked up.
    pub by_name: OnceLock<HashMap<String, Vec<JobId>>>,
    /// The job that has each path as an output, by `PathId`. `renumber` fills this.
    producers: Vec<Option<JobId>>,
    target_rules: HashSet<RuleId>,
    appended: Appended,
}

/// The jobs and paths that came after the plan. Their ids go on from those of the planned ones.
#[derive(Default)]
struct Appended {
    jobs: boxcar::Vec<(Node, Arc<dyn Rules>)>,
    /// Each path comes with its producer.
    paths: boxcar::Vec<(BString, Option<JobId>)>,
    ids: RwLock<HashMap<BString, PathId>>,
    /// For each folder above one of `paths`: the jobs that write below it. Whoever appends holds this lock.
    folders: Mutex<HashMap<BString, Vec<JobId>>>,
    /// The index that follows that of the last job which declares nothing.
    after_barrier: AtomicUsize,
}

impl Graph {
    pub fn job_count(&self) -> usize {
        self.jobs.len() + self.appended.jobs.count()
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = JobId> + use<> {
        (0..self.job_count()).map(JobId::new)
    }

    pub fn rules_of(&self, job: JobId) -> (&dyn Rules, &Definition) {
        let (rules, index) = match (self.jobs.get(job.index()), &self.rules) {
            (Some(node), Some(rules)) => (rules, node.rule),
            _ => (&self.appended.jobs[job.index() - self.jobs.len()].1, 0),
        };
        (&**rules, &rules.definitions()[index])
    }

    /// The definitions of the planned jobs. An appended job brings its own.
    pub fn definitions(&self) -> &[Definition] {
        self.rules.as_ref().map_or(&[], |rules| rules.definitions())
    }

    pub fn path(&self, id: PathId) -> &[u8] {
        match id.index().checked_sub(self.paths.len()) {
            None => &self.paths[id],
            Some(index) => &self.appended.paths[index].0,
        }
    }

    pub fn path_id(&self, file: &[u8]) -> Option<PathId> {
        let appended = || self.appended.ids.read().unpoisoned().get(file.as_bstr()).copied();
        self.paths.get(file).or_else(|| (!self.appended.paths.is_empty()).then(appended)?)
    }

    pub fn producer(&self, id: PathId) -> Option<JobId> {
        match id.index().checked_sub(self.paths.len()) {
            None => self.producers.get(id.index()).copied().flatten(),
            Some(index) => self.appended.paths[index].1,
        }
    }

    /// The output that `file` is or lies in, with its job.
    pub fn output_above(&self, file: &[u8]) -> Option<(PathId, JobId)> {
        let output = |path| self.path_id(path).and_then(|id| Some((id, self.producer(id)?)));
        path::with_ancestors(file).find_map(output)
    }

    /// Every appended job is a target.
    pub fn target_count(&self) -> usize {
        self.targets.len() + self.target_tasks.len() + self.appended.jobs.count()
    }

    pub fn is_target_task(&self, rule: RuleId) -> bool {
        self.target_rules.contains(&rule)
    }

    /// The inputs of planned jobs that no job makes.
    pub fn sources(&self) -> Vec<PathId> {
        let mut inputs: Vec<_> = self.jobs.iter().flat_map(|job| &job.inputs).map(|input| input.path).collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs.retain(|&input| {
            self.producer(input).is_none()
                && (self.members.is_empty() || self.output_above(&self.paths[input]).is_none())
        });
        inputs
    }

    /// Marks every job that a marked one depends on, however indirectly.
    pub fn mark_upstream(&self, marks: &mut [bool]) {
        for index in (0..marks.len()).rev() {
            if marks[index] {
                self[JobId::new(index)].deps.iter().for_each(|dep| marks[dep.index()] = true);
            }
        }
    }

    pub fn mark_downstream(&self, marks: &mut [bool]) {
        for index in 0..marks.len() {
            marks[index] |= self[JobId::new(index)].deps.iter().any(|dep| marks[dep.index()]);
        }
    }

    /// Completes a plan: keeps only the jobs in `order`, in that order, and indexes their outputs. Every front end that
    /// fills `jobs` ends with this.
    pub fn renumber(&mut self, order: &[JobId]) {
        let mut numbers = vec![None; self.jobs.len()];
        order.iter().enumerate().for_each(|(new, old)| numbers[old.index()] = Some(JobId::new(new)));
        let renumber = |ids: &mut Vec<JobId>| ids.retain_mut(|id| numbers[id.index()].map(|new| *id = new).is_some());
        if !order.iter().copied().eq(self.ids()) {
            self.jobs = order.iter().map(|old| std::mem::take(&mut self.jobs[old.index()])).collect();
        }
        self.producers = vec![None; self.paths.len()];
        for (index, job) in self.jobs.iter_mut().enumerate() {
            renumber(&mut job.deps);
            job.deps.sort_unstable();
            job.deps.dedup();
            job.extra.iter_mut().for_each(|extra| renumber(&mut extra.tasks));
            job.outputs.iter().for_each(|output| self.producers[output.index()] = Some(JobId::new(index)));
        }
        renumber(&mut self.target_tasks);
        self.target_rules = self.target_tasks.iter().map(|&task| self[task].rule).collect();
        self.by_name.take();
    }

    /// Adds a job of the first definition of `rules`, after the jobs that make its inputs. Its paths are normal.
    /// `reached` are its inputs with all that their links lead to.
    ///
    /// An earlier job may be running already, so the new one cannot write where that reads or writes. A job that
    /// declares nothing may read and write anywhere, so it is a barrier between the earlier jobs and the later ones.
    pub fn append(
        &self,
        rules: Arc<dyn Rules>,
        (inputs, reached): (&[BString], &[BString]),
        outputs: &[BString],
    ) -> Result<JobId> {
        let mut folders = lock(&self.appended.folders);
        let id = JobId::new(self.job_count());
        let above = |file| path::ancestors(file).chain((!path::is_outside(file)).then_some(&b"."[..]));
        let own: HashSet<_> = reached.iter().chain(outputs).map(|file| &file[..]).collect();
        let own_folders: HashSet<_> = own.iter().flat_map(|file| above(file)).collect();
        let mut seen: HashSet<_> = reached.iter().collect();
        for output in outputs {
            let is_inside = above(output).any(|folder| own.contains(folder) || self.path_id(folder).is_some());
            let is_around = own_folders.contains(&output[..]) || folders.contains_key(output);
            if is_inside || is_around || self.path_id(output).is_some() || !seen.insert(output) {
                let error = Error::new(format!("the output `{output}` overlaps another input or output"));
                let hint = "each file belongs to one action, which is added before those that read it";
                return Err(error.hint(hint).of_kind(ErrorKind::Invalid));
            }
        }

        let producers = |file: &BString| {
            let inside = folders.get(file).into_iter().flatten().copied();
            inside.chain(self.output_above(file).map(|(_, producer)| producer))
        };
        let mut deps: Vec<_> = reached.iter().flat_map(producers).collect();
        let barrier = self.appended.after_barrier.load(Relaxed);
        deps.extend(barrier.checked_sub(1).map(JobId::new));
        if rules.definitions()[0].declares_nothing() {
            deps.extend((barrier..id.index()).map(JobId::new));
            self.appended.after_barrier.store(id.index() + 1, Relaxed);
        }
        deps.sort_unstable();
        deps.dedup();
        let mut intern = |file: &BString, producer: Option<JobId>| {
            self.path_id(file).unwrap_or_else(|| {
                let new = PathId::new(self.paths.len() + self.appended.paths.push((file.clone(), producer)));
                self.appended.ids.write().unpoisoned().insert(file.clone(), new);
                let above = path::ancestors(file).chain([&b"."[..]]);
                above.for_each(|folder| folders.entry(folder.into()).or_default().extend(producer));
                new
            })
        };
        reached.iter().for_each(|file| _ = intern(file, None));
        let inputs = inputs.iter().zip(0..).map(|(file, entry)| Input { path: intern(file, None), entry }).collect();
        let outputs = outputs.iter().map(|file| intern(file, Some(id))).collect();
        self.appended.jobs.push((Node { rule: RuleId::MAX, inputs, outputs, deps, ..Node::default() }, rules));
        Ok(id)
    }
}

impl std::ops::Index<JobId> for Graph {
    type Output = Node;

    fn index(&self, id: JobId) -> &Node {
        self.jobs.get(id.index()).unwrap_or_else(|| &self.appended.jobs[id.index() - self.jobs.len()].0)
    }
}
