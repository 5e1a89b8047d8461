//! What the command line asks of a workflow, and the `Frontend` through which the engine gets its jobs.

use super::open::Project;
use crate::action::{Caching, Feedback, Graph, Job, JobId};
use crate::engine::{Frontend, Options, Request};
use crate::error::{Error, Result};
use crate::graph::{self, Filter, Index, RulePattern};
use crate::workflow::user_validation;
use bstr::BString;
use std::sync::OnceLock;

#[derive(Default)]
pub struct Goal {
    pub targets: Vec<BString>,
    /// For the tasks among the targets.
    pub arguments: Vec<BString>,
    pub filter: Filter,
    /// Patterns for the rules that run in any case, with all that follows them.
    pub forced_rules: Vec<String>,
    /// The profile and the workflow fill in what these leave open.
    pub options: Options,
}

impl Goal {
    pub fn of(targets: Vec<BString>) -> Self {
        Self { targets, ..Self::default() }
    }

    pub fn request<'a>(&'a self, project: &'a Project) -> Result<Request<'a>> {
        let (profile, mut options) = (&project.workflow.profile, self.options.clone());
        let (invocation, config) = (&project.invocation, &project.workflow.root().config.values);
        let validator = options.validator.or_else(|| profile.cache_validation.clone());
        let validator = validator.or_else(|| invocation.variables.text("OX_CACHE_VALIDATION").map(Into::into));
        options.validator = match validator.or_else(|| config.scalar("cache_validation")) {
            None => user_validation(invocation)?,
            chosen => chosen,
        };
        options.stamps_above = project.workflow.data.stamps_above;
        options.jobs = options.jobs.or(profile.jobs);
        options.no_cache |= profile.no_cache;
        options.keep_going |= profile.keep_going;
        options.scheduler = options.scheduler.or(profile.executor.clone()).filter(|name| name != "local");
        options.scheduler_settings.extend(profile.scheduler_settings.iter().cloned());
        let frontend = Box::new(Targets { project, goal: self, index: OnceLock::new() });
        Ok(Request { runtime: project, frontend, options })
    }

    /// The outputs that a run would replace although `ox` has never had a result of their jobs.
    pub fn foreign_outputs(&self, project: &Project) -> Result<Vec<BString>> {
        let (first, snapshot) = (self.plan(project, &Feedback::at_start())?, project.snapshot()?);
        let is_foreign =
            |file: &&[u8]| project.workspace.exists(file) && !project.state.ever_made(file).unwrap_or(false);
        let find = |graph: &Graph| -> Vec<BString> {
            let is_new = |job: &Job| job.def.policy.caching != Caching::Off && snapshot.job(&job.identity()).is_none();
            let outputs = Job::all(graph).filter(is_new).flat_map(|job| job.outputs().zip(&job.def.outputs));
            outputs.filter(|(_, slot)| !slot.is_log).map(|(file, _)| file).filter(is_foreign).map(Into::into).collect()
        };
        // The jobs behind a list are known only if its files are there, and a run may find a plan where they give none.
        let found = find(&first);
        let whole =
            (!first.preliminary.is_empty() && !found.is_empty()).then(|| self.plan(project, &Feedback::default()));
        Ok(whole.and_then(Result::ok).map_or(found, |whole| find(&whole)))
    }

    pub(super) fn plan(&self, project: &Project, feedback: &Feedback) -> Result<Graph> {
        let Self { targets, arguments, filter, forced_rules, .. } = self;
        // Under `--rule` no other rule runs, so lists are taken as they are.
        let feedback =
            if filter.rules.is_empty() { feedback } else { &Feedback { finished: None, ..feedback.clone() } };
        let mut graph = project.plan_after(targets, &self.options, feedback)?;
        // A list is not made for jobs that are left out. Which jobs have a tag cannot be known without it.
        let may_be_needless =
            filter.tags.is_empty() && filter.until.len() + filter.omit_from.len() + filter.excluded_tags.len() > 0;
        let first: foldhash::HashSet<_> = graph.preliminary.iter().map(|jobs| jobs.rule).collect();
        if !first.is_empty()
            && may_be_needless
            && project.snakefile.is_none()
            && let Ok(whole) = self.plan(project, &Feedback::default())
            && whole.jobs.iter().all(|job| !first.contains(&job.rule))
        {
            return Ok(whole);
        }
        if graph.preliminary.is_empty() {
            graph::narrow(&mut graph, &project.workflow, &project.workspace.root, &project.location.start, filter)?;
            let code = |&task: &JobId| project.workflow.rules.get(graph[task].rule)?.code.as_ref();
            let takes_arguments = |task| code(task).is_some_and(|code| code.is_shell);
            if !arguments.is_empty()
                && (graph.target_tasks.is_empty() || !graph.target_tasks.iter().all(takes_arguments))
            {
                let error = Error::new("the arguments after `--` have no command to go to");
                return Err(error.hint("name a task before `--`: a rule with `shell` or `script`, and no `output`"));
            }
        }
        graph.arguments.clone_from(arguments);
        if !forced_rules.is_empty() {
            graph::warn_of_absent_rules(&mut graph, &project.workflow, forced_rules)?;
            let mut marks = RulePattern::new(&graph, &project.workflow, forced_rules)?.marks(&graph);
            graph.mark_downstream(&mut marks);
            graph.forced = graph.ids().filter(|job| marks[job.index()]).collect();
        }
        Ok(graph)
    }
}

struct Targets<'a> {
    project: &'a Project,
    goal: &'a Goal,
    index: OnceLock<Result<Index<'a>>>,
}

impl Frontend for Targets<'_> {
    fn plan(&self, feedback: &Feedback) -> Result<Graph> {
        self.goal.plan(self.project, feedback)
    }

    fn may_make(&self, file: &[u8]) -> bool {
        self.index.get_or_init(|| Index::new(&self.project.workflow)).as_ref().is_ok_and(|index| index.may_make(file))
    }

    fn find(&self, graph: &Graph, rules: &[String], names: &[BString], start: &[u8]) -> Vec<JobId> {
        let Project { workflow, workspace, .. } = self.project;
        let patterns = rules.chunks(1).filter_map(|rule| RulePattern::new(graph, workflow, rule).ok());
        let of_rules =
            patterns.flat_map(|pattern| graph.ids().zip(pattern.marks(graph))).filter(|(_, is_named)| *is_named);
        let named = names.iter().filter_map(|name| graph::find(graph, workflow, &workspace.root, start, name).ok());
        of_rules.map(|(job, _)| job).chain(named.flatten()).collect()
    }
}
