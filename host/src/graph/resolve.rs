//! Working backwards from a path to the job that makes it, and from a job to its inputs.
//!
//! A path that a rule can make is made. It is a source only if `ox` never made it and no rule can get its inputs.

use super::index::{Candidate, Index};
use super::lists::{Bound, Lists};
use super::rule_job::RuleJob;
use super::splits::{self, Split};
use super::{Past, Planner, Request};
use crate::action::{Graph, Input, JobId, Node, PathId, Prerequisite, RuleId};
use crate::error::{Error, ErrorKind, Result, Span};
use crate::invocation::Invocation;
use crate::limits;
use crate::workflow::{Rule, Workflow, describe};
use crate::workspace::{Kind, Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::rc::Rc;

pub(super) const DEEPEST: usize = limits::CHAIN.most;
/// How often a rule may need itself for a longer path than before.
const MOST_GROWTH: usize = 24;
/// How many steps back from endless recursions are taken in search of one job.
const MOST_DEAD_ENDS: usize = 5_000;
/// A plan that has come to so many inputs is worth a forecast of its size.
const INPUTS_BEFORE_FORECAST: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Source,
    Output(JobId),
    /// It lies in an output folder of this job.
    Member(JobId),
}

impl Origin {
    pub fn job(self) -> Option<JobId> {
        match self {
            Self::Source => None,
            Self::Output(job) | Self::Member(job) => Some(job),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Why {
    Missing,
    /// Each rule for the path has a false guard.
    Guarded,
    /// Among rules with wildcards, which an existing file may break.
    Cycle,
    Endless,
    /// No other rule and no existing file makes up for it.
    Fatal,
}

#[derive(Clone)]
pub(super) struct Failure {
    pub why: Why,
    pub error: Error,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { why: Why::Fatal, error }
    }
}

impl Failure {
    /// A look-up that finds nothing rules out its job, and no more.
    pub fn of_lookup(error: Error) -> Self {
        Self { why: if error.kind() == ErrorKind::NotFound { Why::Missing } else { Why::Fatal }, error }
    }
}

#[derive(Clone, Default)]
enum Status {
    #[default]
    Unknown,
    /// Its job is this far down the stack.
    Open(u32),
    Known(Origin),
    Failed(Rc<Failure>),
}

/// What comes of trying a rule for a path.
enum Tried {
    Job(JobId),
    Guarded,
    /// The look-ups in the rule's output give another path.
    Unfit,
}

/// A job whose inputs are being resolved.
pub(super) struct Frame {
    rule: RuleId,
    path: Option<PathId>,
    /// How often its rule has recursed to a longer path.
    growth: usize,
    /// The previous frame of the same rule.
    previous: Option<usize>,
}

pub(super) struct Resolver<'w> {
    planner: &'w Planner<'w>,
    pub workflow: &'w Workflow,
    pub index: &'w Index<'w>,
    pub past: &'w dyn Past,
    pub invocation: &'w Invocation,
    pub workspace: &'w Workspace,
    pub graph: Graph,
    pub lists: Lists<'w>,
    pub request: Request<'w>,
    /// If not empty, these jobs are planned instead of the targets.
    pub first: &'w [Prerequisite],
    /// If not, a path that no rule matches is taken to exist, and the caller checks all of those at once.
    pub is_careful: bool,
    pub tasks: HashMap<RuleId, JobId>,
    /// Param files that were not followed to their rules.
    pub loose_params: Vec<PathId>,
    /// Matches of globs that call for no job, each between its reader and its producer.
    pub orphaned: Vec<(JobId, Input, JobId)>,
    /// A job is numbered after those that it depends on. This is past the last job for which an added edge broke that.
    pub ordered_from: usize,
    stack: Vec<Frame>,
    /// How many frames the stack may have. A forecast shares the thread's stack with its plan.
    deepest: usize,
    /// By rule: its innermost frame.
    innermost: Vec<Option<usize>>,
    statuses: Vec<Status>,
    /// The answers of `may_make`.
    makeable: HashMap<BString, bool>,
    /// Of all jobs and targets so far.
    input_count: usize,
    has_forecast: bool,
    dead_ends: usize,
    /// The jobs whose path could have been divided among their wildcards in another way.
    guessed: HashSet<JobId>,
    pub buffer: Vec<u8>,
}

impl<'w> Resolver<'w> {
    pub fn new(planner: &'w Planner<'w>, request: Request<'w>, first: &'w [Prerequisite], is_careful: bool) -> Self {
        let &Planner { workflow, rules, index, invocation, past } = planner;
        let mut graph = Graph::default();
        graph.rules = Some(rules.clone());
        let (tasks, stack, statuses, makeable, input_count, buffer) = Default::default();
        let innermost = vec![None; workflow.rules.len()];
        Self {
            planner,
            workflow,
            index,
            past,
            invocation,
            workspace: &invocation.workspace,
            graph,
            lists: Lists::new(&invocation.workspace, workflow, request.feedback.finished.as_ref()),
            request,
            first,
            deepest: DEEPEST,
            is_careful,
            tasks,
            stack,
            innermost,
            statuses,
            makeable,
            input_count,
            has_forecast: false,
            dead_ends: 0,
            guessed: HashSet::default(),
            loose_params: Vec::new(),
            orphaned: Vec::new(),
            ordered_from: 0,
            buffer,
        }
    }

