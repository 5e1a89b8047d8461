//! `ox diff`: which parts and which outputs differ between two results.

use super::flags::{LocalArgs, bytes};
use super::words::ago;
use super::{describe, output};
use crate::error::Result;
use crate::key::{Content, Digest};
use crate::project::Project;
use crate::store::{Access, Entry, Node, Record};
use crate::workspace::path;
use bstr::BString;
use serde_json::json;
use std::collections::BTreeMap;

/// Larger files are compared by their digests alone.
const LARGEST_TEXT: u64 = 256 << 10;

#[derive(clap::Args)]
pub struct Args {
    /// An output, a job's id or the start of a key; add ~1 for the result before it
    #[arg(value_name = "A", value_parser = bytes())]
    first: BString,
    /// The result to compare it with [default: show how A differs from the result before it]
    #[arg(value_name = "B", value_parser = bytes())]
    second: Option<BString>,
    #[command(flatten)]
    common: LocalArgs,
}

struct Difference {
    path: String,
    sides: [Content; 2],
    /// A unified diff, if both sides are small texts that the cache still has.
    diff: Option<Vec<String>>,
}

impl Difference {
    fn lines(&self) -> Vec<String> {
        let [old, new] = self.sides.map(describe::content);
        let mut lines = vec![format!("{}: {old} → {new}", self.path)];
        lines.extend(self.diff.iter().flatten().map(|line| format!("  {line}")));
        lines
    }
}

pub fn run(args: Args) -> Result<()> {
    let project = args.common.workflow.open_cache(Access::Read)?;
    let first = project.result(&args.first)?.result;
    let (old, new) = match &args.second {
        Some(second) => (first, project.result(second)?.result),
        None => (project.parent(&first)?, first),
    };
    let changes = new.record.parts.changes_since(&old.record.parts);
    let files = differences(&project, [&old.record, &new.record]);
    if args.common.json.is_set {
        let file = |file: &Difference| {
            let [old, new] = file.sides.map(describe::content_json);
            let diff = file.diff.as_ref().map(|lines| lines.join("\n"));
            json!({ "path": file.path, "old": old, "new": new, "diff": diff })
        };
        output::json(&json!({
            "old": describe::result_json(&old), "new": describe::result_json(&new),
            "parts": Vec::from_iter(changes.iter().map(describe::change_json)),
            "outputs": Vec::from_iter(files.iter().map(file)),
        }));
        return Ok(());
    }
    output::table([("---", &old), ("+++", &new)].map(|(side, result)| {
        [side.into(), result.key.short(), result.record.job.clone(), ago(result.record.created)]
    }));
    if let (Some(old), Some(new)) = (&old.record.call, &new.record.call) {
        section("source", describe::text_diff(&old.source, &new.source, false));
    }
    section("made from", changes.iter().flat_map(describe::change).collect());
    section("outputs", files.iter().flat_map(Difference::lines).collect());
    Ok(())
}

fn section(title: &str, lines: Vec<String>) {
    output::line(format_args!("\n{title}:{}", if lines.is_empty() { " the same" } else { "" }));
    output::lines(lines.iter().map(|line| format!("  {line}")));
}

/// Outputs are paired by position if there are as many on both sides, so that two jobs of one rule can be compared.
fn differences(project: &Project, records: [&Record; 2]) -> Vec<Difference> {
    let is_paired = records[0].outputs.len() == records[1].outputs.len();
    let new_paths: foldhash::HashSet<_> = records[1].outputs.iter().map(|made| &made.path).collect();
    let mut files = BTreeMap::<BString, [Option<&Entry>; 2]>::new();
    for (side, record) in records.into_iter().enumerate() {
        for (index, made) in record.all_outputs().enumerate() {
            let has_twin = new_paths.contains(&made.path);
            let root = &records[1].outputs.get(index).filter(|_| is_paired && !has_twin).unwrap_or(made).path;
            for entry in &made.entries {
                files.entry(path::join(root, &entry.path)).or_default()[side] = Some(entry);
            }
        }
    }
    let difference = |(file, entries): (BString, [Option<&Entry>; 2])| {
        let sides = entries.map(|entry| entry.map_or(Content::Absent, |entry| entry.node.content()));
        let diff = || Some(describe::text_diff(&text(project, entries[0])?, &text(project, entries[1])?, true));
        (sides[0] != sides[1]).then(|| Difference { path: file.to_string(), sides, diff: diff() })
    };
    files.into_iter().filter_map(difference).collect()
}

fn text(project: &Project, entry: Option<&Entry>) -> Option<String> {
    match entry.map(|entry| &entry.node) {
        None => Some(String::new()),
        Some(Node::Link(target)) => Some(format!("{target}\n")),
        Some(&Node::File { digest, size: ..=LARGEST_TEXT, .. }) => {
            let bytes = project.stores.caches.iter().find_map(|cache| std::fs::read(cache.blob(&digest)).ok())?;
            String::from_utf8(bytes).ok().filter(|text| !text.contains('\0') && Digest::of(text.as_bytes()) == digest)
        }
        Some(_) => None,
    }
}
