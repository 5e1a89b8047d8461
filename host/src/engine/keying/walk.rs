//! The one walk over all that a job's result depends on. It does no I/O.
//!
//! Each ingredient is given once, in two forms. The cheap forms make the *check*, which is all that a job needs while
//! it is up to date. The full forms are the *parts*: their digest is the job's key, and their difference from the last
//! ones is the reason to run it. Equal checks mean equal keys, but for the variables that only decide whether a
//! loose job may be restored.

use super::inputs::{Found, Inputs, sum_of};
use crate::action::{Job, Program};
use crate::engine::toolchain::Toolchain;
use crate::error::Result;
use crate::key::{Change, Content, Digest, Frame, Part, Parts, Purpose, Tag, Value, names};
use crate::store::{Aspect, Read, bundle};
use crate::workspace::{path, tree};
use bstr::{BString, ByteSlice};

/// Raising this makes every traced job run once more.
const TRACER: u64 = 2;

enum Walk<'a> {
    Check(&'a mut Frame),
    Parts(&'a mut Vec<Part>, &'a Program),
}

impl Walk<'_> {
    fn add(&mut self, cheap: impl FnOnce(&mut Frame) -> &mut Frame, full: impl FnOnce(&mut Vec<Part>, &Program)) {
        match self {
            Self::Check(frame) => _ = cheap(frame),
            Self::Parts(parts, program) => full(parts, program),
        }
    }

    fn declared(&mut self, job: Job, inputs: &Inputs) {
        let Inputs { toolchain, contents, tasks, is_traced, .. } = inputs;
        let (fingerprint, arguments) = (toolchain.fingerprint(), job.arguments());
        // A program is filled in from the definition, the arguments, the wildcards, what was looked up for the job,
        // and the paths of the inputs.
        for value in &job.node.extra().values {
            self.add(|check| check.field(&value.json).list(&value.words), |_, _| ());
        }
        if matches!(self, Self::Check(_))
            && let Some(own) = job.rules.digest(job.graph, job.index)
        {
            self.add(|check| check.field(own.0), |_, _| ());
        }
        self.add(|check| check.field(job.def.digest.0), |parts, program| add_program(parts, job, inputs, program));
        self.add(|check| check.field(toolchain.digest.0), |parts, _| parts.extend(toolchain.parts.iter().cloned()));
        self.add(
            |check| check.list(arguments),
            |parts, _| parts.extend((!arguments.is_empty()).then(|| option("arguments", arguments))),
        );
        self.add(
            |check| check.list(&fingerprint.code).number(fingerprint.ignores_paths.into()),
            |parts, _| {
                parts.extend(fingerprint.code.iter().map(|code| Part::new(Tag::Code, "code", Value::brief(code))))
            },
        );
        for (name, value) in job.wildcards() {
            let part = || Part::new(Tag::Wildcard, name, Value::text(value));
            self.add(|check| check.field(value), |parts, _| parts.extend((!fingerprint.ignores_paths).then(part)));
        }
        self.add(
            |check| check.number(if *is_traced { TRACER } else { 0 }).number(contents.len() as u64),
            |parts, _| parts.extend(is_traced.then(|| tracing_parts(job)).into_iter().flatten()),
        );
        for (position, (input, content)) in job.node.inputs.iter().zip(contents).enumerate() {
            let (file, value) = (job.path(input.path), Value::Content(*content));
            self.add(
                |check| check.number(input.entry.into()).field(file).content(content),
                |parts, _| match job.slot(input).map(|slot| slot.is_hidden) {
                    _ if job.slot(input).is_some_and(|slot| slot.counts_values) && content.digest().is_some() => {}
                    Some(true) if toolchain.uncounted.iter().any(|uncounted| uncounted == file) => {}
                    Some(false) if fingerprint.ignores_paths => {
                        parts.push(Part::new(Tag::Input, format!("input {}", position + 1), value));
                    }
                    _ => parts.push(Part::new(Tag::Input, file, value)),
                },
            );
        }
        let keys = || tasks.iter().map(|key| key.unwrap_or_default().0);
        self.add(|check| check.list(keys()), |parts, _| parts.extend(needed_tasks(keys().collect())));
    }

    fn found(&mut self, found: &[(&Read, Content)]) {
        for (Read { path, aspect }, content) in found {
            let part = |tag, name: &[u8]| Some(Part::new(tag, name, Value::Content(*content)));
            let full = || match aspect {
                Aspect::Content | Aspect::Entry => part(Tag::Discovered, path),
                Aspect::Program => part(Tag::Discovered, names::PROGRAM.with(path).as_bytes()),
                Aspect::Listing => part(Tag::Listing, path),
                Aspect::Unlisted => Some(Part::new(Tag::Listing, path, Value::text("unlisted"))),
                Aspect::Location => part(Tag::Discovered, names::LOCATION.with(path).as_bytes()),
                Aspect::Linked => part(Tag::Discovered, names::LINK.with(path).as_bytes()),
                Aspect::Time => part(Tag::Discovered, names::TIME.with(path).as_bytes()),
                Aspect::Variable => part(Tag::Discovered, names::VARIABLE.with(path).as_bytes()),
                Aspect::Sought => part(Tag::Discovered, names::SOUGHT.with(path).as_bytes()),
                Aspect::Earlier | Aspect::SideEffect | Aspect::Opaque => None,
            };
            self.add(|check| check.content(content), |parts, _| parts.extend(full()));
        }
    }
}

pub fn check(job: Job, inputs: &Inputs, found: &Found) -> Digest {
    if !job.def.is_loose() {
        return check_after_bundles(job, inputs, &[], found);
    }
    let (bundles, rest) = bundle::split(found, |(read, _)| read);
    check_after_bundles(job, inputs, &Vec::from_iter(bundles.map(sum_of)), rest)
}

