//! The framed encoding: every field is preceded by its length, and every list by its count.
//!
//! No two different sequences of fields give the same bytes, so no two give the same digest.

use super::{Content, Digest};
use blake3::hazmat::{ContextKey, HasherExt, hash_derive_key_context};
use std::sync::LazyLock;

/// What a digest is of. Each has its own derivation context, so digests of different things never meet.
#[derive(Clone, Copy)]
pub enum Purpose {
    Key,
    Tree,
    Listing,
    /// The value of an environment variable.
    Secret,
    /// Anything that only this workspace's state compares. A change in how it is made costs no rerun.
    Check,
    /// A part that is itself a list of fields.
    Layout,
}

static CONTEXTS: LazyLock<[ContextKey; 6]> = LazyLock::new(|| {
    ["ox 1 key", "ox 1 tree", "ox 1 listing", "ox 1 secret", "ox 1 check", "ox 1 layout"].map(hash_derive_key_context)
});

/// Fields are gathered first, since one update is several times as fast as many small ones.
pub struct Frame {
    purpose: Purpose,
    bytes: Vec<u8>,
}

impl Frame {
    pub fn new(purpose: Purpose) -> Self {
        Self { purpose, bytes: Vec::with_capacity(256) }
    }

    /// A count, a length or any other number, as LEB128.
    pub fn number(&mut self, mut number: u64) -> &mut Self {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
        self
    }

    pub fn field(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.number(bytes.as_ref().len() as u64).bytes.extend_from_slice(bytes.as_ref());
        self
    }

    pub fn list(
        &mut self,
        items: impl IntoIterator<Item = impl AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    ) -> &mut Self {
        let items = items.into_iter();
        self.number(items.len() as u64);
        items.fold(self, |frame, item| frame.field(item))
    }

    pub fn content(&mut self, content: &Content) -> &mut Self {
        self.field(content.encoded())
    }

    pub fn finish(&self) -> Digest {
        blake3::Hasher::new_from_context_key(&CONTEXTS[self.purpose as usize]).update(&self.bytes).finalize().into()
    }
}
