//! A handle on one job of a graph: its names, its files, and the way to its program.

use super::definition::{Definition, InputSlot};
use super::graph::{Graph, Rules};
use super::intern::PathId;
use super::node::{Input, JobId, Node};
use super::program::{Aids, Program, Share, SideFiles};
use crate::error::Result;
use crate::key::Digest;
use bstr::{BString, ByteSlice};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Write;

/// An action in a run.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub(crate) graph: &'a Graph,
    pub(crate) index: JobId,
    pub(crate) node: &'a Node,
    pub(crate) def: &'a Definition,
    pub(crate) rules: &'a dyn Rules,
}

impl<'a> Job<'a> {
    pub(crate) fn new(graph: &'a Graph, index: JobId) -> Self {
        let (rules, def) = graph.rules_of(index);
        Self { graph, index, node: &graph[index], def, rules }
    }

    pub(crate) fn all(graph: &'a Graph) -> impl DoubleEndedIterator<Item = Self> {
        graph.ids().map(|index| Self::new(graph, index))
    }

    pub(crate) fn other(&self, index: JobId) -> Self {
        Self::new(self.graph, index)
    }

    /// The name that the user knows it by: that of its action or rule, then each wildcard's value after a dash.
    /// An edge of a Ninja build goes by its first output.
    pub fn id(&self) -> String {
        if self.def.is_loose() {
            return self.identity().to_str_lossy().into_owned();
        }
        Self::id_of(&self.def.name, self.wildcards().map(|(_, value)| value))
    }

