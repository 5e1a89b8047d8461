//! What a client asks about the cache as a whole: its calls, their differences, its size, and shrinking it.

use super::calls::{CallStore, value_of};
use super::request::WirePart;
use crate::error::Result;
use crate::key::{Digest, Parts};
use crate::project::Stored;
use crate::store::{Calls, FailedCall, Limits, Record};
use crate::workflow::units;
use serde_json::{Value, json};
use std::cmp::Reverse;
use std::time::Duration;

/// A result is read again once it is known to be among the latest.
enum Listed {
    Result(Digest),
    Failure(FailedCall),
}

fn parts_json(parts: &Parts) -> Value {
    json!(Vec::from_iter(parts.iter().map(WirePart::of)))
}

pub fn list(
    calls: &CallStore,
    name: Option<&str>,
    prefix: Option<&str>,
    has_failed: Option<bool>,
    limit: usize,
) -> Result<Value> {
    let (cache, is_wanted) = (&calls.store.cache, |own: &str| name.is_none_or(|name| name == own));
    let pick = |key, record: Record| Some((record.call.filter(|_| is_wanted(&record.job))?.time, Listed::Result(key)));
    let mut found = match prefix {
        _ if has_failed == Some(true) => Vec::new(),
        Some(prefix) => cache.find_keys(prefix).into_iter().filter_map(|key| pick(key, cache.record(&key)?)).collect(),
        None => cache.pick_records(pick),
    };
    if has_failed != Some(false) {
        let has_prefix = |failure: &FailedCall| prefix.is_none_or(|prefix| failure.parts.key().starts_with(prefix));
        let failures = Calls(cache).failures().into_iter().filter(|it| is_wanted(&it.name) && has_prefix(it));
        found.extend(failures.map(|failure| (failure.time, Listed::Failure(failure))));
    }
    cache.check_index()?;
    found.sort_by_key(|(time, _)| Reverse(*time));
    let entry = |(_, listed)| match listed {
        Listed::Result(key) => result_json(calls, &Stored { key, record: cache.record(&key)? }),
        Listed::Failure(failure) => Some(failure_json(calls, &failure)),
    };
    Ok(found.into_iter().filter_map(entry).take(limit).collect())
}

fn result_json(calls: &CallStore, result @ Stored { key, record }: &Stored) -> Option<Value> {
    let (call, (hash, size)) = (record.call.as_ref()?, value_of(record)?);
    Some(json!({
        "key": key.to_string(), "name": record.job, "parts": parts_json(&record.parts), "source": call.source,
        "parent": record.parent.map(|key| key.to_string()), "time": call.time, "duration_ms": record.duration_ms,
        "why": calls.why(result), "hash": hash.to_string(), "size": size, "scope": record.scope,
        "is_trusted": calls.store.trust.accepts(&record.scope),
    }))
}

fn failure_json(calls: &CallStore, failure: &FailedCall) -> Value {
    let parent = failure.parent.and_then(|key| calls.store.cache.record(&key));
    let why = parent.map_or("it had no result".into(), |parent| failure.parts.summary_since(&parent.parts));
    json!({
        "key": failure.parts.key().to_string(), "name": failure.name, "parts": parts_json(&failure.parts),
        "source": failure.source, "parent": failure.parent.map(|key| key.to_string()), "time": failure.time,
        "duration_ms": failure.duration_ms, "why": why, "error": failure.error,
    })
}

pub fn compare(old: &Parts, new: &Parts) -> Value {
    let changes = Vec::from_iter(new.changes_since(old).iter().map(ToString::to_string));
    json!({ "changes": changes, "why": new.summary_since(old) })
}

pub fn stats(calls: &CallStore) -> Result<Value> {
    let cache = &calls.store.cache;
    let (measure, results) = (cache.measure()?, cache.find_keys("").len());
    cache.check_index()?;
    let max_size = calls.project.stores.max_size(cache);
    Ok(json!({ "results": results, "size": measure.size, "disk_size": measure.disk_size, "max_size": max_size }))
}

pub fn measures(size: Option<&str>, age: Option<&str>) -> Result<Value> {
    let age = age.map(|age| units::duration(age, "d")).transpose()?;
    Ok(json!([size.map(units::size).transpose()?, age.map(|age| age.as_secs_f64())]))
}

pub fn gc(calls: &CallStore, max_size: Option<u64>, older_than: Option<f64>, dry_run: bool) -> Result<Value> {
    let (project, cache) = (calls.project, &calls.store.cache);
    let limits = Limits {
        max_size: max_size.or_else(|| project.stores.max_size(cache)),
        max_age: older_than.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
        current: project.state.snapshot()?.keys().collect(),
        dry_run,
        ..Limits::default()
    };
    // Uploads need their blobs, and the order of evictions needs the times of use.
    project.stores.remotes.iter().for_each(|remote| remote.finish());
    cache.save_uses();
    let done = cache.collect(&limits)?;
    Ok(json!({ "evicted": done.evicted.len(), "size_before": done.size_before, "size_after": done.size_after }))
}
