//! Tracked data that is absent or outdated, shown as its pointer has it.
//!
//! No search for pointers comes first. One is looked for when a path is found missing, or is met in a listing. So a
//! workspace without tracked data pays next to nothing, and the first look at a path settles how it counts.

use super::links::Links;
use super::listing::{Listing, Member};
use super::note::Note;
use super::place::{Choice, Overwrite, place};
use super::pointer::{self, Version};
use super::state::{State, is_absent, is_partial, state};
use super::store::Store;
use crate::error::{Error, Result};
use crate::key::Content;
use crate::sync::lock;
use crate::workspace::{Entries, Kind, Need, Overlay, Stat, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use rustix::fs::FileType;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once};

/// After so many looks for a pointer in one folder, it is quicker to list that.
const LOOKS_BEFORE_LISTING: u32 = 64;

#[derive(Clone, Copy, PartialEq)]
enum Presence {
    /// What is in the workspace counts, and nothing else.
    Whole,
    /// What is in the workspace counts, and the version fills in the rest.
    Partial,
    /// Only the version counts.
    Outdated,
}

/// Data that was not all in place when it was first looked at.
struct Pending {
    path: BString,
    version: Version,
    /// When its pointer was written.
    time: i64,
    presence: Mutex<Presence>,
    listing: Mutex<Option<Arc<Listing>>>,
}

/// Pending data, how much of it is in place, and a path in it.
type Around<'f> = (Arc<Pending>, Presence, &'f [u8]);

#[derive(Default)]
struct Known {
    /// By path: whether it is pending, or why it cannot be read. This has all folders that were asked about, and all
    /// tracked paths.
    paths: HashMap<BString, Result<Option<Arc<Pending>>>>,
    pending: BTreeMap<BString, Arc<Pending>>,
    /// By folder: how often a pointer was looked for in it, and from some point on the paths that have one.
    folders: HashMap<BString, (u32, Option<HashSet<BString>>)>,
}

pub struct Absent {
    store: Arc<Store>,
    known: Mutex<Known>,
    /// Whether any path that exists counts as something else, or cannot be read.
    hides: AtomicBool,
    links: Links,
    renewal: Once,
}

fn within(data: &[u8]) -> impl Fn(Error) -> Error {
    move |error| error.within(format!("the tracked data `{}`", data.as_bstr()))
}

impl Absent {
    /// Looks at the data that `ox` has recorded or placed here, to find what git has moved the pointers of.
    pub fn new(store: Arc<Store>) -> Result<Self> {
        let (known, hides, links) = Default::default();
        let this = Self { store, known, hides, links, renewal: Once::new() };
        for note in Note::all(&this.store.workspace)? {
            let found = Version::read(&this.store.workspace, &note.path)
                .and_then(|version| version.map_or(Ok(None), |version| this.judge(&note.path, version, Some(&note))));
            let is_outdated = |it: &Option<Arc<Pending>>| it.iter().any(|it| *lock(&it.presence) == Presence::Outdated);
            this.hides.fetch_or(found.as_ref().map_or(true, is_outdated), Relaxed);
            drop(lock(&this.known).insert(&note.path, found));
        }
        Ok(this)
    }

    fn judge(&self, data: &[u8], version: Version, note: Option<&Note>) -> Result<Option<Arc<Pending>>> {
        let presence = match note {
            _ if is_absent(&self.store, data, &version, note)? => Presence::Partial,
            Some(note) if !note.is_at(&version) => match state(&self.store, data, &version).map_err(within(data))? {
                State::Current => return Ok(None),
                State::Diverged => {
                    let hint =
                        "`ox track --force` records the edit; `ox checkout --force` places the pointer's version";
                    return Err(within(data)(Error::new("it was edited, and its pointer has changed too")).hint(hint));
                }
                _ => Presence::Outdated,
            },
            _ if is_partial(&self.store, data, &version, note)? => Presence::Partial,
            _ => return Ok(None),
        };
        let (time, listing) = (self.store.workspace.stat(&pointer::path_of(data))?.stamp.mtime, Mutex::default());
        Ok(Some(Arc::new(Pending { path: data.into(), version, time, presence: presence.into(), listing })))
    }

    /// What is pending at this very path. Only a path that is likely to come up again `is_remembered` without a pointer.
    fn at(&self, data: &[u8], is_remembered: bool) -> Result<Option<Arc<Pending>>> {
        let (workspace, mut known) = (&self.store.workspace, lock(&self.known));
        if let Some(found) = known.paths.get(data.as_bstr()) {
            return found.clone();
        }
        let folder = path::split(data).0;
        if !known.folders.contains_key(folder.as_bstr()) {
            known.folders.insert(folder.into(), (0, None));
        }
        let may_have_pointer = known.folders.get_mut(folder.as_bstr()).is_none_or(|(looks, listed)| {
            *looks += 1;
            if *looks == LOOKS_BEFORE_LISTING {
                let tracked = |(name, _): (BString, _)| Some(path::join(folder, pointer::data_of(&name)?));
                *listed = workspace.list(folder).ok().map(|entries| entries.into_iter().filter_map(tracked).collect());
            }
            listed.as_ref().is_none_or(|listed| listed.contains(data.as_bstr()))
        });
        match if may_have_pointer { Version::read(workspace, data).transpose() } else { None } {
            None if !is_remembered => Ok(None),
            None => known.insert(data, Ok(None)),
            Some(version) => known.insert(data, version.and_then(|version| self.judge(data, version, None))),
        }
    }