    /// A new resolver for the same targets, to make a forecast with.
    pub fn with_stand_ins(&self) -> Self {
        let (lists, deepest) = (self.lists.with_stand_ins(), DEEPEST - self.stack.len());
        Self { lists, deepest, has_forecast: true, ..Self::new(self.planner, self.request, self.first, false) }
    }

    /// Counts inputs or targets against their limit, as they are added. `span` is where they are declared.
    pub fn count_inputs(&mut self, more: usize, span: &Span) -> Result<()> {
        self.input_count += more;
        if self.input_count >= INPUTS_BEFORE_FORECAST && self.lists.is_used && !self.has_forecast {
            self.has_forecast = true;
            self.forecast()?;
        }
        limits::INPUTS.check(self.input_count).map_err(|error| error.at(span))
    }

    pub fn intern(&mut self, file: &[u8]) -> PathId {
        let mut normal = path::normalize(file);
        // Only a path that has become shorter can have lost a `..`, which may have followed a link.
        if normal.len() < file.len() && file.contains_str("/..") {
            normal = Vec::from(self.workspace.join(b".", file)).into();
        }
        let id = self.graph.paths.intern(self.workspace.localize(&normal));
        if id.index() == self.statuses.len() {
            self.statuses.push(Status::Unknown);
            self.graph.stats.push(None);
        }
        id
    }

    pub fn name(&self, id: PathId) -> &bstr::BStr {
        self.graph.paths[id].as_bstr()
    }

    pub fn origin(&self, id: PathId) -> Option<Origin> {
        if let Status::Known(origin) = self.statuses[id.index()] { Some(origin) } else { None }
    }

    pub fn rule_of(&self, job: JobId) -> &'w Rule {
        self.workflow.rule(self.graph[job].rule)
    }

    /// What is at the path, if it has been looked at.
    pub fn kind(&self, id: PathId) -> Option<Kind> {
        self.graph.stats[id.index()].map(|stat| stat.kind)
    }

    /// Like `Index::may_make`, for a path that is asked about again and again.
    pub fn may_make(&mut self, file: &[u8]) -> bool {
        match self.makeable.get(file.as_bstr()) {
            Some(known) => *known,
            None => *self.makeable.entry(file.into()).or_insert(self.index.may_make(file)),
        }
    }

