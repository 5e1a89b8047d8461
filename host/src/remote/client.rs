//! One run's use of a remote, and its look-ups. `uploads` and `gc` add the ways to write.

use super::area::{Blob, Set};
use super::blobs::{Blobs, LARGE_DOWNLOADS};
use super::bulk::Bulk;
use super::format::{self, object};
use super::seal::{self, Sealed};
use super::{Address, SigningKey, Trust, backend::SMALL, link::Link, queue::Queue, safe_paths};
use crate::error::Result;
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::limits;
use crate::store::{Cache, Read, Record, put_first};
use crate::sync::{in_parallel, lock};
use foldhash::HashSet;
use serde::de::DeserializeOwned;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// How many files of one result are downloaded side by side.
const AT_ONCE: usize = 16;

/// What a workflow or a module says about sharing.
#[derive(Clone, Default, PartialEq)]
pub struct Settings {
    pub address: Option<Address>,
    /// `remote = false`, which not even the command line undoes.
    pub is_refused: bool,
    pub is_read_only: bool,
    pub trust: Trust,
}

pub struct Remote {
    pub(super) link: Arc<Link>,
    pub(super) blobs: Blobs,
    pub(super) bulk: Bulk,
    pub(super) trust: Trust,
    pub(super) signer: Option<SigningKey>,
    pub(super) is_read_only: bool,
    /// An index into the readable scopes: the one that had the last hit is asked first.
    lucky_scope: AtomicUsize,
    /// Objects that were looked for in vain. A job may be decided twice.
    missing: Mutex<HashSet<String>>,
    pub(super) uploads: Queue,
}

impl Remote {
    /// The remote is connected to on first use.
    pub fn new(invocation: Arc<Invocation>, address: Address, settings: &Settings) -> Result<Self> {
        let (lucky_scope, missing, uploads) = Default::default();
        let (trust, is_read_only) = (settings.trust.clone(), settings.is_read_only);
        let signer = invocation.variables.signing_key().map(SigningKey::parse).transpose()?;
        let link = Arc::new(Link::new(invocation, address, format::folder(&trust.scope) + "/probe"));
        let blobs = Blobs::new(link.clone(), trust.scope.clone());
        let bulk = Bulk::new(link.clone(), trust.scope.clone());
        Ok(Self { link, blobs, bulk, trust, signer, is_read_only, lucky_scope, missing, uploads })
    }

    pub fn address(&self) -> &Address {
        self.link.address()
    }

    /// How many jobs are best looked up at once. They mostly wait, the more so the further away the store is.
    pub fn lookups_at_once(&self) -> usize {
        match self.address() {
            Address::Folder(_) if self.link.is_local() => rayon::current_num_threads().min(8),
            Address::Folder(_) => 8,
            _ => 64,
        }
    }

    /// A sealed object that the trust rules accept, with the label of where it came from.
    pub(super) fn download<T: DeserializeOwned>(&self, scope: &str, name: &str) -> Option<(T, String)> {
        // Nearly all are small, and a request for a small one is given up sooner.
        let bytes = self.link.get(name, SMALL).or_else(|_| {
            let _turn = LARGE_DOWNLOADS.enter();
            self.link.get(name, seal::LARGEST)
        });
        let bytes = bytes.inspect_err(|_| self.link.doubt(&limits::RECORD.error().message)).ok()??;
        let sealed = Sealed::decode(&bytes, name);
        let opened = sealed.ok_or("is damaged").and_then(|sealed| sealed.open(&self.trust, scope));
        opened.inspect_err(|why| self.link.doubt(&format!("a record in the scope `{scope}` {why}"))).ok()
    }

    fn open<T: DeserializeOwned>(&self, scope: &str, name: String) -> Option<(T, String)> {
        let name = Some(name).filter(|name| !lock(&self.missing).contains(name))?;
        self.download(scope, &name).or_else(|| {
            lock(&self.missing).insert(name);
            None
        })
    }

    /// The first format comes first, so that a result which an earlier release has replaced is not used.
    fn open_record(&self, scope: &str, key: &Digest) -> Option<(Record, String)> {
        let in_bulk = || self.open(scope, self.bulk.readable(scope)?.name("records", key));
        self.open(scope, object(scope, "records", key)).or_else(in_bulk)
    }

    /// The record of a key, from any scope that this run reads. Its `scope` is a label; see `Trust::accepts`.
    /// `is_declared` says whether a path is an output of the job that asks.
    pub fn record(&self, key: &Digest, is_declared: impl Fn(&[u8]) -> bool) -> Option<Record> {
        let (scopes, first) = (self.trust.readable(), self.lucky_scope.load(Relaxed));
        let found = (0..scopes.len()).map(|turn| (first + turn) % scopes.len()).find_map(|index| {
            let (record, label) = self.open_record(scopes[index], key)?;
            let is_sound = record.is_sound_for(key) && safe_paths::is_harmless(&record, &is_declared);
            if record.scope != scopes[index] || record.is_committed || !is_sound {
                self.link.doubt("a record does not fit its job");
                return None;
            }
            self.lucky_scope.store(index, Relaxed);
            Some(Record { scope: label, ..record })
        });
        if found.is_none() {
            self.link.check_format();
        }
        found
    }

    /// Downloads these blobs of a record into `cache`. Says whether all arrived intact.
    pub fn fetch(&self, record: &Record, blobs: &[Blob], cache: &Cache) -> bool {
        let (scope, programs) = (Trust::scope_of(&record.scope), record.programs());
        if Set::new(record.blobs()).is_bulky() {
            match self.bulk.fetch(scope, record, &blobs.iter().map(|(digest, _)| *digest).collect(), cache) {
                Some(false) => {}
                arrived => return arrived.is_some(),
            }
        }
        let fetch = |blob: &Blob| {
            let arrived = self.blobs.fetch(scope, *blob, programs.contains(&blob.0), cache);
            if arrived == Some(false) && self.link.is_up() {
                self.link.doubt("a file that a record names is gone or damaged");
            }
            arrived == Some(true)
        };
        in_parallel(blobs, AT_ONCE, fetch)
    }

    pub fn read_sets(&self, declared: &Digest) -> Vec<Vec<Read>> {
        let newest = |scope| {
            let (stored, _): (Vec<Vec<Read>>, _) = self.open(scope, object(scope, "reads", declared))?;
            // However many a remote offers, only as many are tried as are ever kept.
            let mut sets = Vec::new();
            stored.into_iter().rev().for_each(|reads| put_first(&mut sets, reads));
            Some(sets)
        };
        self.trust.readable().into_iter().filter_map(newest).flatten().collect()
    }
}
