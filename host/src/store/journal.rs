//! The latest changes to a database: a file that any process can add to, and that all of them follow.
//!
//! It is a head and then frames. The head is written last, so a frame counts only once it is whole. Changes to the
//! file, and reads of more than its head, happen under its lock.

use super::lock::{Hold, LockFile};
use crate::error::Result;
use crate::key::Digest;
use bstr::BStr;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The byte of the file that a process locks to read or write frames.
const TURN: i64 = 0;

/// Two little-endian numbers: in the head an era and a length, and before each frame its length and its checksum.
const PAIR: u64 = 16;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Head {
    /// The era goes up whenever the journal is emptied, and before its first frame.
    pub era: u64,
    /// The length of all frames, in bytes.
    length: u64,
}

impl Head {
    /// A file that is too short for a head has had no frame yet.
    pub fn of(file: &File) -> io::Result<Self> {
        let mut bytes = [0; PAIR as usize];
        match file.read_exact_at(&mut bytes, 0) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(Self::default()),
            read => read?,
        }
        Ok(match split_pair(&bytes) {
            // No writer leaves a head of zeros. It is read as counting more frames than there are, which means damage.
            Some((0, 0, _)) | None => Self { era: 0, length: u64::MAX },
            Some((era, length, _)) => Self { era, length },
        })
    }

    /// Whether the file begins with a head that fits it, as another program's file hardly does.
    pub fn opens(path: &Path) -> bool {
        let read = || crate::sys::open_without_waiting(path).and_then(|file| Ok((Self::of(&file)?, file.metadata()?)));
        read().is_ok_and(|(head, file)| (1..1 << 32).contains(&head.era) && head.length < file.len())
    }
}

/// Rows to write together.
#[derive(Clone, Default)]
pub struct Batch(Vec<u8>);

impl Batch {
    pub fn put(&mut self, table: u8, key: &[u8], value: &impl serde::Serialize) {
        // Only a sequence of unknown length can fail, and rows have none.
        if let Ok(value) = postcard::to_extend(value, Vec::with_capacity(1024)) {
            self.push(table, key, Some(&value));
        }
    }

    pub fn delete(&mut self, table: u8, key: &[u8]) {
        self.push(table, key, None);
    }

    fn push(&mut self, table: u8, key: &[u8], value: Option<&[u8]>) {
        let key = [&[table], key].concat();
        self.0.reserve(key.len() + value.map_or(0, <[u8]>::len) + 16);
        let _ = postcard::to_io(&(BStr::new(&key), value.map(BStr::new)), &mut self.0);
    }

