//! BLAKE3 digests, and what a path holds in terms of them.

use serde::{Deserialize, Deserializer, Serialize};
use std::fmt;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// The plain hash, as `b3sum` prints it.
    pub fn of(bytes: &[u8]) -> Self {
        blake3::hash(bytes).into()
    }

    pub fn from_hex(hex: impl AsRef<[u8]>) -> Option<Self> {
        blake3::Hash::from_hex(hex).ok().map(Self::from)
    }

    pub fn starts_with(&self, hex: &str) -> bool {
        blake3::Hash::from(self.0).to_hex().starts_with(hex)
    }

    /// Enough of it to tell it from its neighbours.
    pub fn short(&self) -> String {
        self.to_string()[..16].to_owned()
    }
}

impl From<blake3::Hash> for Digest {
    fn from(hash: blake3::Hash) -> Self {
        Self(hash.into())
    }
}

/// Postcard reads bytes one by one, but the eight of a float at once. A run reads four digests for each job.
impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let mut digest = Self::default();
        digest.0.copy_from_slice(<[f64; 4]>::deserialize(source)?.map(f64::to_le_bytes).as_flattened());
        Ok(digest)
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.short())
    }
}

/// What is at a path. The order of the variants is part of the formats on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Content {
    Absent,
    File {
        digest: Digest,
        executable: bool,
    },
    Tree(Digest),
    /// A symbolic link, by the digest of its text.
    Link(Digest),
    /// A pipe, a socket or a device: there is nothing to hash.
    Special,
}

impl Content {
    pub fn digest(&self) -> Option<Digest> {
        match *self {
            Self::File { digest, .. } | Self::Tree(digest) | Self::Link(digest) => Some(digest),
            Self::Absent | Self::Special => None,
        }
    }

    /// The name of the kind in JSON and in lock files.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Absent => "absent",
            Self::File { executable: false, .. } => "file",
            Self::File { executable: true, .. } => "executable",
            Self::Tree(_) => "folder",
            Self::Link(_) => "link",
            Self::Special => "special",
        }
    }

    /// A letter for the kind and the executable bit, then the digest.
    pub fn encoded(&self) -> [u8; 33] {
        let mut bytes = [0; 33];
        bytes[0] = match self {
            Self::Absent => b'-',
            Self::File { executable: false, .. } => b'f',
            Self::File { executable: true, .. } => b'x',
            Self::Tree(_) => b'd',
            Self::Link(_) => b'l',
            Self::Special => b's',
        };
        bytes[1..].copy_from_slice(&self.digest().unwrap_or_default().0);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_is_stored_as_its_bytes_even_if_they_spell_no_number() {
        let signalling_nans = [0x7ff0_0000_0000_0001_u64, 0xfff4_0000_dead_beef, u64::MAX, 1 << 63];
        for bytes in [signalling_nans.map(u64::to_le_bytes).concat(), Digest::of(b"").0.into()] {
            let digest: Digest = postcard::from_bytes(&bytes).unwrap();
            assert_eq!((&digest.0[..], &postcard::to_stdvec(&digest).unwrap()), (&bytes[..], &bytes));
        }
    }
}