    pub(crate) fn id_of<'v>(name: &str, values: impl Iterator<Item = &'v [u8]>) -> String {
        let mut id = name.to_owned();
        for value in values {
            id.push('-');
            for chunk in value.utf8_chunks() {
                for c in chunk.valid().chars() {
                    let _ = if matches!(c, '%' | '-') || c.is_ascii_control() {
                        write!(id, "%{:02X}", c as u8)
                    } else {
                        id.write_char(c)
                    };
                }
                chunk.invalid().iter().for_each(|byte| _ = write!(id, "%{byte:02X}"));
            }
        }
        id
    }

    /// The name that the state knows it by: its first output, so that a renamed rule keeps its past.
    pub(crate) fn identity(&self) -> Cow<'a, [u8]> {
        self.outputs().next().map_or_else(|| Self::task_identity(&self.def.name).into(), Cow::from)
    }

    pub(crate) fn task_identity(name: &str) -> Vec<u8> {
        [b"\0", name.as_bytes()].concat()
    }

    /// Whether the user sees what the job prints. That holds for a task among the targets, its steps, and loose jobs.
    pub(crate) fn is_shown(&self) -> bool {
        let is_appended = self.index.index() >= self.graph.jobs.len();
        self.def.is_loose()
            || (is_appended && self.def.is_task())
            || self.graph.is_target_task(self.def.step_of.unwrap_or(self.node.rule))
    }

    /// Whether the job is shown and belongs to the only target, so that it may have the terminal.
    pub(crate) fn is_lone(&self) -> bool {
        self.graph.target_count() == 1 && self.is_shown()
    }

    /// The folder for files that last only while it runs.
    pub(crate) fn scratch(&self) -> BString {
        format!(".oxymake/tmp/{}", Digest::of(&self.identity()).short()).into()
    }

    pub(crate) fn path(&self, id: PathId) -> &'a [u8] {
        self.graph.path(id)
    }

    pub(crate) fn inputs(&self) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        let graph = self.graph;
        self.node.inputs.iter().map(move |input| graph.path(input.path))
    }

    pub(crate) fn outputs(&self) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        let graph = self.graph;
        self.node.outputs.iter().map(move |&output| graph.path(output))
    }

    /// The inputs that its command is given.
    pub(crate) fn shown_inputs(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let job = *self;
        let shown = self.node.inputs.iter().filter(move |input| job.slot(input).is_some_and(|slot| !slot.is_hidden));
        shown.map(move |input| job.path(input.path))
    }

    pub(crate) fn shown_outputs(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.outputs().zip(&self.def.outputs).filter(|(_, slot)| !slot.is_hidden).map(|(output, _)| output)
    }

    pub(crate) fn output(&self, index: usize) -> &'a [u8] {
        self.path(self.node.outputs[index])
    }

    pub(crate) fn deps(&self) -> impl Iterator<Item = Self> + use<'a> {
        let job = *self;
        self.node.deps.iter().map(move |&dep| job.other(dep))
    }

    /// The earlier jobs whose outputs it is known to read. It follows any others only for the sake of order.
    pub(crate) fn suppliers(&self) -> impl Iterator<Item = Self> + use<'a> {
        let (job, graph) = (*self, self.graph);
        let found = self.node.extra().considered.iter().filter_map(|file| graph.path_id(file));
        let producers =
            self.node.inputs.iter().map(|input| input.path).chain(found).filter_map(|file| graph.producer(file));
        producers.filter(move |producer| *producer < job.index).map(move |producer| job.other(producer))
    }

    /// The tasks that the job needs, with their steps. The job's own steps are left out, so other tasks can share its
    /// key.
    pub(crate) fn needed_tasks(&self) -> impl Iterator<Item = Self> + use<'a> {
        let needs = |job: Self| job.node.extra().tasks.iter().map(move |&task| job.other(task));
        let tasks = needs(*self).filter(|task| task.def.step_of.is_none());
        tasks.flat_map(move |task| needs(task).filter(|step| step.def.step_of.is_some()).chain([task]))
    }

    /// The slot that an input fills. The output of a needed job has none.
    pub(crate) fn slot(&self, input: &Input) -> Option<&'a InputSlot> {
        self.def.inputs.get(input.entry as usize)
    }

    /// The inputs of which only some values count.
    pub(crate) fn inputs_of_values(&self) -> impl Iterator<Item = &'a Input> + use<'a> {
        let (job, has_any) = (*self, self.def.inputs.iter().any(|slot| slot.counts_values));
        let inputs = if has_any { &self.node.inputs[..] } else { &[] };
        inputs.iter().filter(move |input| job.slot(input).is_some_and(|slot| slot.counts_values))
    }

    pub(crate) fn files_of_values(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let graph = self.graph;
        self.inputs_of_values().map(move |input| graph.path(input.path))
    }

    pub(crate) fn script(&self) -> Option<PathId> {
        let entry = self.def.script?;
        self.node.inputs.iter().find(|input| input.entry as usize == entry).map(|input| input.path)
    }

    pub(crate) fn wildcards(&self) -> impl Iterator<Item = (&'a str, &'a [u8])> + use<'a> {
        let values = &self.graph.values;
        self.def.wildcards.iter().zip(&self.node.wildcards).map(move |(name, &value)| (&**name, &values[value]))
    }

    /// The rule's tags, and one for each wildcard that no tag is named after.
    pub(crate) fn tags(&self) -> BTreeMap<String, String> {
        let wildcards = self.wildcards().map(|(name, value)| (name.to_owned(), value.to_str_lossy().into_owned()));
        wildcards.chain(self.def.tags.iter().cloned()).collect()
    }

    pub(crate) fn arguments(&self) -> &'a [BString] {
        let Graph { arguments, target_tasks, .. } = self.graph;
        if !arguments.is_empty() && target_tasks.contains(&self.index) { arguments } else { &[] }
    }

    pub(crate) fn folder(&self) -> Cow<'a, [u8]> {
        self.rules.folder(self.graph, self.index)
    }

    pub(crate) fn program(&self, share: Option<Share>) -> Result<Program> {
        self.rules.program(self.graph, self.index, share)
    }

    /// How much of a resource an attempt at the job takes. Attempts count from 1.
    pub(crate) fn amount(&self, resource: &str, attempt: u32) -> f64 {
        let own = || self.rules.amount(self.graph, self.index, resource, attempt);
        self.def.amounts.iter().find(|(name, _)| name == resource).and_then(|(_, all)| all.or_else(own)).unwrap_or(0.0)
    }

    pub(crate) fn threads(&self) -> Option<u32> {
        self.def.has_threads.then(|| self.rules.threads(self.graph, self.index)).flatten()
    }

    pub(crate) fn side_files(&self) -> SideFiles {
        self.rules.side_files(self.graph, self.index)
    }

    pub(crate) fn aids(&self) -> Aids {
        self.rules.aids(self.graph, self.index)
    }

    /// The job's outputs, logs, benchmark file and aids.
    pub(crate) fn own_files(&self) -> impl Iterator<Item = BString> + use<'a> {
        let (SideFiles { logs, benchmark }, aids) = (self.side_files(), self.aids().files().map(|file| file.path));
        self.outputs().map(BString::from).chain(logs.into_iter().chain([benchmark]).flatten()).chain(aids)
    }
}
