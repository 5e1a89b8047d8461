//! Naming jobs of a graph, and narrowing it to some of them.

use crate::action::{Graph, Job, JobId};
use crate::error::{Error, Result};
use crate::workflow::Workflow;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

/// A rule's name, `:name` for that rule of every module, or `/regex/`.
pub struct RulePattern(Vec<bool>);

impl RulePattern {
    /// The rules are those of the graph. The workflow knows their modules.
    pub fn new(graph: &Graph, workflow: &Workflow, patterns: &[String]) -> Result<Self> {
        let (rules, mut seen) = (graph.definitions(), HashSet::default());
        let names: Vec<_> = rules.iter().map(|rule| &*rule.name).filter(|name| seen.insert(*name)).collect();
        let mut matches = vec![false; rules.len()];
        for pattern in patterns {
            let (regex, in_modules) = (Self::regex(pattern)?, HashSet::from_iter(workflow.find_rules(pattern)));
            let is_named = |&id: &usize| match &regex {
                Some(regex) => regex.is_match(&rules[id].name),
                None => rules[id].name == *pattern || in_modules.contains(&id),
            };
            let found: Vec<_> = (0..rules.len()).filter(is_named).collect();
            if found.is_empty() {
                let near =
                    crate::error::closest(pattern, &names).and_then(|near| rules.iter().find(|it| it.name == *near));
                return Err(Error::unknown("rule", pattern, &names).at(near.and_then(|rule| rule.span.as_ref())));
            }
            found.into_iter().for_each(|id| matches[id] = true);
        }
        let is_step = |id: usize| rules[id].step_of.is_some_and(|task| matches[task]);
        Ok(Self((0..matches.len()).map(|id| matches[id] || is_step(id)).collect()))
    }

    /// The regex of a pattern that is written as one.
    pub fn regex(pattern: &str) -> Result<Option<regex::Regex>> {
        let regex = pattern.strip_prefix('/').and_then(|rest| rest.strip_suffix('/')).map(regex::Regex::new);
        regex
            .transpose()
            .map_err(|error| Error::invalid(format!("`{pattern}` is not a valid regex")).note(error.to_string()))
    }

    /// By job.
    pub fn marks(&self, graph: &Graph) -> Vec<bool> {
        graph.jobs.iter().map(|job| self.0[job.rule]).collect()
    }
}

#[derive(Default)]
pub struct Filter {
    /// Only these rules' jobs; those before them are dropped, not built.
    pub rules: Vec<String>,
    pub until: Vec<BString>,
    pub omit_from: Vec<BString>,
    /// Each is `NAME`, `VALUE` or `NAME=VALUE`. Jobs with all of them are kept, with what they need.
    pub tags: Vec<String>,
    pub excluded_tags: Vec<String>,
}

/// The jobs that a job id, an output or a rule's name stands for. `start` is the user's folder.
pub fn find(graph: &Graph, workflow: &Workflow, root: &[u8], start: &[u8], name: &[u8]) -> Result<Vec<JobId>> {
    let id = |job| Job::new(graph, job).id();
    let producer = |base| {
        let file = path::join(base, name);
        graph.output_above(path::below(root, &file).unwrap_or(&file))
    };
    let text = name.to_str_lossy();
    let by_name = graph.by_name.get_or_init(|| {
        let mut by_name = HashMap::<_, Vec<_>>::default();
        for job in graph.ids() {
            by_name.entry(id(job)).or_default().push(job);
            if !graph[job].wildcards.is_empty() {
                by_name.entry(graph.rules_of(job).1.name.clone()).or_default().push(job);
            }
        }
        by_name
    });
    let rules = workflow.find_rules(&text).into_iter().map(|rule| &*workflow.rule(rule).name);
    let mut found: Vec<_> = rules.chain([&*text]).filter_map(|name| by_name.get(name)).flatten().copied().collect();
    found.sort();
    found.dedup();
    if found.is_empty() {
        found.extend(producer(start).or_else(|| producer(b".")).map(|(_, job)| job));
    }
    if found.is_empty() {
        let outputs = graph.jobs.iter().flat_map(|job| &job.outputs);
        let outputs = outputs.map(|&output| graph.paths[output].to_str_lossy().into_owned());
        let error =
            Error::invalid(format!("`{text}` is no job, output or rule of this plan")).hint("`ox plan` lists the jobs");
        return Err(error.suggest(&text, graph.ids().map(id).chain(outputs)));
    }
    Ok(found)
}

/// Warns of each pattern whose rules have no job in the graph.
pub fn warn_of_absent_rules(graph: &mut Graph, workflow: &Workflow, patterns: &[String]) -> Result<()> {
    for pattern in patterns {
        if !RulePattern::new(graph, workflow, std::slice::from_ref(pattern))?.marks(graph).contains(&true) {
            let warning = Error::new(format!("the run has no job of rule `{pattern}`"));
            graph.warnings.push(warning.hint("name the rule, or a file that it makes, as a target"));
        }
    }
    Ok(())
}

pub fn narrow(graph: &mut Graph, workflow: &Workflow, root: &[u8], start: &[u8], filter: &Filter) -> Result<()> {
    let Filter { rules, until, omit_from, tags, excluded_tags } = filter;
    if rules.len() + until.len() + omit_from.len() + tags.len() + excluded_tags.len() == 0 {
        return Ok(());
    }
    let named = |names: &[BString]| -> Result<Vec<bool>> {
        let mut marks = vec![false; graph.jobs.len()];
        for name in names {
            find(graph, workflow, root, start, name)?.into_iter().for_each(|job| marks[job.index()] = true);
        }
        Ok(marks)
    };
    let has_tag = |job, wanted: &String| {
        let tags = Job::new(graph, job).tags();
        match wanted.split_once('=') {
            Some((name, value)) => tags.get(name).is_some_and(|found| found == value),
            None => tags.iter().any(|(name, value)| name == wanted || value == wanted),
        }
    };
    let unmatched = |wanted: &&String| !graph.ids().any(|job| has_tag(job, wanted));
    let warn = |tag| Error::new(format!("no job of these targets has `{tag}`")).hint("`ox plan --json` shows the tags");
    let warnings: Vec<_> = tags.iter().chain(excluded_tags).filter(unmatched).map(warn).collect();
    let of_rules = RulePattern::new(graph, workflow, rules)?.marks(graph);
    let (mut needed, mut omitted) = (named(until)?, named(omit_from)?);
    let mut tagged: Vec<_> = graph.ids().map(|job| tags.iter().all(|tag| has_tag(job, tag))).collect();
    graph.ids().for_each(|job| omitted[job.index()] |= excluded_tags.iter().any(|tag| has_tag(job, tag)));
    graph.warnings.extend(warnings);
    warn_of_absent_rules(graph, workflow, rules)?;
    graph.mark_upstream(&mut needed);
    graph.mark_upstream(&mut tagged);
    graph.mark_downstream(&mut omitted);

    let is_kept = |index: usize| {
        (rules.is_empty() || of_rules[index]) && (until.is_empty() || needed[index]) && tagged[index] && !omitted[index]
    };
    // What a dropped job would have read is as good as a target.
    let dropped = graph.ids().filter(|job| !is_kept(job.index()));
    let read: HashSet<_> = dropped.flat_map(|job| &graph.jobs[job.index()].deps).collect();
    graph.wanted.extend(read.into_iter().flat_map(|dep| &graph.jobs[dep.index()].outputs));
    graph.renumber(&graph.ids().filter(|job| is_kept(job.index())).collect::<Vec<_>>());
    Ok(())
}
