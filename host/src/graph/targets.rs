//! What a target or a need stands for: a path, a rule, a job id or a pattern.

use super::combinations::Gathering;
use super::gather::bind;
use super::join::{combine, has_values};
use super::lists::Bound;
use super::resolve::{Failure, Origin, Resolver, Why};
use super::rule_job::decode_id;
use crate::action::{Input, JobValue, Node, PathId, Prerequisite, RuleId};
use crate::error::{Error, Result, Source, Span};
use crate::workflow::{FileSpec, Pattern, Rule, Side, Site, Sources};
use crate::workspace::{Glob, path};
use bstr::ByteSlice;
use std::sync::Arc;

/// The targets are gathered as the inputs and needs of a job that never runs.
fn add(into: &mut Node, path: PathId, origin: Origin) {
    into.inputs.push(Input { path, entry: Input::NEEDED });
    into.deps.extend(origin.job());
}

impl Resolver<'_> {
    pub fn require_jobs(&mut self, jobs: &Prerequisite, into: &mut Node) -> Result<(), Failure> {
        self.require(jobs.rule, &Vec::from_iter(jobs.values.iter().map(|(name, value)| (&**name, &value[..]))), into)
    }

    /// Makes `into` depend on a rule's jobs. Its wildcards take the values in `bound`, or range over their lists.
    pub fn require(&mut self, id: RuleId, bound: Bound, into: &mut Node) -> Result<(), Failure> {
        let rule = self.workflow.rule(id);
        if rule.is_group() || rule.is_task() {
            let callers_lists = self.lists.used_after.len();
            if !self.passes_guard(rule, &[])? {
                return Ok(());
            }
            if rule.is_group() {
                return self.group(id, into);
            }
            // It does not wait for the lists of whatever needs it.
            let used_before: Vec<_> = self.lists.used_after.drain(..callers_lists).collect();
            let task = self.tasks.get(&id).copied().map_or_else(|| self.job(id, &[], None), Ok)?;
            self.lists.used_after.extend(used_before);
            self.tasks.insert(id, task);
            into.deps.push(task);
            into.extra_mut().tasks.push(task);
            return Ok(());
        }
        let value_of = |wildcard: &str| bound.iter().find(|(name, _)| *name == wildcard).map(|(_, value)| *value);
        let free: Vec<_> =
            rule.wildcards.iter().map(String::as_str).filter(|wildcard| value_of(wildcard).is_none()).collect();
        let how = Gathering { module: rule.module, zips: rule.zips, is_target: true, is_group: false, bound };
        let rows =
            combine(&mut self.lists, &free, &[], how).map_err(|error| Failure::of_lookup(error.or_at(&rule.span)))?;
        let used_after = std::mem::take(&mut self.lists.used_after);
        for row in 0..rows.len() {
            let mut columns = 0..;
            let mut next = || rows.value(row, columns.next().unwrap_or(0));
            let values: Vec<_> =
                rule.wildcards.iter().map(|wildcard| value_of(wildcard).unwrap_or_else(&mut next)).collect();
            let fits = |(wildcard, value): (&String, &&[u8])| {
                rule.constraint(wildcard).is_none_or(|regex| regex.is_match(&value.to_str_lossy()))
            };
            if rule.wildcards.iter().zip(&values).all(fits) && self.passes_guard(rule, &values)? {
                self.require_outputs(rule, &values, into)?;
            }
        }
        self.lists.used_after.extend(used_after);
        Ok(())
    }

    fn require_outputs(&mut self, rule: &Rule, values: &[&[u8]], into: &mut Node) -> Result<(), Failure> {
        // Only an output with all the wildcards leads to the job.
        let mut outputs: Vec<_> = rule.declared(Side::Output).map(FileSpec::pattern).collect();
        outputs.sort_by_key(|pattern| pattern.wildcards().len() < values.len());
        for pattern in outputs {
            let id = self.own_path(pattern, rule, values)?;
            add(into, id, self.path_from(id, &bind(rule, values))?);
            self.count_inputs(1, &rule.span)?;
        }
        Ok(())
    }

    /// The paths of a rule's inputs, and the rule's needs.
    fn group(&mut self, id: RuleId, into: &mut Node) -> Result<(), Failure> {
        if into.extra().groups.contains(&id) {
            return Ok(());
        }
        self.push(id, None)?;
        let rule = self.workflow.rule(id);
        let gathered = rule.declared(Side::Input).try_for_each(|entry| self.group_entry(rule, entry, into));
        // A task's earlier steps are part of its command.
        let mut needs = rule.needs.iter().filter(|(needed, _)| self.workflow.rule(*needed).step_of != Some(id));
        let needed = gathered.and_then(|()| needs.try_for_each(|(needed, _)| self.require(*needed, &[], into)));
        self.pop();
        into.extra_mut().groups.insert(id);
        needed
    }

    fn group_entry(&mut self, rule: &Rule, entry: &FileSpec, into: &mut Node) -> Result<(), Failure> {
        if entry.is_glob() {
            let looked_up = self.look_up(rule, &[])?;
            for file in self.glob(entry, &glob_texts(entry, rule, &[], &looked_up))?.entries(self.workspace, false)? {
                let id = self.intern(&file);
                add(into, id, self.path(id)?);
                self.count_inputs(1, &entry.span)?;
            }
            return Ok(());
        }
        let config = &self.workflow.module(rule).config;
        let mut lacking = entry.pattern().wildcards().iter().filter(|wildcard| !has_values(config, wildcard));
        if let Some(error) = lacking.find_map(|wildcard| config.list_for(wildcard, true).err()) {
            self.graph.warnings.push(error.at(&entry.span).note("this target is left out"));
            return Ok(());
        }
        let how = Gathering { module: rule.module, zips: rule.zips, is_target: true, is_group: true, bound: &[] };
        self.expand(entry.pattern(), how, None, &entry.span, &mut |path, origin| add(into, path, origin))
    }

    /// `texts` are from `glob_texts`.
    pub fn glob(&self, entry: &FileSpec, texts: &[bstr::BString]) -> Result<Glob> {
        Glob::new(&texts[0], &texts[1..]).map_err(|error| error.at(&entry.span))
    }

    /// The default rule's outputs, or else its inputs and needs. Its own command never runs for this.
    pub fn default_targets(&mut self, into: &mut Node) -> Result<(), Failure> {
        let Some(id) = self.workflow.default_rule else { return Ok(()) };
        let rule = self.workflow.rule(id);
        if rule.is_group() || rule.is_task() {
            if !self.passes_guard(rule, &[])? {
                let warning =
                    Error::new(format!("the guard of rule `{}` is false, so there are no targets", rule.name));
                self.graph.warnings.push(warning.at(&rule.span));
                return Ok(());
            }
            return self.group(id, into);
        }
        rule.declared(Side::Output).try_for_each(|output| self.group_entry(rule, output, into))
    }

    /// `start` is the folder that the user is in.
    pub fn target(&mut self, written: &[u8], start: &[u8], into: &mut Node) -> Result<(), Failure> {
        let (workflow, text) = (self.workflow, written.to_str_lossy());
        let (config, site) =
            (&workflow.root().config, Site::new(self.invocation, start, &workflow.root().config.values));
        let site = Site { sources: Sources { tables: &config.shapes, ..site.sources }, ..site };
        let pattern = Pattern::parse(&text, site).ok().filter(|pattern| !pattern.is_fixed());
        let as_path = |base| match written.contains_str("{config.")
            && pattern.as_ref().is_none_or(|it| it.lookups().is_empty())
        {
            true => Site { base, ..site }.literal(&text),
            false => Ok(site.invocation.workspace.join(base, written)),
        };
        let here = self.intern(&as_path(start)?);
        let rules = workflow.find_rules(&text);
        if !rules.is_empty() && !self.index.has_exact(&self.graph.paths[here]) {
            return rules.into_iter().try_for_each(|rule| self.require(rule, &[], into));
        }
        // A path that cannot be examined is tried, so that the error names the cause.
        let is_known = |this: &Self, id| {
            !this.index.candidates(&this.graph.paths[id]).is_empty()
                || !this.workspace.stat(&this.graph.paths[id]).is_ok_and(|stat| !stat.is_there())
        };
        let has_lists = |pattern: &Pattern| pattern.wildcards().iter().all(|wildcard| has_values(config, wildcard));
        if let Some(pattern) = pattern.as_ref().filter(|pattern| has_lists(pattern) || !is_known(self, here)) {
            let span = Span { range: 0..text.len(), source: Arc::new(Source::new("the command line", text)) };
            let how = Gathering { module: 0, zips: None, is_target: true, is_group: true, bound: &[] };
            return self.expand(pattern, how, None, &span, &mut |path, origin| add(into, path, origin));
        }
        if let Some((rule, values)) = decode_id(workflow, written).filter(|_| !is_known(self, here)) {
            return self.require_outputs(rule, &values.iter().map(Vec::as_slice).collect::<Vec<_>>(), into);
        }
        // Below the root, a path is meant from where the user is, unless only the root knows it.
        let from_root = self.intern(&as_path(b".")?);
        let id = if is_known(self, here) || !is_known(self, from_root) { here } else { from_root };
        if !is_known(self, id) && !self.index.may_make(&self.graph.paths[id]) {
            return Err(self.unknown_target(&text).into());
        }
        add(into, id, self.path(id).map_err(|failure| Failure { why: Why::Fatal, ..failure })?);
        Ok(())
    }

    fn unknown_target(&self, text: &str) -> Error {
        let error = Error::new(format!("unknown target `{text}`: it is no file and no rule, and no rule makes it"));
        let mut known: Vec<(String, Option<&Span>)> = Vec::new();
        for rule in &self.workflow.rules {
            known.push((rule.name.clone(), Some(&rule.span)));
            known.extend(rule.name.rsplit_once(':').map(|(_, short)| (format!(":{short}"), Some(&rule.span))));
            for output in &rule.outputs {
                // The target's own middle may stand in for a single wildcard.
                let pattern = output.pattern().to_string();
                let guess = pattern.split_once('{').zip(pattern.rsplit_once('}')).and_then(|((head, _), (_, tail))| {
                    let end = text.rfind(tail.chars().next().unwrap_or('\0')).unwrap_or(text.len());
                    let start =
                        if head.ends_with('/') { text.rfind('/').map_or(0, |slash| slash + 1) } else { head.len() };
                    Some(format!("{head}{}{tail}", text.get(start..end)?))
                });
                known.push((guess.unwrap_or(pattern), Some(&output.span)));
            }
        }
        let folder = path::split(text.as_bytes()).0;
        let neighbours = self.workspace.list(folder).unwrap_or_default();
        known.extend(neighbours.iter().map(|(name, _)| (path::join(folder, name).to_string(), None)));
        match crate::error::closest(text, known.iter().map(|(name, _)| name).filter(|name| *name != text)) {
            Some(near) => {
                let span = known.iter().find(|(name, _)| name == near).and_then(|(_, span)| *span);
                error.at(span).hint(format!("did you mean `{near}`?"))
            }
            None => error.hint("`ox plan --level rules` lists the rules"),
        }
    }

    pub fn gather_targets(&mut self, top: &mut Node) -> Result<(), Failure> {
        let (request, first) = (self.request, self.first);
        if !first.is_empty() {
            first.iter().try_for_each(|jobs| self.require_jobs(jobs, top))?;
        } else if request.targets.is_empty() {
            self.default_targets(top)?;
        } else {
            request.targets.iter().try_for_each(|target| self.target(target, request.start, top))?;
        }
        self.wait_for_lists(top)
    }
}

/// A glob and then its exclusions, with the job's wildcards and look-ups in them as literal text.
pub(super) fn glob_texts(
    entry: &FileSpec,
    rule: &Rule,
    values: &[&[u8]],
    looked_up: &[JobValue],
) -> Vec<bstr::BString> {
    let looked_up: Vec<_> = looked_up.iter().map(|value| Glob::escape(&value.words.concat())).collect();
    let escaped: Vec<_> = values.iter().map(|value| Glob::escape(value)).collect();
    let text = |pattern| {
        let mut text = Vec::new();
        rule.fill(pattern, &mut text, |index| &escaped[index], |index| &looked_up[index]);
        path::normalize(&text).into_owned().into()
    };
    entry.patterns().map(text).collect()
}
