//! One table of a database, read in bulk. Its rows lie packed in memory, and are decoded on use.

use super::db::Rows;
use super::row;
use hashbrown::HashTable;
use serde::de::{Deserialize, DeserializeOwned};
use std::hash::BuildHasher;

/// Rows are packed in chunks of this size, since one growing buffer would be copied again and again.
const CHUNK: usize = 60 << 10;

#[derive(Default)]
pub struct Table {
    chunks: Vec<Vec<u8>>,
    index: HashTable<Slice>,
    hasher: foldhash::fast::RandomState,
}

/// Where a row is. Its value follows its key.
#[derive(Clone, Copy)]
struct Slice {
    chunk: u32,
    start: u32,
    key: u32,
    value: u32,
}

impl Table {
    pub fn read(rows: &Rows, table: u8) -> Result<Self, rocksdb::Error> {
        let (mut this, mut slices, mut chunk) = (Self::default(), Vec::new(), Vec::new());
        rows.scan(table, b"", |key, value| {
            if chunk.capacity() - chunk.len() < key.len() + value.len() {
                this.chunks.push(std::mem::replace(&mut chunk, Vec::with_capacity(CHUNK.max(key.len() + value.len()))));
            }
            let [number, start, key_length, value_length] =
                [this.chunks.len(), chunk.len(), key.len(), value.len()].map(|number| number as u32);
            slices.push(Slice { chunk: number, start, key: key_length, value: value_length });
            chunk.extend_from_slice(key);
            chunk.extend_from_slice(value);
        })?;
        this.chunks.push(chunk);
        let mut index = HashTable::with_capacity(slices.len());
        let hash = |slice: &Slice| this.hasher.hash_one(this.row(slice).0);
        slices.into_iter().for_each(|slice| _ = index.insert_unique(hash(&slice), slice, hash));
        Ok(Self { index, ..this })
    }

    fn row(&self, slice: &Slice) -> (&[u8], &[u8]) {
        let (key, rest) = self.chunks[slice.chunk as usize][slice.start as usize..].split_at(slice.key as usize);
        (key, &rest[..slice.value as usize])
    }

    pub fn get<'t, T: Deserialize<'t>>(&'t self, key: &[u8]) -> Option<T> {
        let slice = self.index.find(self.hasher.hash_one(key), |slice| self.row(slice).0 == key)?;
        row::decode(self.row(slice).1)
    }

    /// Each key with its encoded value, in no order.
    pub fn rows(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.index.iter().map(|slice| self.row(slice))
    }

    pub fn values<T: DeserializeOwned>(&self) -> impl Iterator<Item = T> {
        self.rows().filter_map(|(_, value)| row::decode(value))
    }
}
