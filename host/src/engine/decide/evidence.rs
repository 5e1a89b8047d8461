//! What a job's result depends on, as the parts of its key and as the cheap check that stands in for that key.

use super::recipe::Recipe;
use crate::engine::files::{Look, Rigor, forbidden, is_stand_in};
use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::{Facts, Input};
use crate::key::{Change, Content, Digest, Frame, Part, Parts, Purpose, Tag, Value};
use crate::store::{Aspect, Read};
use crate::workflow::{Mode, Setting, Side};
use crate::workspace::{path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::sync::Arc;

/// Raising this makes every traced job run once more.
const TRACER: u64 = 2;
pub const TRACER_VERSION: &str = "the tracer's version";

/// The name of the part that a result has if it is bound to its workspace.
const BOUND: &str = "the state that it left";

/// All that a job declares, as it is now.
pub struct Evidence {
    pub recipe: Arc<Recipe>,
    /// One for each of the job's inputs.
    pub inputs: Vec<Content>,
    /// The keys of the tasks that it needs. A task that always runs has none.
    pub tasks: Vec<Option<Digest>>,
    pub look: Look,
}

/// Discovered inputs, with what they hold.
pub type Found<'a> = Vec<(&'a Read, Content)>;

impl Round<'_> {
    pub fn evidence(&self, job: Facts, rigor: Rigor) -> Result<Evidence> {
        let (recipe, mut look, extra) = (self.recipe(job, rigor)?, Look::new(rigor), job.job.extra());
        let inputs = job.job.inputs.iter().map(|input| self.files.input(job.path(input.path), &extra.later, &mut look));
        let inputs = inputs.collect::<Result<_>>()?;
        if rigor != Rigor::Glance {
            recipe.files.iter().try_for_each(|file| self.files.input(file, &[], &mut look).map(drop))?;
        }
        let tasks = self.needed_tasks(job).map(|task| self.last(task)?.row.key).collect();
        Ok(Evidence { recipe, inputs, tasks, look })
    }

    /// The tasks in its `needs`, with their steps. Its own steps only come before it, so that other tasks can share it.
    pub fn needed_tasks<'j>(&self, job: Facts<'j>) -> impl Iterator<Item = Facts<'j>> + use<'j> {
        let needs = |job: Facts<'j>| job.job.extra().tasks.iter().map(move |&task| job.other(task));
        let tasks = needs(job).filter(|task| task.rule.step_of.is_none());
        tasks.flat_map(move |task| needs(task).filter(|step| step.rule.step_of.is_some()).chain([task]))
    }

    pub fn found<'r>(&self, job: Facts, reads: &'r [Read], look: &mut Look) -> Result<Found<'r>> {
        let unlisted: HashSet<_> =
            reads.iter().filter(|read| read.aspect == Aspect::Unlisted).map(|read| &read.path).collect();
        let mut content = |read: &Read| match read.aspect {
            // A traced job has the folder itself as a read of its own, unless it is an output, which may be absent.
            Aspect::Listing if !unlisted.is_empty() => {
                let listing =
                    self.workspace().listing(&read.path, &|name| unlisted.contains(&path::join(&read.path, name)));
                listing.map(Content::Tree).or_else(|error| forbidden(self.workspace(), &read.path, error))
            }
            Aspect::Program => self.program_on_path(&read.path, look),
            Aspect::Location => Ok(location(job.root)),
            Aspect::Linked => {
                let will_link = self.any_mode(job, |mode| mode.makes_symlinks)?;
                Ok(if will_link || is_stand_in(self.workspace(), &read.path) {
                    Content::Link(Digest::default())
                } else {
                    Content::Absent
                })
            }
            _ => self.files.read(read, look),
        };
        reads.iter().map(|read| Ok((read, content(read)?))).collect()
    }

    /// The program that `PATH` gives for a name. Virtual environments have the same Python, so its place counts too if
    /// it lies in one, or in the workspace.
    fn program_on_path(&self, name: &[u8], look: &mut Look) -> Result<Content> {
        let Some((file, content)) = self.program(b".", name, look)? else { return Ok(Content::Absent) };
        let is_in_environment = || self.files.stat(&path::join(&file, b"../../pyvenv.cfg")).map(|stat| stat.is_there());
        Ok(match path::is_absolute(&file) && !is_in_environment()? {
            true => content,
            false => {
                let digest = Frame::new(Purpose::Layout).field(&file).content(&content).finish();
                Content::File { digest, executable: true }
            }
        })
    }

    /// If two checks are equal, so are the keys.
    pub fn check(&self, job: Facts, evidence: &Evidence, found: &Found) -> Digest {
        let mut frame = Frame::new(Purpose::Check);
        frame.field(job.rule.definition.0).field(evidence.recipe.digest.0).list(self.arguments(job));
        frame.list(&evidence.recipe.fingerprint().code).number(evidence.recipe.fingerprint().ignores_paths.into());
        job.wildcards().for_each(|(_, value)| _ = frame.field(value));
        frame.number(if self.is_traced(job) { TRACER } else { 0 }).number(evidence.inputs.len() as u64);
        for (input, content) in job.job.inputs.iter().zip(&evidence.inputs) {
            frame.number(input.entry.into()).field(job.path(input.path)).content(content);
        }
        frame.list(evidence.tasks.iter().map(|key| key.unwrap_or_default().0));
        found.iter().fold(&mut frame, |frame, (_, content)| frame.content(content)).finish()
    }

    /// The parts of its key, but for what it is found to read.
    pub fn parts(&self, job: Facts, evidence: &Evidence) -> Result<Parts> {
        let (rule, recipe) = (job.rule, &evidence.recipe);
        let ignores_paths = recipe.fingerprint().ignores_paths;
        let mut parts = Vec::new();

        let normal_form = recipe.fingerprint().code.as_ref();
        parts.extend(normal_form.map(|code| Part::new(Tag::Code, "code", Value::brief(code))));
        // A script's normal form says nothing of its path and its arguments.
        if normal_form.is_none()
            || job.script().is_some()
            || rule.code.as_ref().is_some_and(|code| code.mode == Mode::Shell)
        {
            parts.push(Part::new(Tag::Code, "command", Value::brief(job.code(self.arguments(job))?)));
        }

        let mut option =
            |name, words: &[BString]| parts.push(Part::new(Tag::Option, name, Value::brief(bstr::join(" ", words))));
        if !self.arguments(job).is_empty() {
            option("arguments", self.arguments(job));
        }
        if !rule.search_path.is_empty() {
            option("the search path", &rule.search_path);
        }
        if self.is_traced(job) {
            // Only a rule that asks for tracing is cached although it connects to a server.
            let choice = if rule.tracing.is_chosen.is_some() { "true" } else { "default" };
            option("trace", &[&[choice.into()], &rule.tracing.excludes[..]].concat());
            option(TRACER_VERSION, &[TRACER.to_string().into()]);
        }

        for (position, (input, content)) in job.job.inputs.iter().zip(&evidence.inputs).enumerate() {
            let (file, content) = (job.path(input.path), Value::Content(*content));
            let entry = (input.entry != Input::NEEDED).then(|| &rule.inputs[input.entry as usize]);
            match entry.map(|entry| entry.is_hidden) {
                Some(true) if recipe.uncounted.iter().any(|uncounted| uncounted == file) => {}
                Some(false) if ignores_paths => parts.push(Part::new(Tag::Input, numbered(position), content)),
                _ => parts.push(Part::new(Tag::Input, file, content)),
            }
        }
        let mut layout = Frame::new(Purpose::Layout);
        for side in [Side::Input, Side::Output] {
            layout.number(job.declared(side).count() as u64);
            for (file, entry) in job.declared(side) {
                layout.field(if ignores_paths { job.extension(file) } else { job.path(file) });
                layout.list(&entry.name).list(&entry.format);
            }
            let groups = job.groups(side);
            layout.number(groups.len() as u64);
            for (name, length) in groups {
                layout.list(name).list(length.map(u32::to_le_bytes));
            }
        }
        layout.list(rule.depfile.map(|depfile| job.path(job.job.outputs[depfile])));
        parts.push(Part::new(Tag::Layout, "", Value::Digest(layout.finish())));
        if !ignores_paths {
            parts.extend(
                job.job.outputs.iter().map(|&output| Part::new(Tag::Output, job.path(output), Value::text(""))),
            );
            parts.extend(job.wildcards().map(|(name, value)| Part::new(Tag::Wildcard, name, Value::text(value))));
            let logs = rule.logs.iter().zip(["log.stdout", "log.stderr"]);
            parts.extend(
                logs.filter_map(|(log, name)| Some(Part::new(Tag::Option, name, Value::text(job.fill(log.as_ref()?))))),
            );
        }

        let mut values = |tag, values: &[Setting]| {
            parts.extend(
                values.iter().map(|value| Part::new(tag, &value.name, Value::brief(value.json.fill_json(&job)))),
            );
        };
        values(Tag::Param, &rule.params);
        values(Tag::Setting, &rule.settings);
        if recipe.steps.iter().any(|step| step.counts_resources()) {
            values(Tag::Resource, &rule.resources);
        }
        let mut tasks: Vec<_> = evidence.tasks.iter().map(|key| key.unwrap_or_default().0).collect();
        if !tasks.is_empty() {
            tasks.sort();
            parts.push(Part::new(
                Tag::Needs,
                "a task that it needs",
                Value::Digest(Frame::new(Purpose::Layout).list(tasks).finish()),
            ));
        }
        Ok(recipe.parts.with(parts))
    }
}

