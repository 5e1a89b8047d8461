//! Byte strings as small integers.

use hashbrown::HashTable;
use std::hash::BuildHasher;

/// An index into an `Interner`. The numbering differs between runs, so keys and records use the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PathId(u32);

impl PathId {
    pub fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Default)]
pub struct Interner {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// Each with half of its hash, so that growing the table reads no string.
    index: HashTable<(PathId, u32)>,
    hasher: foldhash::fast::RandomState,
}

/// The table uses both the lowest and the highest bits.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Interner {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    fn find(&self, text: &[u8]) -> Result<PathId, u32> {
        let hash = self.hasher.hash_one(text) as u32;
        self.index.find(spread(hash), |&(id, known)| known == hash && &self[id] == text).map(|&(id, _)| id).ok_or(hash)
    }

    pub fn get(&self, text: &[u8]) -> Option<PathId> {
        self.find(text).ok()
    }

    pub fn intern(&mut self, text: &[u8]) -> PathId {
        self.find(text).unwrap_or_else(|hash| {
            let id = PathId::new(self.len());
            self.bytes.extend_from_slice(text);
            self.ends.push(self.bytes.len());
            self.index.insert_unique(spread(hash), (id, hash), |&(_, hash)| spread(hash));
            id
        })
    }
}

impl std::ops::Index<PathId> for Interner {
    type Output = [u8];

    fn index(&self, id: PathId) -> &[u8] {
        let start = id.index().checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start..self.ends[id.index()]]
    }
}
