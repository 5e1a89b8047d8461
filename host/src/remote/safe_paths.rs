//! What a record from elsewhere may say about paths. Restoring one that passes stays inside its outputs.

use crate::store::{Node, Output, Record};
use bstr::ByteSlice;

const LONGEST_NAME: usize = 255;
const LONGEST_PATH: usize = 4095;

fn is_text(text: &[u8]) -> bool {
    (1..=LONGEST_PATH).contains(&text.len()) && !text.contains(&0)
}

/// Whether a path is made of names alone, and so leads downwards.
fn is_plain(path: &[u8]) -> bool {
    is_text(path) && path.split_str("/").all(|name| name.len() <= LONGEST_NAME && !matches!(name, b"" | b"." | b".."))
}

fn has_plain_members(output: &Output) -> bool {
    output.entries.iter().enumerate().all(|(index, entry)| {
        let is_bad_link = matches!(&entry.node, Node::Link(text) if !is_text(text));
        (index == 0 || is_plain(&entry.path)) && !is_bad_link
    })
}

/// Whether all paths in a record are safe. `is_declared` says whether a path is an output of the job that asks.
pub fn is_harmless(record: &Record, is_declared: impl Fn(&[u8]) -> bool) -> bool {
    let is_ordinary =
        |path: &[u8]| is_plain(path) && path.split_str("/").all(|name| !matches!(name, b".git" | b".oxymake"));
    record
        .all_outputs()
        .all(|output| (is_declared(&output.path) || is_ordinary(&output.path)) && has_plain_members(output))
}