    pub fn append(&mut self, later: &Self) {
        self.0.extend(&later.0);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// By table and key: a row's value, or none if it was deleted.
pub type Changes = BTreeMap<Box<[u8]>, Option<Box<[u8]>>>;

pub struct Journal {
    pub file: LockFile,
    /// The head, as this process last read or wrote it.
    pub head: Head,
    /// How much of the frames is in `changes`. It is less than the head says if the file is damaged.
    pub length: u64,
    pub changes: Changes,
}

impl Journal {
    pub fn new(file: LockFile) -> Self {
        Self { file, head: Head::default(), length: 0, changes: Changes::new() }
    }

    pub fn lock(&self, hold: Hold) -> Result<()> {
        self.file.wait(TURN, hold)
    }

    pub fn unlock(&self) {
        self.file.release(TURN);
    }

    /// The head as it is now.
    pub fn peek(&self) -> io::Result<Head> {
        Head::of(&self.file.file)
    }

    pub fn is_damaged(&self) -> bool {
        self.length != self.head.length
    }

    /// Takes in the frames up to `head`.
    pub fn follow(&mut self, head: Head) -> io::Result<()> {
        if head.era != self.head.era || head.length < self.length {
            (self.length, self.changes) = (0, Changes::new());
        }
        let present = self.file.file.metadata()?.len().saturating_sub(PAIR);
        let mut bytes = vec![0; head.length.min(present).saturating_sub(self.length) as usize];
        self.file.file.read_exact_at(&mut bytes, PAIR + self.length)?;
        self.head = head;
        let mut rest = &bytes[..];
        while let Some((length, sum, after)) = split_pair(rest)
            && let Some((frame, after)) = after.split_at_checked(length as usize)
            && checksum(frame) == sum
        {
            self.apply(frame);
            rest = after;
        }
        Ok(())
    }

    pub fn append(&mut self, Batch(frame): Batch) -> io::Result<()> {
        if self.head == Head::default() {
            self.empty()?;
        }
        let framed = [&pair(frame.len() as u64, checksum(&frame))[..], &frame].concat();
        self.file.file.write_all_at(&framed, PAIR + self.length)?;
        self.set_head(Head { length: self.length + framed.len() as u64, ..self.head })?;
        self.apply(&frame);
        Ok(())
    }

    /// Drops all frames and begins a new era. The caller has saved their changes elsewhere.
    pub fn empty(&mut self) -> io::Result<()> {
        self.set_head(Head { era: self.head.era.wrapping_add(1), length: 0 })?;
        (self.length, self.changes) = (0, Changes::new());
        self.file.file.set_len(PAIR)
    }

    fn set_head(&mut self, head: Head) -> io::Result<()> {
        self.file.file.write_all_at(&pair(head.era, head.length), 0)?;
        self.head = head;
        Ok(())
    }

    fn apply(&mut self, mut frame: &[u8]) {
        self.length += PAIR + frame.len() as u64;
        while let Ok(((key, value), rest)) = postcard::take_from_bytes::<(&[u8], Option<&[u8]>)>(frame) {
            self.changes.insert(key.into(), value.map(Box::from));
            frame = rest;
        }
    }
}

fn checksum(frame: &[u8]) -> u64 {
    split_pair(&Digest::of(frame).0).map_or(0, |(first, ..)| first)
}

fn pair(first: u64, second: u64) -> [u8; PAIR as usize] {
    (u128::from(second) << 64 | u128::from(first)).to_le_bytes()
}

fn split_pair(bytes: &[u8]) -> Option<(u64, u64, &[u8])> {
    let (first, rest) = bytes.split_first_chunk()?;
    let (second, rest) = rest.split_first_chunk()?;
    Some((u64::from_le_bytes(*first), u64::from_le_bytes(*second), rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(folder: &tempfile::TempDir) -> Journal {
        let workspace = crate::workspace::Workspace::open(folder.path()).unwrap();
        let mut journal = Journal::new(LockFile::open(&workspace, &folder.path().join("journal")).unwrap());
        journal.follow(journal.peek().unwrap()).unwrap();
        journal
    }

    fn add(journal: &mut Journal, key: &[u8]) {
        let mut batch = Batch::default();
        batch.put(b't', key, &7u8);
        journal.append(batch).unwrap();
    }

    fn keys(journal: &Journal) -> Vec<&[u8]> {
        journal.changes.keys().map(|key| &key[1..]).collect()
    }

    #[test]
    fn a_frame_that_the_head_does_not_count_is_written_over() {
        let folder = tempfile::tempdir().unwrap();
        let mut killed = open(&folder);
        add(&mut killed, b"a");
        let head = killed.head;
        add(&mut killed, b"never counted");
        killed.set_head(head).unwrap();

        add(&mut open(&folder), b"b");
        let reader = open(&folder);
        assert_eq!((keys(&reader), reader.is_damaged()), (vec![&b"a"[..], b"b"], false));
    }

    #[test]
    fn damage_anywhere_leaves_the_frames_before_it() {
        let folder = tempfile::tempdir().unwrap();
        let mut journal = open(&folder);
        add(&mut journal, b"a");
        let second = (PAIR + journal.length) as usize;
        add(&mut journal, b"b");
        let whole = std::fs::read(folder.path().join("journal")).unwrap();
        for at in second..whole.len() {
            let mut flipped = whole.clone();
            flipped[at] ^= 0x80;
            for damaged in [&flipped[..], &whole[..at]] {
                std::fs::write(folder.path().join("journal"), damaged).unwrap();
                let reader = open(&folder);
                assert_eq!((keys(&reader), reader.is_damaged()), (vec![&b"a"[..]], true));
            }
        }
    }
}