/// The check of a job whose first reads are in bundles that give these `sums`.
pub fn check_after_bundles(job: Job, inputs: &Inputs, sums: &[Digest], rest: &[(&Read, Content)]) -> Digest {
    let mut frame = Frame::new(Purpose::Check);
    Walk::Check(&mut frame).declared(job, inputs);
    sums.iter().for_each(|sum| _ = frame.field(sum.0));
    Walk::Check(&mut frame).found(rest);
    frame.finish()
}

/// The parts of a job's key, but for what it is found to read.
pub fn declared_parts(job: Job, inputs: &Inputs) -> Result<Parts> {
    let mut parts = Vec::new();
    Walk::Parts(&mut parts, &job.program(None)?).declared(job, inputs);
    Ok(Parts::new(parts))
}

pub fn with_found(declared: &Parts, found: &Found) -> Parts {
    let mut parts = Vec::new();
    Walk::Parts(&mut parts, &Program::default()).found(found);
    declared.with(parts)
}

/// The parts of a result that is bound to its workspace. No look-up gives their key, and whatever needs the job is keyed
/// on the files that it really left.
pub fn bind(parts: &Parts, written: &[(BString, Content)]) -> Parts {
    let left = tree::digest(written.iter().map(|(file, content)| (&file[..], *content)));
    parts.with([Part::new(Tag::Discovered, names::BOUND.with(""), Value::Digest(left))])
}

fn option(name: &str, words: &[BString]) -> Part {
    Part::new(Tag::Option, name, Value::brief(bstr::join(" ", words)))
}

fn add_program(parts: &mut Vec<Part>, job: Job, inputs: &Inputs, program: &Program) {
    let (def, fingerprint) = (job.def, inputs.toolchain.fingerprint());
    if fingerprint.code.is_none() || def.is_command_keyed {
        parts.push(Part::new(Tag::Code, "command", Value::brief(&program.code)));
    }
    parts.extend(program.definitions.iter().map(|(name, text)| Part::new(Tag::Definition, name, Value::brief(text))));
    parts.extend((!def.search_path.is_empty()).then(|| option(&names::SEARCH_PATH.with(""), &def.search_path)));
    parts.extend(def.keyed_variables.iter().map(|(name, text)| Part::new(Tag::Option, name, Value::brief(text))));
    parts.push(Part::new(Tag::Layout, "", Value::Digest(layout(job, program, &inputs.toolchain))));
    if !fingerprint.ignores_paths {
        parts.extend(job.outputs().map(|output| Part::new(Tag::Output, output, Value::text(""))));
        let logs = job.side_files().logs.into_iter().zip(["log.stdout", "log.stderr"]);
        parts.extend(logs.filter_map(|(log, name)| Some(Part::new(Tag::Option, name, Value::text(log?)))));
    }
    let resources = inputs.toolchain.steps.iter().any(|step| step.counts_resources()).then_some(&program.resources);
    for (tag, values) in
        [(Tag::Param, Some(&program.params)), (Tag::Setting, Some(&program.settings)), (Tag::Resource, resources)]
    {
        parts.extend(values.into_iter().flatten().map(|value| Part::new(tag, &value.name, Value::brief(&value.json))));
    }
}

/// The digest of the order, the names and the formats of the files that the command is given.
fn layout(job: Job, program: &Program, toolchain: &Toolchain) -> Digest {
    let (ignores_paths, has_codecs) = (toolchain.fingerprint().ignores_paths, toolchain.steps[0].rule.has_codecs());
    let mut frame = Frame::new(Purpose::Layout);
    for (files, groups) in program.files.iter().zip(&program.groups) {
        frame.number(files.len() as u64);
        for (file, view) in files.iter().map(|(id, view)| (job.path(*id), view)) {
            let extension = if has_codecs && view.format.is_none() { path::full_extension } else { path::extension };
            frame.field(if ignores_paths { extension(file) } else { file }).list(&view.name).list(&view.format);
        }
        frame.number(groups.len() as u64);
        groups.iter().for_each(|group| _ = frame.list(&group.name).list(group.list_length.map(u32::to_le_bytes)));
    }
    frame.list(job.def.depfile.map(|depfile| job.output(depfile))).finish()
}

fn tracing_parts(job: Job) -> [Part; 2] {
    // The choice counts, since only a job that asks for tracing is cached although it connects to a server.
    let tracing = &job.def.policy.tracing;
    let choice = if tracing.is_chosen.is_some() { "true" } else { "default" };
    let version = option(&names::TRACER.with(""), &[TRACER.to_string().into()]);
    [option("trace", &[&[choice.into()], &tracing.excludes[..]].concat()), version]
}

fn needed_tasks(mut keys: Vec<[u8; 32]>) -> Option<Part> {
    keys.sort();
    let digest = || Value::Digest(Frame::new(Purpose::Layout).list(&keys).finish());
    (!keys.is_empty()).then(|| Part::new(Tag::Needs, names::NEEDED_TASKS.with(""), digest()))
}

/// Gives an input that counts by its position its path back, for people to read.
pub fn name_by_path(job: Job, change: &mut Change) {
    if change.tag == Tag::Input {
        path_of_input(job, &mut change.name);
    }
}

/// The same for the name of a part that is an input.
pub fn path_of_input(job: Job, name: &mut BString) {
    let number = name.strip_prefix(b"input ").and_then(|digits| digits.to_str().ok()?.parse::<usize>().ok());
    let position = number.filter(|_| job.inputs().all(|input| name != input)).and_then(|number| number.checked_sub(1));
    if let Some(input) = position.and_then(|position| job.node.inputs.get(position)) {
        *name = job.path(input.path).into();
    }
}
