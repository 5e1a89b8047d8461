//! Looking up and storing the results of function calls. They are ordinary records, under the store's trust rules.

use super::request::{self, Ended, HexPath, WirePart};
use super::wire::{LARGEST_INLINE, Reply};
use crate::engine::ResultStore;
use crate::error::{Context, Result};
use crate::key::{Digest, Part, Parts, Tag, Value};
use crate::project::{Project, Stored};
use crate::store::{Call, Calls, Ending, Entry, FailedCall, Node, Output, Record, Step, now};
use crate::sync::in_parallel;
use crate::workspace::{Stat, path};
use serde_json::{Value as Json, json};
use std::io::Read;
use std::sync::OnceLock;

/// The path of a call's one output.
const VALUE: &str = "value";

/// The part that holds the digest of a result that must not be reused. No look-up can know that beforehand.
const UNCACHED: &str = "the value of an uncached call";

pub struct CallStore<'a> {
    pub project: &'a Project,
    pub store: &'a ResultStore,
    pub salt: Option<&'a str>,
}

/// The digest and the size of a call's value.
pub fn value_of(record: &Record) -> Option<(Digest, u64)> {
    record.call.as_ref().and(record.outputs.first()?.blobs().next())
}

/// The digest of a file, or else of the payload.
pub fn digest(project: &Project, file: Option<&HexPath>, payload: &[u8]) -> Result<Digest> {
    let Some(HexPath(file)) = file else { return Ok(Digest::of(payload)) };
    Ok(project.workspace.hash_file(file, &project.workspace.stat(file)?)?.0)
}

fn step(name: &str, parts: &Parts, outcome: Ending, duration_ms: u64, why: String) -> Step {
    let short = |part: &Part| match &part.value {
        Value::Text(text) if text.len() <= 40 => format!("{}={text}", part.name),
        _ => format!("{}=…", part.name),
    };
    let arguments = Vec::from_iter(parts.iter().filter(|part| part.tag == Tag::Param).take(10).map(short));
    let (job_id, duration_us) = (format!("{name}({})", arguments.join(", ")), duration_ms.saturating_mul(1000));
    Step { job_id, rule: name.into(), outcome, start_us: 0, duration_us, why, error: None }
}

