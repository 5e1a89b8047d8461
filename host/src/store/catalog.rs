//! Searches of a cache for the commands that inspect it: by the start of a key, by content, and among evicted results.

use super::Record;
use super::cache::{Cache, EVICTED, RECORDS};
use super::db::{Batch, Rows};
use super::disk::now;
use super::eviction::row_size;
use crate::key::Digest;
use bstr::BString;
use serde::{Deserialize, Serialize};

/// How many evicted results a cache can still name, and how many outputs of each.
const MOST_REMEMBERED: usize = 2_000;
const MOST_OUTPUTS: usize = 100;

/// What is remembered of an evicted result.
#[derive(Serialize, Deserialize)]
pub struct Gone {
    /// When it was evicted, in seconds since 1970.
    pub time: u64,
    pub job: String,
    pub outputs: Vec<(BString, Option<Digest>)>,
}

impl Cache {
    /// The keys of the records that start with these hexadecimal digits.
    pub fn find_keys(&self, prefix: &str) -> Vec<Digest> {
        let whole_bytes = Digest::from_hex(format!("{prefix:0<64}")).unwrap_or_default();
        self.read(|rows| {
            let mut keys = Vec::new();
            let start = &whole_bytes.0[..(prefix.len() / 2).min(32)];
            rows.scan(RECORDS, start, |key, _| keys.extend(key.try_into().map(Digest)))?;
            keys.retain(|key| key.starts_with(prefix));
            Ok(keys)
        })
    }

    /// Reads every record, and collects the values that `pick` gives for them.
    pub fn pick_records<T>(&self, pick: impl Fn(Digest, Record) -> Option<T>) -> Vec<T> {
        self.read(|rows| rows.pick(RECORDS, |key, record| pick(Digest(key.try_into().ok()?), record)))
    }

    /// The results that were evicted last.
    pub fn gone(&self) -> Vec<(Digest, Gone)> {
        self.read(|rows| evicted(&rows))
    }
}

fn evicted(rows: &Rows) -> Result<Vec<(Digest, Gone)>, rocksdb::Error> {
    rows.pick(EVICTED, |key, gone| Some((Digest(key.try_into().ok()?), gone)))
}

/// Notes the last of these records as evicted. The newest notes stay, as far as they fit in `room` bytes.
pub(super) fn remember_evicted(
    rows: &Rows,
    batch: &mut Batch,
    keys: &[Digest],
    room: u64,
) -> Result<(), rocksdb::Error> {
    let (mut count, mut size) = (0, 0);
    let mut fits = |gone: &Gone| {
        let length = postcard::to_stdvec(gone).map_or(0, |bytes| bytes.len());
        (count, size) = (count + 1, size + row_size(size_of::<Digest>(), length));
        count <= MOST_REMEMBERED && size <= room
    };
    let mut newer = Vec::new();
    for key in keys.iter().rev() {
        let Some(record) = rows.get::<Record>(RECORDS, &key.0)? else { continue };
        let outputs =
            record.all_outputs().take(MOST_OUTPUTS).map(|output| (output.path.clone(), output.content().digest()));
        let gone = Gone { time: now().as_secs(), outputs: outputs.collect(), job: record.job };
        if !fits(&gone) {
            break;
        }
        newer.push((key, gone));
    }
    let mut older = evicted(rows)?;
    older.sort_by_key(|(key, gone)| (std::cmp::Reverse(gone.time), *key));
    older.iter().filter(|(_, gone)| !fits(gone)).for_each(|(key, _)| batch.delete(EVICTED, &key.0));
    newer.iter().for_each(|(key, gone)| batch.put(EVICTED, &key.0, gone));
    Ok(())
}