    fn exists(&mut self, id: PathId) -> Result<bool> {
        let stat = self.graph.stats[id.index()].map_or_else(|| self.workspace.stat(&self.graph.paths[id]), Ok)?;
        self.graph.stats[id.index()] = Some(stat);
        Ok(stat.kind != Kind::Absent)
    }

    pub fn is_users_file(&mut self, id: PathId) -> Result<bool> {
        Ok(self.exists(id)? && !self.past.ever_made(&self.graph.paths[id]))
    }

    pub fn path(&mut self, id: PathId) -> Result<Origin, Failure> {
        self.path_from(id, &[])
    }

    /// The same for a path that was built from these values.
    pub fn path_from(&mut self, id: PathId, known: Bound) -> Result<Origin, Failure> {
        match &self.statuses[id.index()] {
            &Status::Known(Origin::Output(job)) if known.len() > 1 && self.graph[job].wildcards.len() > 1 => {
                return self.check_split(job, id, known).map(|()| Origin::Output(job)).map_err(Failure::from);
            }
            Status::Known(origin) => return Ok(*origin),
            Status::Failed(failure) => return Err(Failure::clone(failure)),
            Status::Open(depth) => return Err(self.cycle(*depth as usize, self.name(id).to_string())),
            Status::Unknown => {}
        }
        let found = self.search(id, known);
        match &found {
            Ok(origin) => self.statuses[id.index()] = Status::Known(*origin),
            // The other failures depend on the way by which the path was reached.
            Err(failure @ Failure { why: Why::Missing | Why::Guarded, .. }) => {
                self.statuses[id.index()] = Status::Failed(Rc::new(failure.clone()))
            }
            Err(_) => {}
        }
        found
    }

    /// Fails if a path is wanted for other values than those of its job.
    fn check_split(&mut self, job: JobId, id: PathId, known: Bound) -> Result<()> {
        let (rule, node, file) = (self.rule_of(job), &self.graph[job], &self.graph.paths[id]);
        let Some(output) = node.outputs.iter().position(|output| *output == id).map(|at| &rule.outputs[at]) else {
            return Ok(());
        };
        let (pattern, names) = (output.pattern(), || output.pattern().wildcards().iter().map(String::as_str));
        let value =
            |name: &String| rule.wildcards.binary_search(name).map(|at| &self.graph.values[node.wildcards[at]]).ok();
        let taken: Vec<_> = pattern.wildcards().iter().filter_map(value).collect();
        let Some(other) = splits::contradiction(rule, pattern, file, &taken, known) else { return Ok(()) };
        let [taken, other] = [taken, other].map(|values| describe(names().zip(values)));
        let what = format!("`{}` is made for {taken}, but is also wanted for {other}", file.as_bstr());
        let error = Error::new(what).at(&output.span).hint("put a mark between the wildcards that no value holds");
        if !self.guessed.contains(&job) {
            return Err(error);
        }
        self.lists.warn_once(error);
        Ok(())
    }

