//! Uploading results in the background: first the blobs, then the record that names them.

use super::area::{Area, Set};
use super::queue::{Parcel, Upload};
use super::seal::Sealed;
use super::{Address, Remote, SigningKey, Trust, format::object};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::store::{Read, Record, put_first};
use crate::sync::{Unpoisoned, in_parallel, lock};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const MOST_THREADS: usize = 32;

/// How many files of one result are uploaded side by side.
const AT_ONCE: usize = 8;

/// What became of a result that was offered.
#[derive(Clone, Copy, PartialEq)]
pub enum Offer {
    Uploaded,
    /// The remote had it all.
    Present,
    Withheld,
}

pub(super) fn only_read(address: &Address) -> Error {
    Error::invalid(format!("the remote `{address}` is only read")).hint("pass `--remote-mode read-write`")
}

impl Remote {
    /// Fails if this run may not write at all.
    pub fn check_writable(&self) -> Result<()> {
        let scope = &self.trust.scope;
        if self.is_read_only {
            return Err(only_read(self.address()));
        }
        let signer = self.signer.as_ref().map(SigningKey::public);
        if self.trust.keys.get(scope).is_some_and(|keys| signer.is_none_or(|signer| !keys.contains(&signer))) {
            let error = Error::invalid(format!(
                "records of the scope `{scope}` must be signed, and OX_SIGNING_KEY is not one of its keys"
            ));
            return Err(error.hint("set that variable, or choose another scope with `--trust-scope`"));
        }
        self.link.refusal().cloned().map_or(Ok(()), Err)
    }

    /// Whether a local record is one that this run may share.
    fn may_publish(&self, record: &Record) -> bool {
        !record.is_committed && self.trust.may_publish(&record.scope, self.signer.is_some())
    }

    pub fn upload(self: &Arc<Self>, upload: Upload) {
        if self.is_read_only || !self.may_publish(&upload.record) {
            return;
        }
        if let Err(why) = self.check_writable() {
            return self.link.stop_writing(why);
        }
        self.link.invocation().traffic.waiting.fetch_add(1, Relaxed);
        let (parcel, this) = (Parcel::new(upload), self.clone());
        let mut state = lock(&self.uploads.state);
        state.0.push_back(parcel);
        if state.1 < MOST_THREADS && std::thread::Builder::new().spawn(move || this.work()).is_ok() {
            state.1 += 1;
        } else if state.1 == 0 {
            // No thread can be had, so this one does the work.
            state.1 += 1;
            drop(state);
            self.work();
        }
    }

    fn work(&self) {
        let mut state = lock(&self.uploads.state);
        while let Some(parcel) = state.0.pop_front() {
            drop(state);
            self.publish(parcel);
            self.link.invocation().traffic.waiting.fetch_sub(1, Relaxed);
            state = lock(&self.uploads.state);
        }
        state.1 -= 1;
        self.uploads.is_idle.notify_all();
    }

    /// Waits for the uploads. After an interrupt, those that have not begun are dropped.
    pub fn finish(&self) {
        drop(self.uploads.is_idle.wait_while(lock(&self.uploads.state), |state| state.1 > 0).unpoisoned());
    }

    /// Uploads a result that was made earlier, unless the remote has it. `kept` are those of its blobs that others will
    /// count on: without them, here or there, it is withheld.
    pub fn offer(&self, upload: Upload, kept: &[(Digest, u64)]) -> Offer {
        let (Upload { cache, key, record, reads }, scope) = (&upload, &self.trust.scope);
        if !self.may_publish(record) || self.check_writable().is_err() {
            return Offer::Withheld;
        }
        let is_same =
            |(theirs, label): (Record, String)| self.is_as_good_as_own(&label) && theirs.blobs().eq(record.blobs());
        let (at_hand, absent): (Vec<_>, Vec<_>) = kept.iter().partition(|(digest, _)| cache.has_blob(digest));
        let (area, name) = self.destination(key, record);
        let holds = |blobs: &[_]| match &area {
            Some(area) => self.bulk.holds(area, record, blobs),
            None => in_parallel(blobs, AT_ONCE, |blob| self.blobs.holds(*blob)),
        };
        if !holds(&absent) {
            Offer::Withheld
        } else if self.download(scope, &name).is_some_and(is_same) && holds(&at_hand) {
            self.add_read_set(&record.declared_key(), reads.clone()).map_or(Offer::Withheld, |()| Offer::Present)
        } else {
            self.publish(Parcel::new(upload)).map_or(Offer::Withheld, |()| Offer::Uploaded)
        }
    }

    /// The area for a result, unless it goes by the first format, and the name of its record. A record in the first
    /// format would hide one in the second, so it is replaced where it is.
    fn destination(&self, key: &Digest, record: &Record) -> (Option<Area>, String) {
        let first = object(&self.trust.scope, "records", key);
        let goes_in_bulk = Set::new(record.blobs()).is_bulky() && self.link.has(&first) == Some(false);
        let area = goes_in_bulk.then(|| self.bulk.writable()).flatten();
        let name = area.as_ref().map_or(first, |area| area.name("records", key));
        (area, name)
    }

    fn put_sealed(&self, name: &str, value: &impl serde::Serialize) -> Option<()> {
        let sealed = Sealed::encode(value, name, self.signer.as_ref());
        if sealed.is_none() {
            self.link.invocation().warn(&crate::limits::RECORD.error().within("a result is not uploaded"));
        }
        self.link.put(name, sealed?)
    }

    fn publish(&self, Parcel(Upload { cache, key, record, reads }, blobs): Parcel) -> Option<()> {
        (self.link.is_up() && self.link.refusal().is_none()).then_some(())?;
        let send = |blob: &(Digest, u64)| {
            let once = lock(&self.uploads.sent).entry(blob.0).or_default().clone();
            *once.get_or_init(|| self.blobs.send(*blob, &cache))
        };
        let (area, name) = self.destination(&key, &record);
        match area {
            Some(area) => self.bulk.send(&area, &record, &blobs, &cache)?,
            None => in_parallel(&blobs, AT_ONCE, send).then_some(())?,
        }
        let (scope, declared) = (&self.trust.scope, record.declared_key());
        self.put_sealed(&name, &Record { scope: scope.clone(), ..record })?;
        self.add_read_set(&declared, reads)
    }

    /// Adds a set of reads to those in the remote. Two runs at once may drop each other's set, which costs a miss.
    fn add_read_set(&self, declared: &Digest, reads: Vec<Read>) -> Option<()> {
        if reads.is_empty() {
            return Some(());
        }
        let (scope, name) = (&self.trust.scope, object(&self.trust.scope, "reads", declared));
        let (mut sets, label): (Vec<Vec<Read>>, _) = self.download(scope, &name).unwrap_or_default();
        if sets.first() == Some(&reads) && self.is_as_good_as_own(&label) {
            return Some(());
        }
        put_first(&mut sets, reads);
        self.put_sealed(&name, &sets)
    }

    /// Whether an object needs no new upload. One that another key signed does, so that the other key can be retired.
    fn is_as_good_as_own(&self, label: &str) -> bool {
        self.signer.as_ref().is_none_or(|signer| label == Trust::label(&self.trust.scope, Some(signer.public())))
    }
}
