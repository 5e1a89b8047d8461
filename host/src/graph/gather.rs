//! A job's values and inputs: each pattern filled in, over its lists and tables, and each path resolved.
//! Lists can multiply, so the forecast of a plan's size starts here too.

use super::combinations::Gathering;
use super::forecast::StandIns;
use super::join::combine;
use super::lookups::{self, JobFacts, value_of};
use super::resolve::{Failure, Origin, Resolver, Why};
use crate::action::{Input, JobValue, Node, PathId};
use crate::error::{Error, Result, Span};
use crate::workflow::{Files, Lookup, Pattern, Rule, Target, loss};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::sync::Arc;

/// A rule's wildcards with one job's values.
pub fn bind<'v>(rule: &'v Rule, values: &[&'v [u8]]) -> Vec<(&'v str, &'v [u8])> {
    rule.wildcards.iter().map(String::as_str).zip(values.iter().copied()).collect()
}

impl<'w> Resolver<'w> {
    pub fn passes_guard(&mut self, rule: &Rule, values: &[&[u8]]) -> Result<bool, Failure> {
        let Some(guard) = &rule.guard else { return Ok(true) };
        let holds =
            guard.holds(&mut JobFacts { lists: &mut self.lists, module: rule.module, bound: &bind(rule, values) });
        holds.map_err(|error| Failure::of_lookup(error.at(&rule.span)))
    }

    /// A job's value for each of its rule's `lookups`.
    pub fn look_up(&mut self, rule: &Rule, values: &[&[u8]]) -> Result<Vec<JobValue>, Failure> {
        let (bound, mut found) = (if rule.lookups.is_empty() { Vec::new() } else { bind(rule, values) }, Vec::new());
        for lookup in &rule.lookups {
            let is_path = rule.own_patterns().flat_map(Pattern::lookups).any(|other| other.name == lookup.name);
            let value = lookups::value(&mut self.lists, rule.module, lookup, &bound, is_path);
            found.push(value.map_err(|error| Failure::of_lookup(error.at(&rule.span)))?);
        }
        for param in rule.params.iter().filter(|_| !found.is_empty()) {
            let typed = param.typed().flat_map(|template| template.lookups()).filter_map(|it| rule.lookup_index(it));
            if let Some(warning) = typed.into_iter().find_map(|index| loss(&param.name, &found[index]))
                && self.lists.is_first_time(format!("{}\0\0{}", rule.name, param.name))
            {
                self.lists.warnings.push(warning.at(&rule.span));
            }
        }
        Ok(found)
    }

