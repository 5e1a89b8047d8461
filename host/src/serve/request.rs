//! What a client may ask.

use crate::error::{Error, Result};
use crate::key::{Digest, Part, Parts, Tag, Value};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The client and the server must have the same. No request is kept from one version to the next.
pub const VERSION: u32 = 1;

/// The first message. What it leaves out comes from the workflow and the variables, as for a command.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub version: u32,
    pub dir: Option<HexPath>,
    pub remote: Option<String>,
    pub remote_mode: Option<String>,
    pub trust_scope: Option<String>,
    pub trusted_scopes: Option<Vec<String>>,
    pub trusted_keys: BTreeMap<String, Vec<String>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Looks up calls, each of which has the shared parts and its own. With `with_values`, small values come along.
    Find {
        shared: Vec<WirePart>,
        calls: Vec<Vec<WirePart>>,
        with_values: bool,
    },
    /// Gives a result's value as the payload, or the file that holds it, or nothing if it is lost.
    Load {
        key: Hex,
        hash: Hex,
    },
    /// Makes the cache ready for a call that is about to be computed.
    Prepare {},
    /// Stores a value: the payload, or else the file. Unless it `is_reusable`, no `Find` finds it.
    Save {
        call: Ended,
        notes: String,
        file: Option<HexPath>,
        is_reusable: bool,
    },
    Fail {
        call: Ended,
        error: String,
    },
    /// Gives the digests of files and folders.
    Hash {
        paths: Vec<HexPath>,
    },
    /// Lists calls, the latest first: those of a function, or whose keys start so, or all.
    List {
        name: Option<String>,
        prefix: Option<String>,
        has_failed: Option<bool>,
        limit: usize,
    },
    Stats {},
    /// Reads a size and a length of time as the command line does. Gives bytes and seconds.
    Measures {
        size: Option<String>,
        age: Option<String>,
    },
    Gc {
        max_size: Option<u64>,
        older_than: Option<f64>,
        dry_run: bool,
    },
    /// Tells the `format` that the workflow gives an output.
    Format {
        path: HexPath,
    },
    // These three serve a client that has a store of its own. They store nothing.
    Key {
        parts: Vec<WirePart>,
    },
    Digest {
        file: Option<HexPath>,
    },
    Compare {
        old: Vec<WirePart>,
        new: Vec<WirePart>,
    },
    Close {},
}

/// A call that has returned or failed.
#[derive(Deserialize)]
pub struct Ended {
    pub name: String,
    pub parts: Vec<WirePart>,
    pub source: String,
    pub duration_ms: u64,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Hex(pub Digest);

impl TryFrom<String> for Hex {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Digest::from_hex(text).map(Self).ok_or("expected a digest")
    }
}

/// A path in hexadecimal, since it need not be UTF-8.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HexPath(pub BString);

impl TryFrom<String> for HexPath {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::decode(text).map(|bytes| Self(bytes.into()))
    }
}

impl From<HexPath> for String {
    fn from(path: HexPath) -> Self {
        hex::encode(path.0)
    }
}

/// A tag's label, a name and a text. The text of a definition is a digest.
#[derive(Serialize, Deserialize)]
pub struct WirePart(String, String, String);

impl WirePart {
    pub fn of(part: &Part) -> Self {
        let text = match &part.value {
            Value::Text(text) => text.to_str_lossy().into_owned(),
            other => other.digest().unwrap_or_default().to_string(),
        };
        Self(part.tag.label().into(), part.name.to_string(), text)
    }

    fn read(&self) -> Result<Part> {
        let Self(label, name, text) = self;
        let tags = [Tag::Param, Tag::Definition, Tag::Executor, Tag::Environment, Tag::Option, Tag::Code];
        let tag = tags.into_iter().find(|tag| tag.label() == label);
        let tag = tag.ok_or_else(|| Error::unknown("kind of part", label, tags.map(Tag::label)))?;
        let digest = (tag == Tag::Definition).then(|| Digest::from_hex(text)).flatten();
        Ok(Part::new(tag, name, digest.map_or_else(|| Value::text(text), Value::Digest)))
    }
}

pub fn parts<'a>(parts: impl IntoIterator<Item = &'a WirePart>) -> Result<Parts> {
    parts.into_iter().map(WirePart::read).collect::<Result<_>>().map(Parts::new)
}
