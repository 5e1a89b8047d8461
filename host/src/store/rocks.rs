//! The RocksDB that holds a database's rows. Whoever opens or changes it holds the journal's lock.
//!
//! A reader opens all its files at once, so it keeps its view when a writer later replaces them.

use super::disk::{self, is_absent, is_number};
use super::journal::Changes;
use rocksdb::{
    BlockBasedOptions, BottommostLevelCompaction, CompactOptions, DB, DBCompressionType, ErrorKind, LogLevel, Options,
    WriteBatch,
};
use std::ffi::OsStr;
use std::fs;
use std::path::Path;

/// A reader that met damage says so in this file.
const DAMAGED: &str = "damaged";
/// The folder that holds the files of a damaged RocksDB.
pub const SET_ASIDE: &str = "set-aside";

const BATCH_SIZE: usize = 256 << 10;
/// More files than this at level 0 are compacted, since every scan has to merge them all.
const MOST_LAYERS: usize = 6;

pub enum Found {
    Rows(DB),
    Nothing,
    Damage,
}

/// Fails if the machine keeps the files from being read, which says nothing about what they hold.
pub fn open(dir: &Path) -> Result<Found, Box<dyn std::error::Error>> {
    if disk::found(dir.join(DAMAGED).metadata())?.is_some() {
        return Ok(Found::Damage);
    }
    if is_absent(&dir.join("CURRENT")) {
        return Ok(Found::Nothing);
    }
    match DB::open_for_read_only(&options(), dir, false) {
        Ok(db) => Ok(Found::Rows(db)),
        Err(error) if is_machines_fault(&error) => Err(error.into()),
        Err(_) => Ok(Found::Damage),
    }
}

/// Whether RocksDB or this module gives a file such a name.
pub fn is_own(name: &OsStr) -> bool {
    let name = name.to_str().unwrap_or_default();
    let stem = [".sst", ".log", ".dbtmp"].iter().find_map(|suffix| name.strip_suffix(suffix));
    let number =
        ["MANIFEST-", "OPTIONS-", "LOG.old."].iter().find_map(|prefix| stem.unwrap_or(name).strip_prefix(prefix));
    number.or(stem).is_some_and(is_number) || ["CURRENT", "IDENTITY", "LOCK", "LOG", DAMAGED, SET_ASIDE].contains(&name)
}

/// Leaves a mark that makes the next writer set the database aside and start afresh.
pub fn mark_damaged(dir: &Path, cause: &rocksdb::Error) {
    let _ = fs::write(dir.join(DAMAGED), cause.as_ref());
}

pub fn size(db: &DB) -> u64 {
    db.property_int_value("rocksdb.total-sst-files-size").ok().flatten().unwrap_or(0)
}

/// Writes the changes, and waits until they are on the disk. Says why the earlier rows were set aside, if they were.
/// With `compacts`, the room of every deleted row is given back.
pub fn take_in(dir: &Path, changes: &Changes, compacts: bool) -> Result<Option<String>, Box<dyn std::error::Error>> {
    let (db, damage) = open_for_writing(dir)?;
    let mut batch = WriteBatch::default();
    for (key, value) in changes {
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        }
        if batch.size_in_bytes() > BATCH_SIZE {
            db.write_without_wal(std::mem::take(&mut batch))?;
        }
    }
    db.write_without_wal(batch)?;
    db.flush()?;

    let (layers, bottom): (Vec<_>, Vec<_>) = db.live_files()?.into_iter().partition(|file| file.level == 0);
    let bytes = |files: &[rocksdb::LiveFile]| files.iter().map(|file| file.size).sum::<usize>();
    if compacts {
        let mut whole = CompactOptions::default();
        whole.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
        db.compact_range_opt(None::<&[u8]>, None::<&[u8]>, &whole);
    } else if layers.len() > MOST_LAYERS || bytes(&layers) > bytes(&bottom) / 2 {
        db.compact_range(None::<&[u8]>, None::<&[u8]>);
    }
    Ok(damage)
}

fn open_for_writing(dir: &Path) -> Result<(DB, Option<String>), Box<dyn std::error::Error>> {
    let cause = match dir.join(DAMAGED).exists() {
        true => fs::read_to_string(dir.join(DAMAGED)).unwrap_or_default(),
        false => match DB::open(&options(), dir) {
            Ok(db) => return Ok((db, None)),
            Err(error) if is_machines_fault(&error) => return Err(error.into()),
            Err(error) => error.into_string(),
        },
    };
    let aside = dir.join(SET_ASIDE);
    let _ = fs::remove_dir_all(&aside).or_else(|_| fs::remove_file(&aside));
    fs::create_dir(&aside)?;
    for entry in fs::read_dir(dir)? {
        let name = entry?.file_name();
        if is_own(&name) && name != SET_ASIDE {
            fs::rename(dir.join(&name), aside.join(&name))?;
        }
    }
    Ok((DB::open(&options(), dir)?, Some(cause)))
}

/// Tells a fault of the machine, such as a full disk, from damage. RocksDB gives the cause only as text, which is
/// read here and nowhere else.
fn is_machines_fault(error: &rocksdb::Error) -> bool {
    let says = |causes: &[&str]| causes.iter().any(|cause| error.as_ref().contains(cause));
    // RocksDB wraps some errors of the system in one that it calls corruption.
    (error.kind() == ErrorKind::IOError || says(&["IO error"]))
        && !says(&["No such file", "Is a directory", "Not a directory"])
}

/// The block format is pinned, so that builds with an older and a newer RocksDB open each other's files.
fn options() -> Options {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_format_version(5);
    blocks.set_block_size(16 << 10);
    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_compression_type(DBCompressionType::None);
    options.create_if_missing(true);
    options.set_write_buffer_size(128 << 20);
    options.set_arena_block_size(256 << 10);
    options.set_writable_file_max_buffer_size(256 << 10);
    options.set_disable_auto_compactions(true);
    options.set_max_open_files(-1);
    options.set_max_file_opening_threads(1);
    options.set_skip_stats_update_on_db_open(true);
    options.set_stats_dump_period_sec(0);
    options.set_stats_persist_period_sec(0);
    options.set_manifest_preallocation_size(0);
    options.set_log_level(LogLevel::Fatal);
    options.set_keep_log_file_num(1);
    options
}

/// Debian's RocksDB 7.8 lacks this function. The bindings refer to it, but `ox` never makes what it destroys.
// SAFETY: that library defines no symbol of this name, so there is no clash.
#[cfg(system_rocksdb)]
#[unsafe(no_mangle)]
extern "C" fn rocksdb_write_buffer_manager_destroy(_: *mut std::ffi::c_void) {
    std::process::abort();
}
