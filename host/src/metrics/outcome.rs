//! One result of one job, as far as experiments need it, and the params of all that led to it.

use super::cell::{Cell, Named};
use crate::engine::{LockedJob, unspell};
use crate::key::{Content, Digest, Parts, Tag, Value};
use crate::project::Project;
use crate::store::Record;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct Outcome {
    pub job: String,
    pub key: Option<Digest>,
    pub params: Named,
    pub wildcards: Named,
    /// A job that is keyed without its paths has other names for its inputs.
    pub inputs: Vec<(BString, Content)>,
    /// These may include the files in its folders.
    pub outputs: Vec<(BString, Content)>,
    /// When it was made, if that is known.
    pub created: Option<u64>,
    pub is_stale: bool,
}

impl Outcome {
    pub fn of_parts(job: String, key: Option<Digest>, parts: &Parts, outputs: Vec<(BString, Content)>) -> Self {
        let mut this = Self { job, key, outputs, ..Self::default() };
        for part in parts.iter() {
            let name = || part.name.to_string();
            match (part.tag, &part.value) {
                (Tag::Param, Value::Text(text)) => _ = this.params.insert(name(), Cell::of_json(&text.to_str_lossy())),
                (Tag::Param, Value::Digest(digest)) => _ = this.params.insert(name(), Cell::guess(&digest.to_string())),
                (Tag::Wildcard, Value::Text(text)) => {
                    _ = this.wildcards.insert(name(), Cell::guess(&text.to_str_lossy()))
                }
                (Tag::Input | Tag::Discovered, Value::Content(content)) => {
                    this.inputs.push((part.name.clone(), *content))
                }
                _ => {}
            }
        }
        this
    }

    pub fn of_record(key: Digest, record: &Record) -> Self {
        let outputs = record.outputs.iter().map(|output| (output.path.clone(), output.content())).collect();
        Self { created: Some(record.created), ..Self::of_parts(record.job.clone(), Some(key), &record.parts, outputs) }
    }

    pub fn of_lock(job: &str, locked: &LockedJob) -> Self {
        let content = |(file, spelt): (&String, &String)| Some((file[..].into(), unspell(spelt)?));
        Self {
            job: job.into(),
            key: locked.key.as_ref().and_then(Digest::from_hex),
            params: locked.param.iter().map(|(name, json)| (name.clone(), Cell::of_json(json))).collect(),
            inputs: locked.input.iter().chain(&locked.read).filter_map(content).collect(),
            outputs: locked.output.iter().filter_map(content).collect(),
            ..Self::default()
        }
    }
}

/// All results of jobs that the caches hold.
pub fn cached(project: &Project) -> Vec<Outcome> {
    let pick = |key, record: Record| record.call.is_none().then(|| Outcome::of_record(key, &record));
    project.stores.caches.iter().flat_map(|cache| cache.pick_records(pick)).collect()
}

/// Which outcomes have written what.
pub struct Lineage<'a> {
    all: &'a [Outcome],
    by_path: HashMap<&'a [u8], Vec<(usize, Content)>>,
    by_content: HashMap<Content, Vec<usize>>,
}

impl<'a> Lineage<'a> {
    pub fn new(all: &'a [Outcome]) -> Self {
        let mut this = Self { all, by_path: HashMap::default(), by_content: HashMap::default() };
        for (index, outcome) in all.iter().enumerate() {
            for (file, content) in &outcome.outputs {
                this.by_path.entry(file).or_default().push((index, *content));
                this.by_content.entry(*content).or_default().push(index);
            }
        }
        this
    }

    /// The outcomes that may have given an input. `holds` says whether one has that content at a path in its folder.
    fn makers(
        &self,
        (reader, (file, content)): (&Outcome, &(BString, Content)),
        holds: &dyn Fn(&Outcome, &[u8], Content) -> bool,
    ) -> Vec<usize> {
        let Some((output, makers)) = path::with_ancestors(file).find_map(|above| self.by_path.get_key_value(above))
        else {
            // Only its content tells where an input without a path is from.
            let is_path = file.find_byteset("./").is_some();
            let all = self.by_content.get(content).filter(|_| !is_path).cloned().unwrap_or_default();
            // Of several, those with the reader's wildcards are the likely ones.
            let is_kin = |index: &usize| self.all[*index].job.split('-').skip(1).eq(reader.job.split('-').skip(1));
            return if all.iter().any(is_kin) { all.into_iter().filter(is_kin).collect() } else { all };
        };
        let fits = |(index, made): &&(usize, Content)| match **output == **file {
            true => made == content,
            false => holds(&self.all[*index], file, *content),
        };
        makers.iter().filter(fits).map(|(index, _)| *index).collect()
    }

    /// For each outcome: whether it is stale, has read something else than is recorded for that path, or comes after such a one.
    /// Each path is taken to have one maker.
    pub fn mismatches(&self) -> Vec<bool> {
        let (mut readers, mut open) = (vec![Vec::new(); self.all.len()], Vec::new());
        for (index, outcome) in self.all.iter().enumerate() {
            open.extend(outcome.is_stale.then_some(index));
            for (file, content) in &outcome.inputs {
                let found = path::with_ancestors(file).find_map(|above| self.by_path.get_key_value(above));
                for (output, (maker, made)) in
                    found.iter().flat_map(|(output, all)| all.iter().map(move |it| (output, it)))
                {
                    readers[*maker].push(index);
                    open.extend(
                        (***output == ***file && made != content && matches!(made, Content::File { .. }))
                            .then_some(index),
                    );
                }
            }
        }
        let mut marks = vec![false; self.all.len()];
        while let Some(index) = open.pop() {
            if !std::mem::replace(&mut marks[index], true) {
                open.extend(&readers[index]);
            }
        }
        marks
    }

    /// An outcome's own params, and those of the outcomes before it. A name that has several values among those goes by
    /// each job's id.
    pub fn params(&self, own: &Outcome, holds: &dyn Fn(&Outcome, &[u8], Content) -> bool) -> Named {
        let mut found = BTreeMap::<&str, BTreeMap<&str, BTreeSet<&Cell>>>::new();
        let (mut open, mut seen) = (vec![own], HashSet::default());
        while let Some(outcome) = open.pop() {
            for (name, cell) in &outcome.params {
                found.entry(name).or_default().entry(&outcome.job).or_default().insert(cell);
            }
            let makers = outcome.inputs.iter().flat_map(|input| self.makers((outcome, input), holds));
            open.extend(makers.filter(|maker| seen.insert(*maker)).map(|maker| &self.all[maker]));
        }
        // Several results of one job may have written the same bytes.
        let join = |cells: &BTreeSet<&Cell>| match Vec::from_iter(cells)[..] {
            [only] => Cell::clone(only),
            _ => Cell { text: Vec::from_iter(cells.iter().map(|cell| &*cell.text)).join(" or "), is_number: false },
        };
        let mut params = Named::new();
        for (name, by_job) in found {
            let is_agreed = BTreeSet::from_iter(by_job.values()).len() == 1;
            for (job, cells) in &by_job {
                params.insert(
                    if is_agreed || *job == own.job { name.into() } else { format!("{job}.{name}") },
                    join(cells),
                );
            }
        }
        params
    }
}