/// The name of an input that counts by its position.
fn numbered(position: usize) -> String {
    format!("input {}", position + 1)
}

/// Gives such an input its path back, for people to read.
pub fn name_by_path(job: Facts, change: &mut Change) {
    let number = change.name.strip_prefix(b"input ").and_then(|digits| digits.to_str().ok()?.parse::<usize>().ok());
    let input =
        number.filter(|_| change.tag == Tag::Input).and_then(|number| job.job.inputs.get(number.checked_sub(1)?));
    if let Some(input) = input {
        change.name = job.path(input.path).into();
    }
}

/// What stands for the workspace's absolute path in a key.
pub fn location(root: &[u8]) -> Content {
    Content::Link(Digest::of(root))
}

pub fn with_found(declared: &Parts, found: &Found) -> Parts {
    declared.with(found.iter().filter_map(|(Read { path, aspect }, content)| {
        let discovered = |name: String| Part::new(Tag::Discovered, name, Value::Content(*content));
        Some(match aspect {
            Aspect::Content | Aspect::Entry => Part::new(Tag::Discovered, path, Value::Content(*content)),
            Aspect::Program => discovered(format!("the program {path}")),
            Aspect::Listing => Part::new(Tag::Listing, path, Value::Content(*content)),
            Aspect::Unlisted => Part::new(Tag::Listing, path, Value::text("unlisted")),
            Aspect::Location => discovered(format!("the workspace's path, which {path} holds,")),
            Aspect::Linked => discovered(format!("the link from {path} into the cache")),
            Aspect::Earlier | Aspect::SideEffect => return None,
        })
    }))
}

/// The parts of a result that is bound to its workspace. No look-up gives their key, and whatever needs the job is keyed
/// on the files that it really left.
pub fn bind(parts: &Parts, written: &[(BString, Content)]) -> Parts {
    let left = tree::digest(written.iter().map(|(file, content)| (&file[..], *content)));
    parts.with([Part::new(Tag::Discovered, BOUND, Value::Digest(left))])
}

pub fn is_bound(parts: &Parts) -> bool {
    parts.iter().any(|part| part.name == BOUND && matches!(part.value, Value::Digest(_)))
}