    fn resolve<'f>(&self, file: &'f [u8]) -> Cow<'f, [u8]> {
        self.links.resolve(&self.store.workspace, file, true)
    }

    /// The pending data that `file` is or lies in, unless all of that is in place by now.
    fn around<'f>(&self, file: &'f [u8], is_folder: bool) -> Result<Option<Around<'f>>> {
        if path::is_outside(file) || path::is_reserved(file) {
            return Ok(None);
        }
        for above in path::with_ancestors(file) {
            if let Some(pending) = self.at(above, is_folder || above != file)? {
                let (presence, member) = (*lock(&pending.presence), path::below(above, file).unwrap_or(file));
                return Ok((presence != Presence::Whole).then_some((pending, presence, member)));
            }
        }
        Ok(None)
    }

    fn listing(&self, pending: &Pending) -> Result<Arc<Listing>> {
        let mut slot = lock(&pending.listing);
        let read = || {
            let earlier = Note::read(&self.store.workspace, &pending.path).map(|note| note.version);
            self.store.listing(&pending.path, &pending.version, earlier.as_ref()).map_err(within(&pending.path))
        };
        let listing = slot.take().map_or_else(read, Ok)?;
        Ok(slot.insert(listing).clone())
    }

    fn member(&self, file: &[u8]) -> Result<Option<(Arc<Pending>, Member)>> {
        let Some((pending, _, member)) = self.around(file, false)? else { return Ok(None) };
        let found = self.listing(&pending)?.get(member).cloned();
        Ok(found.map(|member| (pending, member)))
    }

    /// What is to be placed of each pending path, for a job with these needs.
    fn choices(&self, needs: &[(&[u8], Need)]) -> BTreeMap<BString, (Arc<Pending>, Vec<Choice>)> {
        let needs: Vec<_> = needs.iter().map(|(file, need)| (self.resolve(file), *need)).collect();
        let (known, mut all) = (lock(&self.known), BTreeMap::new());
        let mut choose = |pending: &Arc<Pending>, member: &[u8], is_deep| {
            let (_, choices) = all.entry(pending.path.clone()).or_insert_with(|| (pending.clone(), Vec::new()));
            choices.push((member.into(), is_deep));
        };
        for (file, need) in needs.iter().map(|(file, need)| (&file[..], *need)) {
            if let Some(pending) = path::with_ancestors(file).find_map(|above| known.pending.get(above.as_bstr())) {
                match (need, path::below(&pending.path, file).unwrap_or(b".")) {
                    (Need::Content, member) => choose(pending, member, true),
                    (Need::Entry, member) | (Need::Stray, member @ b".") => choose(pending, member, false),
                    (Need::Listing | Need::Stray, _) => choose(pending, b".", true),
                }
            } else if matches!(need, Need::Content | Need::Listing) {
                let start = BString::from(if file == b"." { Vec::new() } else { [file, b"/"].concat() });
                for (data, pending) in known.pending.range(start.clone()..).take_while(|it| it.0.starts_with(&start)) {
                    if need == Need::Content || path::split(data).0 == file {
                        choose(pending, b".", need == Need::Content);
                    }
                }
            }
        }
        all
    }

    /// Says whether anything has changed.
    fn place_of(&self, pending: &Pending, choices: &[Choice], overwrite: Overwrite) -> Result<bool> {
        let data = &pending.path;
        let placed = place(&self.store, data, &pending.version, choices, overwrite).map_err(within(data))?;
        let is_whole = Note::read(&self.store.workspace, data).is_some_and(|note| !note.is_partial);
        *lock(&pending.presence) = if is_whole { Presence::Whole } else { Presence::Partial };
        Ok(placed.has_changed)
    }

    fn renew_one(&self, pending: &Pending) -> Result<()> {
        let listing = self.store.local_listing(&pending.version)?;
        if listing.is_some_and(|listing| listing.blobs().all(|(digest, _)| self.store.blobs.has(&digest))) {
            return self.place_of(pending, &[(".".into(), true)], Overwrite::Own).map(drop);
        }
        let warning = format!("`{}` is outdated, and is replaced only for a job that declares it", pending.path);
        Err(Error::new(warning).hint("`ox checkout` fetches the version of this commit"))
    }
}

