//! Results, their parts and their differences, in words and in JSON. Of a variable, only the name is ever given.

use crate::key::{Change, Content, Tag, Value};
use crate::project::Stored;
use crate::store::Output;
use bstr::ByteSlice;
use serde_json::{Value as Json, json};
use std::time::Duration;

pub fn content(content: Content) -> String {
    match content {
        Content::File { digest, executable: false } => digest.short(),
        other => other.digest().map_or(other.kind().into(), |digest| format!("{} ({})", digest.short(), other.kind())),
    }
}

pub fn value(tag: Tag, value: &Value) -> String {
    match value {
        Value::Digest(_) if tag == Tag::Variable => "set".into(),
        _ if tag == Tag::Variable => "unset".into(),
        Value::Text(text) => text.to_string(),
        Value::Content(held) => content(*held),
        Value::Digest(digest) => digest.short(),
    }
}

pub fn value_json(tag: Tag, value: &Value) -> Json {
    match value {
        _ if tag == Tag::Variable => json!({ "is_set": matches!(value, Value::Digest(_)) }),
        Value::Text(text) => json!({ "text": text.to_str_lossy() }),
        Value::Content(content) => content_json(*content),
        Value::Digest(digest) => json!({ "digest": digest.to_string() }),
    }
}

pub fn content_json(content: Content) -> Json {
    json!({ "type": content.kind(), "digest": content.digest().map(|digest| digest.to_string()) })
}

pub fn output_size(output: &Output) -> u64 {
    output.blobs().map(|(_, size)| size).sum()
}

/// All but its parts.
pub fn result_json(Stored { key, record }: &Stored) -> Json {
    let output = |output: &Output| {
        let mut fields = content_json(output.content());
        (fields["path"], fields["size"]) = (output.path.to_string().into(), output_size(output).into());
        fields
    };
    json!({
        "key": key.to_string(), "job_id": record.job, "parent": record.parent.map(|key| key.to_string()),
        "created": record.created, "duration_ms": record.duration_ms, "max_rss": record.max_rss,
        "committed": record.is_committed, "scope": record.scope,
        "outputs": Vec::from_iter(record.all_outputs().map(output)),
    })
}

pub fn change_json(change: &Change) -> Json {
    let [old, new] = [&change.old, &change.new].map(|side| side.as_ref().map(|value| value_json(change.tag, value)));
    let (kind, name) = (change.tag.label(), change.name.to_str_lossy());
    json!({ "kind": kind, "name": name, "why": change.to_string(), "old": old, "new": new })
}

/// A change in one line, and below it a diff of any text that is too long for that.
pub fn change(change: &Change) -> Vec<String> {
    let diff = match (&change.old, &change.new) {
        (Some(Value::Text(old)), Some(Value::Text(new))) if !change.shows_values() => {
            text_diff(&old.to_str_lossy(), &new.to_str_lossy(), false)
        }
        _ => Vec::new(),
    };
    [change.to_string()].into_iter().chain(diff.iter().map(|line| format!("  {line}"))).collect()
}

/// The hunks of a unified diff. The text of a whole file also gets line numbers, and a word on a missing last break.
pub fn text_diff(old: &str, new: &str, is_file: bool) -> Vec<String> {
    let diff = similar::TextDiff::configure().timeout(Duration::from_secs(1)).diff_lines(old, new);
    let hunks = diff.unified_diff().missing_newline_hint(is_file).to_string();
    let is_plain_start = |index: usize| index == 0 && !is_file;
    hunks.lines().enumerate().filter(|(index, _)| !is_plain_start(*index)).map(|(_, line)| line.into()).collect()
}
