//! The results that go by the second format: those with a large file, or with many small ones.
//!
//! All other results stay in the first, where every release finds them. A marker in a scope's area says that it is in
//! use, so that a miss costs a second request only there.

use super::area::{self, Area, Download, Fault, Sending, Set};
use super::backend::{SMALL, Trouble};
use super::{format, link::Link};
use crate::key::Digest;
use crate::store::{Cache, Node, Record};
use crate::sync::lock;
use crate::workspace::{Kind, path};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::fs::File;
use std::sync::{Arc, Mutex, OnceLock};

pub struct Bulk {
    link: Arc<Link>,
    /// The scope that this run writes to.
    scope: String,
    /// By scope: whether its area has the marker.
    is_marked: Mutex<HashMap<String, bool>>,
    is_writable: OnceLock<bool>,
    /// The blobs of the results that arrived damaged. They are uploaded again, although they seem to be there.
    damaged: Mutex<HashSet<Digest>>,
}

fn marker(area: &Area) -> String {
    format!("{}/used", area.folder)
}

/// The path and the digest of each file of a result.
fn files(record: &Record) -> impl Iterator<Item = (BString, Digest)> {
    let entries = record.all_outputs().flat_map(|output| output.entries.iter().map(move |entry| (output, entry)));
    entries.filter_map(|(output, entry)| match entry.node {
        Node::File { digest, .. } => Some((path::join(&output.path, &entry.path), digest)),
        _ => None,
    })
}

impl Bulk {
    pub fn new(link: Arc<Link>, scope: String) -> Self {
        let (is_marked, is_writable, damaged) = Default::default();
        Self { link, scope, is_marked, is_writable, damaged }
    }

    fn area(&self, scope: &str) -> Area {
        Area { link: self.link.clone(), folder: format::area_of_results(scope) }
    }

    /// The scope's area, if anybody has written there. A store's rules may keep a user from seeing it.
    pub fn ask_for_area(&self, scope: &str) -> Result<Option<Area>, Trouble> {
        let (area, mut known) = (self.area(scope), lock(&self.is_marked));
        if !known.contains_key(scope) {
            let is_marked = match self.link.try_get(&marker(&area), SMALL) {
                Err(Trouble::Forbidden(_) | Trouble::NoCredentials(..) | Trouble::Redirect(_)) => false,
                found => found?.is_some(),
            };
            known.insert(scope.into(), is_marked);
        }
        Ok(known[scope].then_some(area))
    }

    /// The same for a run, to which trouble is a miss.
    pub fn readable(&self, scope: &str) -> Option<Area> {
        self.link.is_up().then(|| self.ask_for_area(scope))?.inspect_err(|trouble| self.link.give_up(trouble)).ok()?
    }

    /// The area of this run's scope, unless the store refuses it.
    pub fn writable(&self) -> Option<Area> {
        let area = self.area(&self.scope);
        let mark = || match self.link.try_put(&marker(&area), b"ox".to_vec()) {
            Ok(()) => {
                lock(&self.is_marked).insert(self.scope.clone(), true);
                true
            }
            Err(trouble) => {
                match trouble {
                    Trouble::Silent => self.link.stop_writing(self.link.describe(&trouble)),
                    _ => log::debug!("results go to the first format: {}", self.link.describe(&trouble)),
                }
                false
            }
        };
        self.is_writable.get_or_init(mark).then_some(area)
    }

    /// Downloads these blobs of a record from `scope` into `cache`. Says whether all arrived intact, or nothing if the
    /// remote is not to blame.
    pub fn fetch(&self, scope: &str, record: &Record, wanted: &HashSet<Digest>, cache: &Cache) -> Option<bool> {
        let Some(area) = self.readable(scope) else { return Some(false) };
        let (workspace, programs) = (&self.link.invocation().workspace, record.programs());
        // The file that this one is to replace, or that of the result which this one has replaced elsewhere.
        let seed = |digest: &Digest| -> Option<File> {
            let (file, _) = files(record).find(|(_, other)| other == digest)?;
            let in_parent = || files(&cache.record(&record.parent?)?).find(|(other, _)| *other == file);
            let is_there = workspace.stat(&file).is_ok_and(|stat| stat.kind == Kind::File);
            if is_there { workspace.open_file(&file).ok() } else { cache.open_blob(&in_parent()?.1) }
        };
        let is_executable = &|digest: &Digest| programs.contains(digest);
        let download = Download { into: cache.blobs_to_fill(), wanted, is_executable, seed: &seed };
        match area::fetch(&area, &Set::new(record.blobs()), download) {
            Ok(()) => return Some(true),
            Err(Fault::Lost | Fault::NotHere(_)) => {
                lock(&self.damaged).extend(wanted);
                return Some(false);
            }
            Err(Fault::Remote(trouble)) => self.link.give_up(&trouble),
            Err(Fault::Disk(cause)) => cache.warn_unstored(&cause),
        }
        None
    }

    /// Trouble in writing ends this run's uploads. A blob that the cache lacks only keeps its result here.
    fn written<T>(&self, moved: Result<T, Fault>) -> Option<T> {
        if let Err(Fault::Remote(trouble)) = &moved {
            self.link.stop_writing(self.link.describe(trouble));
        }
        moved.ok()
    }

    pub fn holds(&self, area: &Area, record: &Record, blobs: &[area::Blob]) -> bool {
        let wanted: HashSet<_> = blobs.iter().map(|(digest, _)| digest).collect();
        self.written(area::holds(area, &Set::new(record.blobs()), &|digest| wanted.contains(digest))) == Some(true)
    }

    pub fn send(&self, area: &Area, record: &Record, blobs: &[area::Blob], cache: &Cache) -> Option<()> {
        let wanted: HashSet<_> = blobs.iter().map(|(digest, _)| digest).collect();
        let parent = record.parent.and_then(|key| cache.record(&key));
        let rewrites = wanted.iter().any(|digest| lock(&self.damaged).contains(*digest));
        let (from, earlier) = (cache.blobs(), &Set::new(parent.iter().flat_map(Record::blobs)));
        let sending = Sending { from, wanted: &|digest| wanted.contains(digest), earlier, rewrites };
        self.written(area::send(area, &Set::new(record.blobs()), sending))
    }
}