    fn search(&mut self, id: PathId, known: Bound) -> Result<Origin, Failure> {
        let file = self.graph.paths[id].to_vec();
        let (mut chosen, mut failure, mut guarded) = (None::<JobId>, None::<Failure>, None);
        for candidate in self.index.candidates(&file) {
            let rule = self.workflow.rule(candidate.rule);
            match chosen.map(|job| self.graph[job].rule) {
                Some(first) if self.workflow.rule(first).priority > rule.priority => break,
                Some(first) if first == candidate.rule => continue,
                _ => {}
            }
            match (self.try_rule(&candidate, (id, &file), known), chosen) {
                (Ok(Tried::Unfit), _) => {}
                (Ok(Tried::Guarded), _) => guarded = guarded.or(Some(rule)),
                (Ok(Tried::Job(job)), None) => chosen = Some(job),
                (Ok(Tried::Job(_)), Some(first)) => return Err(ambiguity(&file, self.rule_of(first), rule).into()),
                (Err(failed), _) if failed.why == Why::Fatal => return Err(failed),
                // Trying the other rules at each level of an endless recursion would take for ever.
                (Err(failed), None) if failed.why == Why::Endless && self.gives_up(candidate.rule) => {
                    failure = Some(failed);
                    break;
                }
                (Err(failed), _) => failure = failure.filter(|first| first.why != Why::Endless).or(Some(failed)),
            }
        }
        if let Some(job) = chosen {
            self.dead_ends = 0;
            for output in &self.graph.jobs[job.index()].outputs {
                if let status @ (Status::Unknown | Status::Failed(_)) = &mut self.statuses[output.index()] {
                    *status = Status::Known(Origin::Output(job));
                }
            }
            return Ok(Origin::Output(job));
        }
        if let Some(job) = self.enclosing(id, &file, known)? {
            return Ok(Origin::Member(job));
        }
        let failure = failure.or(guarded.map(|rule| false_guard(&file, rule)));
        match failure {
            Some(failure) if !self.is_users_file(id)? => Err(failure),
            None if self.is_careful && !self.exists(id)? && self.output_behind(id).is_none() => Err(missing(&file)),
            _ => Ok(Origin::Source),
        }
    }

    /// Whether to try no other rule, now that this one has recursed without end.
    fn gives_up(&mut self, rule: RuleId) -> bool {
        self.dead_ends += 1;
        self.innermost[rule].is_some()
            || self.stack.iter().any(|frame| frame.previous.is_some())
            || self.dead_ends > MOST_DEAD_ENDS
    }

    /// The job whose output folder holds the path.
    fn enclosing(&mut self, id: PathId, file: &[u8], known: Bound) -> Result<Option<JobId>, Failure> {
        if !path::ancestors(file).next().is_some_and(|parent| self.may_make(parent)) {
            return Ok(None);
        }
        let Some(folder) = path::ancestors(file).find(|folder| !self.index.candidates(folder).is_empty()) else {
            return Ok(None);
        };
        let folder_id = self.intern(folder);
        let job = match self.path_from(folder_id, known) {
            Ok(origin) => origin.job(),
            // A pattern may fit a folder's name by chance.
            Err(failure) if failure.why == Why::Missing || failure.why == Why::Endless => {
                let is_meant = self.index.has_exact(folder) || self.past.ever_made(folder);
                return if is_meant { Err(failure) } else { Ok(None) };
            }
            Err(failure) => return Err(failure),
        };
        let Some(job) = job else { return Ok(None) };
        // A rule without inputs can always run, so its fitting says nothing about a file that the user put there.
        let is_chance = !self.graph[job].wildcards.is_empty() && self.graph[job].inputs.is_empty();
        Ok((!(is_chance && self.exists(id)? && self.is_users_file(folder_id)?)).then_some(job))
    }

    /// Tries the ways in which the path fits an output of a rule. If none works, the best one says why.
    fn try_rule(&mut self, candidate: &Candidate, (id, file): (PathId, &[u8]), known: Bound) -> Result<Tried, Failure> {
        let rule = self.workflow.rule(candidate.rule);
        let (pattern, mut best) = (rule.outputs[candidate.output].pattern(), Ok(Tried::Unfit));
        if splits::is_settled(pattern, &candidate.values, known) {
            return self.try_values(candidate, &candidate.values, id);
        }
        for Split { values, is_certain } in
            splits::ranked(&mut self.lists, (rule, pattern), (file, &candidate.values), known)
        {
            match self.try_values(candidate, &values, id) {
                Ok(Tried::Job(job)) => {
                    self.guessed.extend((!is_certain).then_some(job));
                    return Ok(Tried::Job(job));
                }
                tried @ (Ok(Tried::Unfit) | Err(Failure { why: Why::Missing, .. })) => {
                    best = if matches!(best, Ok(Tried::Unfit)) { tried } else { best };
                }
                tried => return tried,
            }
        }
        best
    }

