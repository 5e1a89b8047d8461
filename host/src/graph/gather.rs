//! A job's inputs: each pattern filled in, over its lists if it has free wildcards, and each path resolved.
//! Lists can multiply, so the forecast of a plan's size starts here too.

use super::forecast::StandIns;
use super::lists::Gathering;
use super::resolve::{Failure, Origin, Resolver, Why};
use crate::action::{Input, Node, PathId};
use crate::error::{Error, Result, Span};
use crate::workflow::{Files, Pattern, Rule};
use crate::workspace::path;
use bstr::{BString, ByteSlice};

impl<'w> Resolver<'w> {
    pub fn gather(&mut self, rule: &'w Rule, values: &[&[u8]], job: &mut Node) -> Result<(), Failure> {
        let bound: Vec<_> = rule.wildcards.iter().map(String::as_str).zip(values.iter().copied()).collect();
        for (entry, input) in rule.inputs.iter().enumerate() {
            // Globs wait until the rest of the graph is known.
            let Files::Pattern(pattern) = &input.files else { continue };
            // A param file that the user wrote is taken as it is, even if a rule could make it.
            if input.is_param && pattern.wildcards().iter().all(|wildcard| rule.wildcards.contains(wildcard)) {
                let path = self.fill(pattern, rule, values);
                if self.index.may_make(&self.graph.paths[path]) && self.is_users_file(path)? {
                    job.inputs.push(Input { path, entry: entry as u32 });
                    self.loose_params.push(path);
                    self.count_inputs(1, &input.span)?;
                    continue;
                }
            }
            let how = Gathering { module: rule.module, zips: rule.zips, is_target: false, bound: &bound };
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
        // That rule may use the list itself.
        let mut seen = Vec::new();
        while let Some(after) = self.lists.used_after.pop() {
            if seen.contains(&after) {
                continue;
            }
            seen.push(after);
            let mut before = Node::default();
            self.require(after, &[], &mut before)?;
            self.graph.wanted.extend(before.inputs.iter().map(|input| input.path));
            job.deps.extend(before.deps);
        }
        Ok(())
    }

    /// Resolves each path that a pattern stands for. One that a false guard leaves without a rule is left out, if
    /// it is a target or one of a list.
    pub fn expand(
        &mut self,
        pattern: &Pattern,
        how: Gathering,
        rule: Option<&Rule>,
        span: &Span,
        each: &mut dyn FnMut(PathId, Origin),
    ) -> Result<(), Failure> {
        let value_of = |wildcard: &str| how.bound.iter().find(|(name, _)| *name == wildcard).map(|(_, value)| *value);
        let free: Vec<_> =
            pattern.wildcards().iter().map(String::as_str).filter(|wildcard| value_of(wildcard).is_none()).collect();
        let combine = || {
            let is_used = |(name, _): &(&str, _)| pattern.wildcards().iter().any(|used| used == name);
            let bound: Vec<_> = how.bound.iter().copied().filter(is_used).collect();
            self.lists.combine(&free, Gathering { bound: &bound, ..how }).map_err(|error| error.or_at(span))
        };
        let rows = (!free.is_empty()).then(combine).transpose()?;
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
            let mut buffer = std::mem::take(&mut self.buffer);
            let value =
                |index: usize| value_of(&pattern.wildcards()[index]).or_else(|| gathered(&pattern.wildcards()[index]));
            pattern.fill(&mut buffer, |index| value(index).unwrap_or_default());
            let id = self.intern(&buffer);
            self.buffer = buffer;
            match self.path(id) {
                Ok(origin) => {
                    self.count_inputs(1, span)?;
                    each(id, origin);
                }
                Err(failure) if failure.why == Why::Guarded && (rows.is_some() || how.is_target) => {}
                Err(failure) => return Err(self.explain(failure, span)),
            }
        }
        self.lists.used_after.extend(used_after);
        Ok(())
    }

    /// The first path that a link leads to and that a rule may make.
    pub fn output_behind(&self, link: PathId) -> Option<BString> {
        let next = |link: &BString| {
            let target = path::join(path::split(link).0, &self.workspace.link_text(link).ok()?);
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
        if rule.guard.is_some() || !rule.constraints.is_empty() || rule.priority < self.index.top_priority {
            return Ok(true);
        }
        // The user's own files stand if the rule cannot get its inputs.
        let example = self.intern(&stand_ins.example(&self.graph.paths[path]));
        Ok(!rule.inputs.is_empty() && self.is_users_file(example)?)
    }
}
