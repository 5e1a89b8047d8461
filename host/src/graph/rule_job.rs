//! One job with its TOML rule: its files as a command sees them, and its code filled in.

use crate::action::{Graph, Input, Job, JobId, JobValue, PathId, Share};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::plugin::RuleView;
use crate::workflow::{FileSpec, Lookup, Pattern, Rule, Side, Template, Values, Workflow, check_amount, thread_count};
use crate::workspace::{Workspace, path};
use bstr::{BString, ByteSlice};
use std::borrow::Cow;
use std::collections::BTreeSet;

#[derive(Clone, Copy)]
pub struct RuleJob<'a> {
    job: Job<'a>,
    pub workspace: &'a Workspace,
    pub rule: &'a Rule,
    /// What its placeholders give for threads and resources. By default that is what the job is keyed on.
    pub share: Share,
}

impl<'a> std::ops::Deref for RuleJob<'a> {
    type Target = Job<'a>;

    fn deref(&self) -> &Job<'a> {
        &self.job
    }
}

impl<'a> RuleJob<'a> {
    pub fn new(workflow: &'a Workflow, graph: &'a Graph, workspace: &'a Workspace, index: JobId) -> Self {
        let (rule, share) = (workflow.rule(graph[index].rule), Share { attempt: 1, threads: 1 });
        Self { job: Job::new(graph, index), workspace, rule, share }
    }

    pub fn text(&self, template: &Template) -> String {
        template.fill(self).plain().to_string()
    }

    /// Whether all that it looks up is known, and not yet to be made.
    pub fn has_all_values(&self) -> bool {
        self.node.extra().values.iter().all(|value| !value.is_unknown)
    }

    /// Fails if a wildcard or a look-up gives it resources or threads that are no amounts.
    pub fn check_amounts(&self) -> Result<()> {
        let check = || {
            for resource in &self.rule.resources {
                for amount in resource.amounts.iter().filter(|amount| !amount.is_constant()) {
                    let (text, is_optional) = (self.text(amount), amount.lookups().any(|lookup| lookup.is_optional));
                    (!(is_optional && text.is_empty())).then(|| check_amount(&resource.name, &text)).transpose()?;
                }
            }
            self.rule.threads.as_ref().map(|threads| thread_count(&self.text(threads))).transpose().map(drop)
        };
        let explain = |error: Error| error.within(format!("job `{}`", self.id())).at(&self.rule.span);
        if self.has_all_values() { check().map_err(explain) } else { Ok(()) }
    }

    /// The files that placeholders give, each with its entry in the rule.
    pub fn declared(&self, side: Side) -> impl Iterator<Item = (PathId, &'a FileSpec)> + use<'a> {
        let rule = self.rule;
        let (inputs, outputs): (&[Input], &[PathId]) =
            if side == Side::Input { (&self.node.inputs, &[]) } else { (&[], &self.node.outputs) };
        let inputs = inputs.iter().filter(|input| input.entry != Input::NEEDED);
        let inputs = inputs.map(|input| (input.path, &rule.inputs[input.entry as usize]));
        inputs.chain(outputs.iter().copied().zip(&rule.outputs)).filter(|(_, entry)| !entry.is_hidden)
    }

    /// Whether an entry stands for a list of files: a gather, a glob or a named array.
    pub fn is_in_list(&self, entry: &FileSpec) -> bool {
        entry.in_array || self.rule.gathers(entry)
    }

    /// The name of each entry that placeholders give, and its length if it is a list. A named array is one list.
    pub fn groups(&self, side: Side) -> Vec<(Option<&'a str>, Option<u32>)> {
        let (mut files, mut groups) = (self.declared(side).peekable(), Vec::<(_, Option<u32>)>::new());
        for entry in self.rule.declared(side) {
            let count = std::iter::from_fn(|| files.next_if(|(_, own)| std::ptr::eq(*own, entry))).count() as u32;
            match groups.last_mut() {
                Some((name, Some(length))) if entry.in_array && *name == entry.name.as_deref() => *length += count,
                _ if self.is_in_list(entry) => groups.push((entry.name.as_deref(), Some(count))),
                _ => groups.extend((count > 0).then_some((entry.name.as_deref(), None))),
            }
        }
        groups
    }

    /// The format, or else the extension, of its files, each with its [`RuleView::codec`].
    pub fn formats(&self) -> BTreeSet<String> {
        let mut formats = BTreeSet::new();
        for side in [Side::Input, Side::Output] {
            let fixed = self.rule.declared(side).filter_map(|entry| Some((entry.fixed_format()?, entry)));
            let open = self.declared(side).filter(|(_, entry)| entry.format.is_none());
            let found: BTreeSet<_> =
                open.map(|(file, _)| path::full_extension(self.path(file)).to_str_lossy()).collect();
            let fixed = fixed.map(|(format, entry)| (format, entry.format.is_some()));
            for (format, is_stated) in fixed.chain(found.into_iter().map(|extension| (extension.into(), false))) {
                formats.insert(RuleView::codec(&format, is_stated, side == Side::Output));
                let last = format.rsplit_once('.').filter(|_| !is_stated).map(|(_, last)| last.to_owned());
                formats.insert(last.unwrap_or(format));
            }
        }
        formats
    }

    /// As a command gets it.
    pub fn spell(&self, file: PathId, entry: &FileSpec) -> BString {
        self.spell_as(entry.pattern(), self.path(file))
    }

    fn spell_as(&self, pattern: &Pattern, file: &[u8]) -> BString {
        let (folder, workspace) = (self.folder(), self.workspace);
        let spelt = pattern.spell(file, &folder, &workspace.root);
        // The job's `..` leads out of the folder that a link leads to, and not out of the link.
        let is_link = |folder| workspace.stat(folder).is_ok_and(|stat| stat.is_link);
        if spelt.starts_with(b"..")
            && path::with_ancestors(&folder).take_while(|at| path::below(at, file).is_none()).any(is_link)
            && let Ok(real) = workspace.real_path(&folder)
        {
            return pattern.spell(file, workspace.localize(&real), &workspace.root);
        }
        spelt
    }

    /// A pattern such as the log's, from the workspace's root.
    pub fn fill(&self, pattern: &Pattern) -> BString {
        let mut filled = Vec::new();
        let looked_up = |index: usize| self.node.extra().values[index].words.first().map_or(&b""[..], |word| word);
        self.rule.fill(pattern, &mut filled, |index| &self.graph.values[self.node.wildcards[index]], looked_up);
        self.workspace.join(b".", &filled)
    }

    /// Where its command runs, from the workspace's root.
    pub fn folder(&self) -> Cow<'a, [u8]> {
        match self.rule.folder.literals().next().filter(|_| self.rule.folder.is_fixed()) {
            Some(folder) => folder.into(),
            None => Vec::from(self.fill(&self.rule.folder)).into(),
        }
    }