    /// `split` has a value for each wildcard of the candidate's output.
    fn try_values(&mut self, candidate: &Candidate, split: &[&[u8]], id: PathId) -> Result<Tried, Failure> {
        let rule = self.workflow.rule(candidate.rule);
        let output = &rule.outputs[candidate.output];
        let value = |wildcard: &String| match output.pattern().wildcards().iter().position(|known| known == wildcard) {
            Some(index) => Ok(split[index]),
            None => {
                let (file, rule) = (self.name(id), &rule.name);
                let what = format!("`{file}` gives no value for the wildcard `{{{wildcard}}}` of rule `{rule}`");
                let error = Error::new(what).at(&output.span).hint("give all outputs of a rule the same wildcards");
                Err(Failure { why: Why::Missing, error })
            }
        };
        let values = rule.wildcards.iter().map(value).collect::<Result<Vec<_>, _>>()?;
        if self.is_uncertain(rule, id)? {
            return Ok(Tried::Guarded);
        }
        if !output.pattern().lookups().is_empty() {
            match self.own_path(output.pattern(), rule, &values) {
                Ok(path) if path == id => {}
                Err(failure) if failure.why == Why::Fatal => return Err(failure),
                _ => return Ok(Tried::Unfit),
            }
        }
        if !self.passes_guard(rule, &values)? {
            return Ok(Tried::Guarded);
        }
        if self.innermost[candidate.rule].is_some() && self.is_users_file(id)? {
            return Err(missing(b""));
        }
        self.job(candidate.rule, &values, Some(id)).map(Tried::Job)
    }

    pub fn job(&mut self, rule_id: RuleId, values: &[&[u8]], wanted: Option<PathId>) -> Result<JobId, Failure> {
        let rule = self.workflow.rule(rule_id);
        let looked_up = self.look_up(rule, values)?;
        let outputs: Box<[_]> = match (wanted, &rule.outputs[..]) {
            (Some(only), [_]) => [only].into(),
            _ => rule.outputs.iter().map(|it| self.own_path(it.pattern(), rule, values)).collect::<Result<_, _>>()?,
        };
        let depth = self.push(rule_id, wanted)?;
        for output in &outputs {
            if let status @ Status::Unknown = &mut self.statuses[output.index()] {
                *status = Status::Open(depth as u32);
            }
        }
        let wildcards = values.iter().map(|value| self.graph.values.intern(value)).collect();
        let mut job = Node { rule: rule_id, wildcards, outputs, ..Node::default() };
        if !looked_up.is_empty() {
            job.extra_mut().values = looked_up;
        }
        // The inputs of a job that cannot be had do not count.
        let gathered = self
            .gather(rule, values, &mut job)
            .inspect_err(|_| self.input_count = self.input_count.saturating_sub(job.inputs.len()));
        for output in &job.outputs {
            if matches!(self.statuses[output.index()], Status::Open(open) if open as usize == depth) {
                self.statuses[output.index()] = Status::Unknown;
            }
        }
        self.pop();
        gathered?;
        limits::JOBS.check(self.graph.jobs.len() + 1).map_err(|error| error.at(&rule.span))?;
        self.graph.jobs.push(job);
        let id = JobId::new(self.graph.jobs.len() - 1);
        if rule.has_own_amounts() {
            RuleJob::new(self.workflow, &self.graph, self.workspace, id).check_amounts()?;
        }
        Ok(id)
    }