impl CallStore<'_> {
    /// The client's parts, and those that the workflow adds.
    pub fn parts<'p>(&self, parts: impl IntoIterator<Item = &'p WirePart>) -> Result<Parts> {
        let parts = request::parts(parts)?;
        Ok(self.salt.map(|salt| parts.with([Part::new(Tag::Option, "salt", Value::text(salt))])).unwrap_or(parts))
    }

    /// Why a result was computed, as far as its record tells.
    pub fn why(&self, result: &Stored) -> String {
        let is_uncached = result.record.parts.iter().any(|part| part.tag == Tag::Option && part.name == UNCACHED);
        if is_uncached { "it is not cached".into() } else { self.project.why(result) }
    }

    fn look_up(&self, key: &Digest) -> Option<Record> {
        self.store.look_up(key, |file| file == VALUE.as_bytes(), || true)
    }

    /// A small blob's bytes, if it is at hand and intact.
    fn read_small(&self, digest: &Digest) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(4096);
        self.store.cache.open_blob(digest)?.take(LARGEST_INLINE + 1).read_to_end(&mut bytes).ok()?;
        (bytes.len() as u64 <= LARGEST_INLINE && Digest::of(&bytes) == *digest).then_some(bytes)
    }

    /// Gives each call's key, with its result if there is one, and a step for each hit.
    pub fn find(&self, shared: &[WirePart], calls: &[Vec<WirePart>], with_values: bool) -> Result<(Reply, Vec<Step>)> {
        let slot = |own| Ok((self.parts(shared.iter().chain(own))?.key(), OnceLock::new()));
        let slots: Vec<_> = calls.iter().map(slot).collect::<Result<_>>()?;
        in_parallel(&slots, self.project.stores.lookups_at_once(), |(key, slot)| {
            let is_whole =
                |record: &Record| value_of(record).is_some_and(|blob| self.store.may_have_blob(record, &blob.0));
            slot.set(self.look_up(key).filter(is_whole)).is_ok()
        });
        let (mut answers, mut payload, mut hits) = (Vec::new(), Vec::new(), Vec::new());
        for (key, slot) in slots {
            let record = slot.into_inner().flatten();
            let Some((record, (hash, size))) = record.as_ref().zip(record.as_ref().and_then(value_of)) else {
                answers.push(json!([key.to_string()]));
                continue;
            };
            self.store.cache.note_use(&key);
            Calls(&self.store.cache).note_latest(&key, record);
            hits.push(step(&record.job, &record.parts, Ending::Restored, record.duration_ms, "cached".into()));
            let value = (with_values && size <= LARGEST_INLINE).then(|| self.read_small(&hash)).flatten();
            let (notes, sent) = (record.call.as_ref().map(|call| &call.notes), value.as_ref().map(Vec::len));
            answers.push(json!([key.to_string(), hash.to_string(), size, notes, sent]));
            payload.extend(value.into_iter().flatten());
        }
        Ok((Reply(answers.into(), payload), hits))
    }

    pub fn load(&self, key: &Digest, hash: &Digest) -> Result<Reply> {
        let cache = &self.store.cache;
        let at_hand = || match self.read_small(hash) {
            Some(bytes) => Some(Reply(true.into(), bytes)),
            None => cache.is_intact(hash).then(|| json!(HexPath(path::bytes(&cache.blob(hash)).into())).into()),
        };
        let found = match at_hand() {
            Some(found) => Some(found),
            None => {
                cache.discard(hash)?;
                let record = self.look_up(key).filter(|record| value_of(record).is_some_and(|blob| blob.0 == *hash));
                record.filter(|record| self.store.fetch(record, record.blobs())).and_then(|_| at_hand())
            }
        };
        Ok(found.inspect(|_| cache.note_use(key)).unwrap_or(Json::Null.into()))
    }

    /// Tells where calls are locked, and where a large value may be written. Neither is given if the cache is read-only.
    pub fn prepare(&self) -> Result<Json> {
        let calls = Calls(&self.store.cache);
        let paths =
            calls.prepare().map(|folder| [calls.lock_path(), folder].map(|at| HexPath(path::bytes(&at).into())));
        Ok(json!(paths.inspect_err(|error| self.project.invocation.warn(error)).ok()))
    }

    fn put(&self, file: Option<&HexPath>, payload: &[u8]) -> Result<(Digest, u64)> {
        let cache = &self.store.cache;
        let put = || match file {
            None => Ok((cache.put_bytes(payload), payload.len() as u64)),
            Some(HexPath(file)) => {
                let read =
                    |source| Stat::of_file(&source).and_then(|stat| Ok((cache.put(&source, &stat)?, stat.stamp.size)));
                self.project.workspace.open_file(file).and_then(read).context(|| format!("cannot read `{file}`"))
            }
        };
        let (digest, size) = put()?;
        // A blob that was there already has stayed, and may be damaged.
        if cache.has_blob(&digest) && !cache.is_intact(&digest) {
            cache.discard(&digest)?;
            return put();
        }
        Ok((digest, size))
    }

    pub fn save(
        &self,
        call: Ended,
        notes: String,
        (file, payload): (Option<&HexPath>, &[u8]),
        is_reusable: bool,
    ) -> Result<(Json, Step)> {
        let (cache, calls, time) = (&self.store.cache, Calls(&self.store.cache), now());
        let (digest, size) = self.put(file, payload)?;
        let uncached = (!is_reusable).then(|| Part::new(Tag::Option, UNCACHED, Value::Digest(digest)));
        let parts = self.parts(&call.parts)?.with(uncached);
        cache.save_uses();
        let (key, predecessor) = (parts.key(), calls.predecessor(&call.name, &parts));
        let earlier = cache.record(&key);
        let entry = Entry { path: ".".into(), node: Node::File { digest, size, executable: false }, withheld: 0 };
        let record = Record {
            job: call.name,
            parts,
            outputs: vec![Output { path: VALUE.into(), entries: vec![entry] }],
            written: Vec::new(),
            replay: None,
            duration_ms: call.duration_ms,
            max_rss: None,
            created: time.as_secs(),
            parent: predecessor.filter(|other| *other != key).or(earlier.as_ref().and_then(|earlier| earlier.parent)),
            is_committed: false,
            scope: self.store.trust.scope.clone(),
            call: Some(Call { time: time.as_micros() as u64, source: call.source, notes }),
        };
        let result = Stored { key, record };
        let why = match earlier {
            _ if !is_reusable => self.why(&result),
            Some(earlier) if !self.store.trust.accepts(&earlier.scope) => {
                "its result is from a scope that is not trusted".into()
            }
            Some(_) => "its result was lost or damaged".into(),
            None if calls.was_evicted(&key) => "its result was evicted".into(),
            None => self.why(&result),
        };
        let (record, is_kept) = (&result.record, cache.has_blob(&digest));
        match (is_kept, is_reusable) {
            (true, true) => self.store.add((&key, record), (&key, &[]), record.blobs()),
            (true, false) => cache.add(&key, record, &key, &[]),
            (false, _) => {}
        }
        calls.note_latest(&key, record);
        cache.save_uses();
        let saved =
            json!({ "key": key.to_string(), "hash": digest.to_string(), "size": size, "why": why, "is_kept": is_kept });
        Ok((saved, step(&record.job, &record.parts, Ending::Ran, record.duration_ms, why)))
    }

    pub fn fail(&self, call: Ended, error: String) -> Result<Step> {
        let (Ended { name, source, duration_ms, .. }, parts) = (&call, self.parts(&call.parts)?);
        let (calls, step) = (Calls(&self.store.cache), step(name, &parts, Ending::Failed, *duration_ms, String::new()));
        self.store.cache.save_uses();
        let failure = FailedCall {
            name: name.clone(),
            parent: calls.predecessor(name, &parts),
            parts,
            time: now().as_micros() as u64,
            duration_ms: *duration_ms,
            source: source.clone(),
            error,
        };
        calls.add_failure(&failure);
        Ok(Step { error: failure.error.lines().next().map(Into::into), ..step })
    }
}
