//! The results that wait to be uploaded.

use crate::key::Digest;
use crate::store::{Cache, Read, Record};
use foldhash::HashMap;
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, OnceLock};

pub struct Upload {
    pub cache: Arc<Cache>,
    pub key: Digest,
    pub record: Record,
    /// What the record has beyond its declared parts.
    pub reads: Vec<Read>,
}

/// An upload, with those of its blobs that the cache had when it was queued. If `gc` removes one of them before it is
/// sent, the record stays here. A result whose bytes were never kept still tells others what its job gives.
pub struct Parcel(pub Upload, pub Vec<(Digest, u64)>);

impl Parcel {
    pub fn new(upload: Upload) -> Self {
        let blobs = upload.record.blobs().filter(|(digest, _)| upload.cache.may_have_blob(digest)).collect();
        Self(upload, blobs)
    }
}

#[derive(Default)]
pub struct Queue {
    /// The uploads that have not begun, and how many threads are at work.
    pub state: Mutex<(VecDeque<Parcel>, usize)>,
    pub is_idle: Condvar,
    /// Whether each blob was sent. Many results may hold one blob, which is then sent once.
    pub sent: Mutex<HashMap<Digest, Arc<OnceLock<bool>>>>,
}