    /// Opens a frame, unless that would go too deep or round in a circle.
    pub fn push(&mut self, rule: RuleId, path: Option<PathId>) -> Result<usize, Failure> {
        let (depth, previous) = (self.stack.len(), self.innermost[rule]);
        let length = |path: Option<PathId>| path.map(|path| self.graph.paths[path].len());
        let growth =
            previous.map_or(0, |at| self.stack[at].growth + usize::from(length(path) > length(self.stack[at].path)));
        let owner = self.workflow.rule(rule);
        if let (Some(start), None) = (previous, path) {
            return Err(self.cycle(start, owner.name.clone()));
        }
        if growth > MOST_GROWTH || (growth > 0 && length(path) > Some(limits::PATTERN.most)) || depth >= self.deepest {
            let (what, kind) = match depth {
                DEEPEST.. => (format!("{} at rule `{}`", limits::CHAIN.error(), owner.name), ErrorKind::Limit),
                _ => (format!("rule `{}` recurses without end", owner.name), ErrorKind::Invalid),
            };
            let start = self.stack.iter().position(|frame| frame.rule == rule).unwrap_or(0);
            let error = Error::new(what).of_kind(kind).at(&owner.span).note(format!("{} → …", self.chain(start, 5)));
            let error = error.hint("narrow its output pattern, or add `wildcard_constraints`");
            return Err(Failure { why: Why::Endless, error });
        }
        self.stack.push(Frame { rule, path, growth, previous });
        self.innermost[rule] = Some(depth);
        Ok(depth)
    }

    pub fn pop(&mut self) {
        if let Some(frame) = self.stack.pop() {
            self.innermost[frame.rule] = frame.previous;
        }
    }

    fn chain(&self, start: usize, most: usize) -> String {
        let name = |frame: &Frame| {
            frame.path.map_or_else(|| self.workflow.rule(frame.rule).name.clone(), |path| self.name(path).to_string())
        };
        self.stack[start..].iter().take(most).map(name).collect::<Vec<_>>().join(" → ")
    }

    fn cycle(&self, start: usize, closing: String) -> Failure {
        let rules: Vec<_> = self.stack[start..].iter().map(|frame| self.workflow.rule(frame.rule)).collect();
        let gap = if rules.len() > 20 { " → …" } else { "" };
        let error = Error::new(format!("the jobs form a cycle: {}{gap} → {closing}", self.chain(start, 20)));
        let error = error.hint("each of these needs the next; remove one link");
        let error = rules.iter().take(4).fold(error, |error, rule| error.at(&rule.span));
        Failure { why: if rules.iter().all(|rule| rule.wildcards.is_empty()) { Why::Fatal } else { Why::Cycle }, error }
    }

    /// Says who needed the path, unless a job further down has.
    pub fn explain(&self, Failure { why, mut error }: Failure, span: &Span) -> Failure {
        if matches!(why, Why::Missing | Why::Guarded) && error.notes.is_empty() {
            error = error.at(span);
            if let Some(frame) = self.stack.last() {
                let rule = self.workflow.rule(frame.rule);
                let origin = rule.source_line.map(|line| format!(" (line {line} of its source)")).unwrap_or_default();
                let chain = self.chain(self.stack.len().saturating_sub(8), 8);
                error = error.note(format!("rule `{}`{origin} needs it, for {chain}", rule.name));
            }
        }
        Failure { why: if why == Why::Guarded { Why::Missing } else { why }, error }
    }
}

fn missing(file: &[u8]) -> Failure {
    let error = Error::new(format!("`{}` does not exist, and no rule makes it", file.as_bstr()))
        .hint("create it, correct the path, or add a rule that has it as an output");
    Failure { why: Why::Missing, error: error.of_kind(ErrorKind::NotFound) }
}

fn false_guard(file: &[u8], rule: &Rule) -> Failure {
    let what = format!("no rule makes `{}`: the guard of rule `{}` is false for it", file.as_bstr(), rule.name);
    let error = Error::new(what).at(&rule.span).hint("change its `when`, or add a rule for this case");
    Failure { why: Why::Guarded, error }
}

fn ambiguity(file: &[u8], first: &Rule, second: &Rule) -> Error {
    Error::new(format!("rules `{}` and `{}` can both make `{}`", first.name, second.name, file.as_bstr()))
        .at(&first.span)
        .at(&second.span)
        .hint("give one a higher `priority`, or tell them apart with `wildcard_constraints` or `when`")
}
