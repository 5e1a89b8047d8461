//! A set of blobs, sorted by how each travels. Writers and readers work that out alike, from the sizes alone.

use crate::key::Digest;

/// A digest, and the size of what it stands for.
pub type Blob = (Digest, u64);

/// A blob below this size goes into a pack.
const PACKED: u64 = 256 << 10;

/// A blob above this size is cut into chunks.
pub(super) const CUT: u64 = 2 << 20;

/// With fewer small blobs than this, packing saves next to no requests.
const FEWEST_PACKED: usize = 8;

/// Its order is that in which the blobs were given, and each is in it once.
#[derive(Default)]
pub struct Set {
    pub(super) packed: Vec<Blob>,
    /// Each of these is one chunk, or a list of chunks.
    pub(super) apart: Vec<Blob>,
    /// No remote holds the blob without bytes.
    pub(super) has_empty: bool,
}

impl Set {
    pub fn new(blobs: impl IntoIterator<Item = Blob>) -> Self {
        let (mut this, mut seen) = (Self::default(), foldhash::HashSet::default());
        for blob in blobs.into_iter().filter(|(digest, _)| seen.insert(*digest)) {
            match blob.1 {
                0 => this.has_empty = true,
                1..PACKED => this.packed.push(blob),
                _ => this.apart.push(blob),
            }
        }
        if this.packed.len() < FEWEST_PACKED {
            this.apart.append(&mut this.packed);
        }
        this
    }

    /// Whether any of it is packed or cut. Otherwise an area has nothing over the first format.
    pub fn is_bulky(&self) -> bool {
        !self.packed.is_empty() || self.apart.iter().any(|(_, size)| *size > CUT)
    }
}

/// The name of a list of blobs.
pub(super) fn name_of<'a>(blobs: impl IntoIterator<Item = &'a Blob>) -> Digest {
    let mut hasher = blake3::Hasher::new_derive_key("ox 2 blobs");
    blobs.into_iter().for_each(|(digest, _)| _ = hasher.update(&digest.0));
    hasher.finalize().into()
}
