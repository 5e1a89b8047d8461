//! A job's labelled parts. The key is their digest, and the reason for a miss is their difference.

use super::names;
use super::tag::Tag;
use super::{Content, Digest, Frame, Purpose};
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::fmt;

/// Raising this makes every job run once more.
const KEY_FORMAT: u64 = 1;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Value {
    Text(BString),
    Content(Content),
    /// Something too large or too private to keep.
    Digest(Digest),
}

impl Value {
    pub fn text(text: impl AsRef<[u8]>) -> Self {
        Self::Text(text.as_ref().into())
    }

    pub fn digest(&self) -> Option<Digest> {
        match self {
            Self::Text(_) => None,
            Self::Content(content) => content.digest(),
            Self::Digest(digest) => Some(*digest),
        }
    }

    /// Text, or its digest if it is too long to keep with every record.
    pub fn brief(text: impl AsRef<[u8]>) -> Self {
        if text.as_ref().len() <= 1 << 16 { Self::text(text) } else { Self::Digest(Digest::of(text.as_ref())) }
    }

    /// The value of an environment variable. Unset differs from empty.
    pub fn secret(value: Option<&[u8]>) -> Self {
        value.map_or(Self::Content(Content::Absent), |value| {
            Self::Digest(Frame::new(Purpose::Secret).field(value).finish())
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Part {
    pub tag: Tag,
    pub name: BString,
    pub value: Value,
}

impl Part {
    pub fn new(tag: Tag, name: impl AsRef<[u8]>, value: Value) -> Self {
        Self { tag, name: name.as_ref().into(), value }
    }
}

/// Parts in their one order, without repeats.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parts(Vec<Part>);

impl Parts {
    pub fn new(mut parts: Vec<Part>) -> Self {
        parts.sort();
        parts.dedup();
        Self(parts)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Part> {
        self.0.iter()
    }

    pub fn with(&self, more: impl IntoIterator<Item = Part>) -> Self {
        Self::new(self.0.iter().cloned().chain(more).collect())
    }

    pub fn without(mut self, tags: &[Tag]) -> Self {
        self.0.retain(|part| !tags.contains(&part.tag));
        self
    }

    pub fn key(&self) -> Digest {
        let mut frame = Frame::new(Purpose::Key);
        frame.number(KEY_FORMAT).number(self.0.len() as u64);
        for part in &self.0 {
            frame.field(part.tag.label()).field(&part.name);
            match &part.value {
                Value::Text(text) => frame.field("text").field(text),
                Value::Content(content) => frame.field("content").content(content),
                Value::Digest(digest) => frame.field("digest").field(digest.0),
            };
        }
        frame.finish()
    }

    /// How `self` differs from `old`, in one line.
    pub fn summary_since(&self, old: &Self) -> String {
        match &self.changes_since(old)[..] {
            [] => "made again from the same inputs".into(),
            [only] => only.to_string(),
            [first, others @ ..] => format!("{first}, and {} more", others.len()),
        }
    }

    /// How `self` differs from `old`, the most telling change first.
    pub fn changes_since(&self, old: &Self) -> Vec<Change> {
        let (mut old, mut new) = (old.0.iter().peekable(), self.0.iter().peekable());
        let mut changes = Vec::new();
        loop {
            let order = match (old.peek(), new.peek()) {
                (Some(a), Some(b)) => (a.tag, &a.name).cmp(&(b.tag, &b.name)),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            let (before, after) = (old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge()));
            let Some(part) = after.or(before) else { return changes };
            if before != after {
                let value = |part: Option<&Part>| part.map(|part| part.value.clone());
                changes.push(Change { tag: part.tag, name: part.name.clone(), old: value(before), new: value(after) });
            }
        }
    }
}

/// One part that was added, removed or altered.
#[derive(Clone, Debug)]
pub struct Change {
    pub tag: Tag,
    pub name: BString,
    pub old: Option<Value>,
    pub new: Option<Value>,
}

impl Change {
    pub fn shown_name(&self) -> BString {
        names::shown(self.tag, &self.name)
    }

    /// Whether its one line gives both values. That of code never does.
    pub fn shows_values(&self) -> bool {
        !matches!(self.tag, Tag::Code | Tag::Definition) && self.values().is_some()
    }

    fn values(&self) -> Option<String> {
        let show = |value: &Option<Value>| match value {
            Some(Value::Text(text)) if text.is_empty() => Some("\"\"".to_owned()),
            Some(Value::Text(text)) if text.len() <= 40 && !(self.tag == Tag::Tool && text.contains(&b'\n')) => {
                Some(text.to_string())
            }
            Some(_) => None,
            None => Some("unset".to_owned()),
        };
        Some(format!(" {} → {}", show(&self.old)?, show(&self.new)?))
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, values) = (self.shown_name(), self.values().unwrap_or_default());
        match (self.tag, &self.old, &self.new) {
            (Tag::Input, None, _) => write!(f, "{name} is a new input"),
            (Tag::Input, _, None) => write!(f, "{name} is no longer an input"),
            (Tag::Input | Tag::Discovered, _, Some(Value::Content(Content::Absent))) => write!(f, "{name} is gone"),
            (Tag::Discovered, Some(Value::Content(Content::Absent)), _) => write!(f, "{name} has appeared"),
            (Tag::Input | Tag::Discovered | Tag::Needs, ..) => write!(f, "{name} changed"),
            (Tag::Listing, ..) => write!(f, "the entries of {name} changed"),
            (Tag::Output, None, _) => write!(f, "{name} is a new output"),
            (Tag::Output, ..) => write!(f, "{name} is no longer an output"),
            (Tag::Param, ..) => write!(f, "params changed: {name}{values}"),
            (Tag::Setting, ..) => write!(f, "settings changed: {name}{values}"),
            (Tag::Resource, ..) => write!(f, "resources changed: {name}{values}"),
            (Tag::Wildcard, ..) => write!(f, "wildcards changed: {name}{values}"),
            (Tag::Variable, ..) => write!(f, "{name} changed in the environment"),
            (Tag::Tool, Some(Value::Text(_)), Some(_)) if !values.is_empty() => {
                write!(f, "the tool {name} changed:{values}")
            }
            (Tag::Tool, ..) => write!(f, "the tool {name} changed"),
            (Tag::Definition, ..) => write!(f, "code changed: {name}"),
            (Tag::Code, ..) => write!(f, "{name} changed"),
            (Tag::Layout, ..) => write!(f, "the order or names of its files changed"),
            (Tag::Executor | Tag::Environment | Tag::Option, ..) if values.is_empty() => write!(f, "{name} changed"),
            (Tag::Executor | Tag::Environment | Tag::Option, ..) => write!(f, "{name} changed:{values}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Cuts `bytes` at `cuts` into names and values of parts that stay in the order of their tags.
    fn cut(bytes: &[u8], cuts: &[usize]) -> Parts {
        let mut bounds: Vec<_> = cuts.iter().map(|cut| cut % (bytes.len() + 1)).chain([0, bytes.len()]).collect();
        bounds.sort();
        let pieces: Vec<_> = bounds.windows(2).map(|pair| &bytes[pair[0]..pair[1]]).collect();
        let tags = [Tag::Param, Tag::Param, Tag::Input, Tag::Code];
        Parts::new(
            pieces.chunks(2).zip(tags).map(|(pair, tag)| Part::new(tag, pair[0], Value::text(pair[1]))).collect(),
        )
    }

    /// Bytes that look like lengths and labels are the ones that could confuse a framing.
    fn bytes() -> impl Strategy<Value = Vec<u8>> {
        let piece = prop::sample::select(vec!["\0", "\x01", "\x04text", "\x05param", "a"]);
        prop::collection::vec(piece, 1..12).prop_map(|pieces| pieces.concat().into_bytes())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn moving_bytes_between_fields_changes_the_key(bytes in bytes(), a: [usize; 7], b: [usize; 7]) {
            let (a, b) = (cut(&bytes, &a), cut(&bytes, &b));
            prop_assert_eq!(a == b, a.key() == b.key());
        }

        #[test]
        fn moving_bytes_between_items_or_lists_changes_the_digest(bytes in bytes(), a: [usize; 2], b: [usize; 2]) {
            let lists = |[cut, count]: [usize; 2]| {
                let (left, right) = bytes.split_at(cut % (bytes.len() + 1));
                let mut first = vec![left, right];
                let second = first.split_off(count % 3);
                (Frame::new(Purpose::Key).list(&first).list(&second).finish(), first, second)
            };
            let (a, b) = (lists(a), lists(b));
            prop_assert_eq!(a.0 == b.0, (a.1, a.2) == (b.1, b.2));
        }
    }

    #[test]
    fn the_encoding_is_pinned() {
        let file = Content::File { digest: Digest::of(b"hello\n"), executable: false };
        let parts = Parts::new(vec![
            Part::new(Tag::Code, "command", Value::text("cp a b")),
            Part::new(Tag::Input, "a", Value::Content(file)),
        ]);
        let encoded = [
            b"\x01\x02\x05input\x01a\x07content\x21f",
            &Digest::of(b"hello\n").0[..],
            b"\x04code\x07command\x04text\x06cp a b",
        ];
        assert_eq!(parts.key().0, blake3::derive_key("ox 1 key", &encoded.concat()));
    }

    #[test]
    fn what_a_plugin_adds_is_named_with_its_values() {
        let reason = |tag, name| {
            let [old, new] = ["1", "2"].map(|value| Parts::new(vec![Part::new(tag, name, Value::text(value))]));
            new.changes_since(&old)[0].to_string()
        };
        assert_eq!(reason(Tag::Setting, "query"), "settings changed: query 1 → 2");
        assert_eq!(reason(Tag::Executor, "the executor's version"), "the executor's version changed: 1 → 2");
        assert_eq!(reason(Tag::Environment, "environment.uv"), "environment.uv changed: 1 → 2");
    }

    #[test]
    fn a_reason_is_the_difference_of_two_lists() {
        let parts = |rate, input| {
            let input = Part::new(Tag::Input, input, Value::Content(Content::Special));
            Parts::new(vec![input, Part::new(Tag::Param, "rate", Value::text(rate))])
        };
        let changes = parts("0.005", "b").changes_since(&parts("0.01", "a"));
        let reasons: Vec<_> = changes.iter().map(Change::to_string).collect();
        assert_eq!(reasons, ["params changed: rate 0.01 → 0.005", "a is no longer an input", "b is a new input"]);
    }
}
