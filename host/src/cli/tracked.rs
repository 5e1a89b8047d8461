//! What the commands share that deal with tracked data: which of it the user means, and words for it.

use super::words::{count, size};
use crate::data::{self, Changes, State, Store, Version};
use crate::error::{Error, Result};
use crate::project::{Goal, Location, Project};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

/// So many tracked paths are moved side by side.
pub const AT_ONCE: usize = 8;

/// The tracked data that targets name.
#[derive(Default)]
pub struct Selection {
    /// By path: what its pointer says, and the paths in it that are meant.
    pub data: BTreeMap<BString, (Result<Version>, Vec<BString>)>,
    /// The targets that name no data.
    pub others: Vec<BString>,
    /// The targets that are folders with tracked data in them. A rule may have such a name too.
    pub folders: Vec<BString>,
}

impl Selection {
    /// The jobs that the targets name beside the data, unless they name none.
    pub fn goal(&self, project: &Project, typed: &[BString]) -> Option<Goal> {
        let rules = self.folders.iter().filter(|name| !project.workflow.find_rules(&name.to_str_lossy()).is_empty());
        let targets: Vec<_> = self.others.iter().chain(rules).cloned().collect();
        let has_default = typed.is_empty()
            && (self.data.is_empty() || project.workflow.default_rule.is_some() || project.snakefile.is_some());
        (has_default || !targets.is_empty()).then(|| Goal::of(project.qualify(&targets)))
    }
}

/// The path that the user typed, or that of the data if it is a pointer's.
pub fn resolve(store: &Store, location: &Location, typed: &[u8]) -> BString {
    let file = location.resolve(path::os(typed));
    let is_pointer = |data: &&[u8]| !matches!(Version::read(&store.workspace, data), Ok(None));
    data::data_of(&file).filter(is_pointer).map_or(file.clone(), Into::into)
}

/// No targets stand for all data.
pub fn select(store: &Store, location: &Location, targets: &[BString]) -> Result<Selection> {
    let (mut this, mut all) = (Selection::default(), None);
    for typed in targets.iter().map(Some).chain(targets.is_empty().then_some(None)) {
        let file = typed.map_or(".".into(), |typed| resolve(store, location, typed));
        let mut add = |data: &BString, version: Result<Version>, member: &[u8]| {
            this.data.entry(data.clone()).or_insert((version, Vec::new())).1.push(member.into());
        };
        if let Some((data, version)) = data::tracked_above(&store.workspace, &file)? {
            add(&data, Ok(version), path::below(&data, &file).unwrap_or(b"."));
            continue;
        }
        let mut has_any = false;
        if store.workspace.stat(&file)?.is_real_folder() {
            let found = all.take().map_or_else(|| data::find(store), Ok)?;
            for (data, version) in all.insert(found).iter().filter(|(data, _)| path::below(&file, data).is_some()) {
                add(data, version.clone(), b".");
                has_any = true;
            }
        }
        if has_any { &mut this.folders } else { &mut this.others }.extend(typed.cloned());
    }
    Ok(this)
}

pub fn about(data: &[u8], error: Error) -> Error {
    error.within(format_args!("`{}`", data.as_bstr()))
}

/// Such as `1.5 KiB`, or `3 files, 1.5 KiB`.
pub fn amount(version: &Version) -> String {
    let files = version.listing.map(|_| count(version.files as usize, "file") + ", ");
    files.unwrap_or_default() + &size(version.size)
}

/// Such as `2 added (a.png, …), 1 removed (b.png)`.
pub fn changes(changes: &Changes) -> String {
    let kinds = [(&changes.added, "added"), (&changes.changed, "changed"), (&changes.removed, "removed")];
    let parts = kinds.iter().filter(|(files, _)| files.count > 0).map(|(files, what)| {
        format!("{} {what} ({}{})", files.count, files.example, if files.count > 1 { ", …" } else { "" })
    });
    Vec::from_iter(parts).join(", ")
}

/// The word for a state, and what it means or calls for.
pub fn describe(state: &State, version: &Version) -> (&'static str, String) {
    match state {
        State::Current => ("current", "it is as its pointer says".into()),
        State::Absent => ("absent", format!("{}; `ox pull` fetches it", amount(version))),
        State::Partial(files) => ("partial", format!("`ox pull` fetches the other {}", count(*files, "file"))),
        State::Outdated => ("outdated", "its pointer has changed; `ox checkout` places that version".into()),
        State::Edited(None) => ("edited", "it differs from its pointer; `ox track` records it".into()),
        State::Edited(Some(found)) => ("edited", format!("{}; `ox track` records it", changes(found))),
        State::Diverged => {
            ("edited", "and its pointer has changed; `ox track --force` or `ox checkout --force` decides".into())
        }
    }
}

pub const ORPHANED: &str = "its pointer has gone; `ox checkout` removes it, and `ox track` or `ox untrack` keeps it";

/// A line on the versions that only this machine may have, if there are any and they have a remote to go to.
pub fn unpushed(store: &Store) -> Option<String> {
    let versions = store.unpushed().ok().filter(|versions| !versions.is_empty() && store.remote().is_ok())?;
    Some(format!("Not pushed: {} of tracked data; `ox push --all` uploads all.", count(versions.len(), "version")))
}