impl Known {
    fn insert(&mut self, data: &[u8], found: Result<Option<Arc<Pending>>>) -> Result<Option<Arc<Pending>>> {
        self.pending.extend(found.iter().flatten().map(|pending| (data.into(), pending.clone())));
        self.paths.insert(data.into(), found.clone());
        found
    }
}

impl Overlay for Absent {
    fn hides_any(&self) -> bool {
        self.hides.load(Relaxed)
    }

    fn stat(&self, file: &[u8], real: Stat) -> Result<Stat> {
        let file = &*self.links.resolve(&self.store.workspace, file, real.is_link);
        let is_hidden = || {
            let known = lock(&self.known);
            let hides = |found: &Result<Option<Arc<Pending>>>| !matches!(found, Ok(None));
            path::with_ancestors(file).any(|above| known.paths.get(above.as_bstr()).is_some_and(hides))
        };
        let found = if real.kind == Kind::Absent || is_hidden() { self.around(file, false)? } else { None };
        let stat = match found {
            Some((_, Presence::Partial, _)) if real.kind != Kind::Absent => real,
            Some((pending, _, b".")) => Stat::of_virtual(pending.version.content, pending.version.size, pending.time),
            Some((pending, _, member)) => self.listing(&pending)?.get(member).map_or_else(Stat::default, |member| {
                Stat::of_virtual(member.node.content(), member.blob().map_or(0, |(_, size)| size), pending.time)
            }),
            None => real,
        };
        Ok(Stat { is_link: real.is_link, ..stat })
    }

    fn amend(&self, folder: &[u8], entries: &mut Entries) -> Result<()> {
        let kind = |is_folder| if is_folder { FileType::Directory } else { FileType::RegularFile };
        let (folder, mut more) = (&*self.resolve(folder), Vec::new());
        if let Some((pending, presence, member)) = self.around(folder, true)? {
            if presence == Presence::Outdated {
                entries.clear();
            }
            let entry = |member: &Member| (path::split(&member.path).1.into(), kind(member.is_folder()));
            more.extend(self.listing(&pending)?.children(member).map(entry));
        } else if !path::is_outside(folder) && (folder == b"." || !path::is_reserved(folder)) {
            for name in entries.iter().filter_map(|(name, _)| pointer::data_of(name)) {
                let pending = self.at(&path::join(folder, name), true)?;
                let pending = pending.filter(|pending| *lock(&pending.presence) != Presence::Whole);
                more.extend(pending.map(|pending| (name.into(), kind(pending.version.listing.is_some()))));
            }
        }
        if !more.is_empty() {
            entries.append(&mut more);
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            entries.dedup_by(|a, b| a.0 == b.0);
        }
        Ok(())
    }

    fn is_pointer(&self, file: &[u8]) -> bool {
        pointer::data_of(file).is_some_and(|data| !matches!(Version::read(&self.store.workspace, data), Ok(None)))
    }

    fn content(&self, file: &[u8]) -> Result<Option<Content>> {
        let file = &*self.resolve(file);
        Ok(match self.around(file, false)? {
            Some((pending, _, b".")) => Some(pending.version.content),
            _ => self.member(file)?.filter(|(_, it)| !it.is_folder()).map(|(_, member)| member.node.content()),
        })
    }

    fn open(&self, file: &[u8]) -> Result<Option<File>> {
        let Some((pending, member)) = self.member(&self.resolve(file))? else { return Ok(None) };
        self.store.open((&pending.path, &pending.version), &member).map(Some).map_err(within(&pending.path))
    }

    fn behind_links(&self, file: &[u8]) -> BString {
        self.resolve(file).into_owned().into()
    }

    fn renew(&self) {
        self.renewal.call_once(|| {
            let all: Vec<_> = lock(&self.known).pending.values().cloned().collect();
            let outdated = all.iter().filter(|pending| *lock(&pending.presence) == Presence::Outdated);
            outdated.filter_map(|it| self.renew_one(it).err()).for_each(|error| self.store.invocation.warn(&error));
        });
    }

    fn forget(&self, file: &[u8]) {
        let mut known = lock(&self.known);
        if matches!(known.paths.get(file.as_bstr()), Some(Ok(None))) {
            known.paths.remove(file.as_bstr());
        }
    }

    fn is_in_use(&self) -> bool {
        !lock(&self.known).pending.is_empty()
    }

    fn place(&self, needs: &[(&[u8], Need)]) -> Result<Vec<(BString, bool)>> {
        let mut concerned = Vec::new();
        for (data, (pending, mut choices)) in self.choices(needs) {
            let listing = self.listing(&pending)?;
            choices.retain(|(member, _)| listing.get(member).is_some());
            let presence = *lock(&pending.presence);
            let overwrite = if presence == Presence::Outdated { Overwrite::Own } else { Overwrite::Nothing };
            let is_due = presence == Presence::Outdated || (presence == Presence::Partial && !choices.is_empty());
            concerned.push((data, is_due && self.place_of(&pending, &choices, overwrite)?));
        }
        Ok(concerned)
    }
}