    /// The path of a pattern that gives each job of the rule one.
    pub fn own_path(&mut self, pattern: &Pattern, rule: &Rule, values: &[&[u8]]) -> Result<PathId, Failure> {
        let mut looked_up = Vec::new();
        for lookup in pattern.lookups() {
            let value = lookups::value(&mut self.lists, rule.module, lookup, &bind(rule, values), true);
            looked_up.push(value.map_err(|error| Failure::of_lookup(error.at(&rule.span)))?.words.concat());
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        pattern.fill(&mut buffer, |index| match pattern.wildcards().get(index) {
            Some(wildcard) => rule.wildcards.binary_search(wildcard).map_or(b"", |at| values[at]),
            None => &looked_up[index - pattern.wildcards().len()],
        });
        let id = self.intern(&buffer);
        self.buffer = buffer;
        Ok(id)
    }

    pub fn gather(&mut self, rule: &'w Rule, values: &[&[u8]], job: &mut Node) -> Result<(), Failure> {
        let bound = bind(rule, values);
        for (entry, input) in rule.inputs.iter().enumerate() {
            // Globs wait until the rest of the graph is known.
            let Files::Pattern(pattern) = &input.files else { continue };
            // A param file that the user wrote is taken as it is, even if a rule could make it.
            if input.is_param && !rule.gathers(input) && pattern.lookups().iter().all(|lookup| !lookup.is_optional) {
                let path = self.own_path(pattern, rule, values)?;
                if self.index.may_make(&self.graph.paths[path]) && self.is_users_file(path)? {
                    job.inputs.push(Input { path, entry: entry as u32 });
                    self.loose_params.push(path);
                    self.count_inputs(1, &input.span)?;
                    continue;
                }
            }
            let how =
                Gathering { module: rule.module, zips: rule.zips, is_target: false, is_group: false, bound: &bound };
            self.expand(pattern, how, Some(rule), &input.span, &mut |path, origin| {
                job.inputs.push(Input { path, entry: entry as u32 });
                job.deps.extend(origin.job());
            })?;
        }
        for (needed, span) in &rule.needs {
            self.require(*needed, &bound, job)
                .map_err(|failure| Failure { error: failure.error.or_at(span), ..failure })?;
        }
        self.wait_for_lists(job)
    }

    /// Who uses an `after` list comes after its rule, but reads only what it declares.
    pub fn wait_for_lists(&mut self, job: &mut Node) -> Result<(), Failure> {
        if self.lists.used_after.is_empty() {
            return Ok(());
        }
        // That rule may use the list itself.
        let mut seen = HashSet::default();
        while let Some(after) = self.lists.used_after.pop() {
            if !seen.insert(after.clone()) {
                continue;
            }
            let mut before = Node::default();
            self.require_jobs(&after, &mut before)?;
            self.graph.wanted.extend(before.inputs.iter().map(|input| input.path));
            job.deps.extend(before.deps);
        }
        Ok(())
    }

    /// Resolves each path that a pattern stands for. One that a false guard leaves without a rule is left out, if
    /// it is a target or one of a list.
    pub fn expand<'p>(
        &mut self,
        pattern: &'p Pattern,
        how: Gathering,
        rule: Option<&Rule>,
        span: &Span,
        each: &mut dyn FnMut(PathId, Origin),
    ) -> Result<(), Failure> {
        let (wildcards, lookups) = (pattern.wildcards(), pattern.lookups());
        let free: Vec<_> =
            wildcards.iter().map(String::as_str).filter(|it| value_of(how.bound, it).is_none()).collect();
        let rows = (!free.is_empty() || !lookups.is_empty()).then(|| combine(&mut self.lists, &free, lookups, how));
        let rows = rows.transpose().map_err(|error| {
            let Failure { why, error } = Failure::of_lookup(error);
            self.explain(Failure { why, error: if why == Why::Fatal { error.or_at(span) } else { error } }, span)
        })?;
        // A cell that a path is built from counts as the value of the wildcard with its column's name.
        let name = |lookup: &'p Lookup| {
            if let Target::Cell(column) = &lookup.target { &*column.name } else { "" }
        };
        let is_list =
            !free.is_empty() || lookups.iter().any(|it| it.is_list(&Vec::from_iter(how.bound.iter().map(|it| it.0))));
        let mut known = Vec::with_capacity(wildcards.len() + lookups.len());
        // The jobs below must not take these for their own.
        let used_after = std::mem::take(&mut self.lists.used_after);
        for row in 0..rows.as_ref().map_or(1, |rows| rows.len()) {
            let gathered =
                |wildcard: &str| Some(rows.as_ref()?.value(row, free.iter().position(|name| *name == wildcard)?));
            for (wildcard, regex) in rule.iter().flat_map(|rule| &rule.constraints) {
                if let Some(value) = gathered(wildcard).filter(|value| !regex.is_match(&value.to_str_lossy())) {
                    let what = format!("the value `{}` breaks the constraint on `{{{wildcard}}}`", value.as_bstr());
                    let written = regex.as_str().trim_start_matches("^(?s:").strip_suffix(")$").unwrap_or_default();
                    let hint = format!("remove it from its list, or widen the constraint, `{written}`");
                    return Err(Error::new(what).at(span).hint(hint).into());
                }
            }
            let value =
                |wildcard: &str| value_of(how.bound, wildcard).or_else(|| gathered(wildcard)).unwrap_or_default();
            known.clear();
            known.extend(wildcards.iter().map(|wildcard| (&**wildcard, value(wildcard))));
            for (column, (lookup, rows)) in (free.len()..).zip(lookups.iter().zip(rows.iter().cycle())) {
                known.push((name(lookup), rows.value(row, column)));
            }
            let mut buffer = std::mem::take(&mut self.buffer);
            pattern.fill(&mut buffer, |index| known[index].1);
            if pattern.starts_with_lookup() && buffer.contains(&b'~') {
                let home = self.invocation.variables.expand_home(&known[wildcards.len()].1.to_str_lossy());
                pattern
                    .fill(&mut buffer, |index| if index == wildcards.len() { home.as_bytes() } else { known[index].1 });
            }
            let id = self.intern(&buffer);
            self.buffer = buffer;
            match self.path_from(id, &known) {
                Ok(origin) => {
                    self.count_inputs(1, span)?;
                    each(id, origin);
                }
                Err(failure) if failure.why == Why::Guarded && (is_list || how.is_target) => {
                    rule.into_iter().for_each(|rule| self.warn_of_shift(rule, pattern, span));
                }
                Err(failure) => return Err(self.explain(failure, span)),
            }
        }
        self.lists.used_after.extend(used_after);
        Ok(())
    }

    /// Warns if a guard has taken a file out of a list beside which the job has a column with an item for each row.
    fn warn_of_shift(&mut self, rule: &Rule, pattern: &Pattern, span: &Span) {
        let others = rule.inputs.iter().map(|input| input.pattern()).filter(|other| !std::ptr::eq(*other, pattern));
        let is_column = |lookup: &&Arc<Lookup>| !lookup.is_optional && lookup.gives_many(&rule.wildcards);
        if let Some(lookup) = rule.lookups.iter().chain(others.flat_map(Pattern::lookups)).find(is_column) {
            let what = format!("a guard leaves a file out of `{pattern}`, but `{{{}}}` keeps its row", lookup.name);
            let hint = "to keep the two lists in step, leave the row out with the table's `where`";
            self.lists.warn_once(Error::new(what).at(span).hint(hint));
        }
    }

    /// The first path that a link leads to and that a rule may make.
    pub fn output_behind(&self, link: PathId) -> Option<BString> {
        let next = |link: &BString| {
            let target = self.workspace.join(path::split(link).0, &self.workspace.link_text(link).ok()?);
            Some(BString::from(self.workspace.localize(&target)))
        };
        let mut targets = std::iter::successors(next(&self.graph.paths[link].into()), next).take(path::MOST_LINKS);
        targets.find(|target| self.index.may_make(target))
    }

    /// Fails if the plan under way is sure to pass the limit on jobs or on inputs.
    pub fn forecast(&self) -> Result<()> {
        let (mut sketch, mut top) = (self.with_stand_ins(), Node::default());
        // The real plan will meet any error that is more than a stand-in's doing.
        if sketch.gather_targets(&mut top).is_err() {
            return Ok(());
        }
        let check = |stand_ins: &StandIns| stand_ins.check_size(self.workflow, &sketch.graph, &top.deps);
        sketch.lists.stand_ins.as_ref().map_or(Ok(()), check)
    }

    /// In a forecast: whether the rule might not make some of the real paths that `path` stands for.
    pub fn is_uncertain(&mut self, rule: &Rule, path: PathId) -> Result<bool> {
        let Some(stand_ins) = &self.lists.stand_ins else { return Ok(false) };
        let looks_up =
            !rule.lookups.is_empty() || rule.inputs.iter().any(|input| !input.pattern().lookups().is_empty());
        if looks_up || rule.guard.is_some() || !rule.constraints.is_empty() || rule.priority < self.index.top_priority {
            return Ok(true);
        }
        // The user's own files stand if the rule cannot get its inputs.
        let example = self.intern(&stand_ins.example(&self.graph.paths[path]));
        Ok(!rule.inputs.is_empty() && self.is_users_file(example)?)
    }
}