    /// The file that lists the paths of one side, or those of one name. It is from the workspace's root.
    pub fn list_path(&self, side: Side, name: Option<&str>) -> BString {
        let name = name.map(|name| format!("-{}", Digest::of(name.as_bytes()).short())).unwrap_or_default();
        format!("{}/{}{name}", self.scratch(), side.list_name()).into()
    }

    pub fn logs(&self) -> impl Iterator<Item = BString> {
        self.rule.logs.iter().flatten().map(|log| self.spell_as(log, &self.fill(log)))
    }

    pub fn script(&self) -> Option<(PathId, &'a FileSpec)> {
        Some((self.job.script()?, &self.rule.inputs[self.def.script?]))
    }

    /// The rule's code with everything filled in, and `arguments` after it.
    pub fn code(&self, arguments: &[BString]) -> Result<BString> {
        let Some(code) = &self.rule.code else { return Ok(BString::default()) };
        let mut text = crate::workflow::Text::default();
        if let Some((file, entry)) = self.script() {
            text.push_words(vec![self.spell(file, entry)]);
        }
        code.template.fill_command(&mut text, self).map_err(|error| error.at(&code.span))?;
        if !code.is_shell {
            return Ok(text.for_program(code.is_python));
        }
        if !arguments.is_empty() {
            text.append_arguments(arguments.to_vec());
        }
        text.for_shell().map_err(|error| error.at(&code.span))
    }
}

impl Values for RuleJob<'_> {
    fn files(&self, side: Side, name: Option<&str>) -> Vec<BString> {
        let named = self.declared(side).filter(|(_, entry)| name.is_none() || entry.name.as_deref() == name);
        named.map(|(file, entry)| self.spell(file, entry)).collect()
    }

    fn names(&self, side: Side) -> Vec<Option<&str>> {
        self.declared(side).map(|(_, entry)| entry.name.as_deref()).collect()
    }

    fn list_file(&self, side: Side, name: Option<&str>) -> BString {
        let file = self.list_path(side, name);
        self.spell_as(&Pattern::literal(&file), &file)
    }

    fn wildcard(&self, index: usize) -> &[u8] {
        &self.graph.values[self.node.wildcards[index]]
    }

    fn param(&self, index: usize) -> (&Template, &[Template]) {
        (&self.rule.params[index].text, self.rule.params[index].words())
    }

    fn resource(&self, index: usize) -> &Template {
        self.rule.resources[index].at(self.share.attempt)
    }

    fn threads(&self) -> u32 {
        self.share.threads
    }

    fn look_up(&self, lookup: &Lookup) -> Option<&JobValue> {
        self.node.extra().values.get(self.rule.lookup_index(lookup)?)
    }

    fn log(&self, index: usize) -> Option<BString> {
        self.rule.logs[index].as_ref().map(|log| self.spell_as(log, &self.fill(log)))
    }
}

/// The rule and the values that a job id stands for.
pub fn decode_id<'w>(workflow: &'w Workflow, id: &[u8]) -> Option<(&'w Rule, Vec<Vec<u8>>)> {
    let unescape = |text: &[u8]| {
        let mut pieces = text.split_str("%");
        let first = pieces.next()?.to_vec();
        pieces.try_fold(first, |mut value, piece| {
            value.push(u8::from_str_radix(piece.get(..2)?.to_str().ok()?, 16).ok()?);
            value.extend(&piece[2..]);
            Some(value)
        })
    };
    id.find_iter("-").find_map(|dash| {
        let rule = workflow.rule(*workflow.find_rules(id[..dash].to_str().ok()?).first()?);
        let values = id[dash + 1..].split_str("-").map(unescape).collect::<Option<Vec<_>>>()?;
        (values.len() == rule.wildcards.len()).then_some((rule, values))
    })
}
