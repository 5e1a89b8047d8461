//! `ox show`: all that went into a result, and what came out.

use super::flags::{LocalArgs, bytes};
use super::words::{ago, size, took};
use super::{describe, output};
use crate::error::Result;
use crate::key::{Content, Part, Tag, Value, names};
use crate::project::Stored;
use crate::store::Access;
use bstr::BString;
use serde_json::json;

/// A compiler looks for hundreds of paths that are not there. More than this many are only counted.
const MOST_MISSES: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// An output, a job's id or the start of a key; add ~1 for the result before it
    #[arg(value_name = "RESULT", value_parser = bytes())]
    name: BString,
    #[command(flatten)]
    common: LocalArgs,
}

pub fn run(args: Args) -> Result<()> {
    let result = args.common.workflow.open_cache(Access::Read)?.result(&args.name)?.result;
    if args.common.json.is_set {
        let part = |part: &Part| {
            let value = describe::value_json(part.tag, &part.value);
            json!({ "kind": part.tag.label(), "name": part.name.to_string(), "value": value })
        };
        let mut fields = describe::result_json(&result);
        fields["parts"] = result.record.parts.iter().map(part).collect();
        result.record.call.iter().for_each(|call| fields["source"] = call.source.clone().into());
        output::json(&fields);
    } else {
        print(&result);
    }
    Ok(())
}

fn print(Stored { key, record }: &Stored) {
    let memory = record.max_rss.map(|bytes| format!(", with {} of memory", size(bytes))).unwrap_or_default();
    let made = match record.is_committed {
        true => format!("{}, by `ox commit`: the job did not run", ago(record.created)),
        false => format!("{}, in {}{memory}", ago(record.created), took(record.duration_ms)),
    };
    let head =
        [("result", key.to_string()), ("job", record.job.clone()), ("made", made), ("scope", record.scope.clone())];
    let parent = record.parent.map(|parent| ("parent", parent.short()));
    output::table(head.into_iter().chain(parent).map(|(name, value)| [name.into(), value]));

    // The definitions of a call are only digests, which fit in the table.
    let is_code = |part: &&Part| record.call.is_none() && matches!(part.tag, Tag::Code | Tag::Definition);
    if let Some(call) = record.call.as_ref().filter(|call| !call.source.is_empty()) {
        output::lines(["\nsource:".into()].into_iter().chain(call.source.lines().map(|line| format!("  {line}"))));
    }
    for part in record.parts.iter().filter(is_code) {
        let text = describe::value(part.tag, &part.value);
        output::lines([format!("\n{}:", part.name)].into_iter().chain(text.lines().map(|line| format!("  {line}"))));
    }
    output::line("\nmade from:");
    let others = record.parts.iter().filter(|part| !is_code(part) && !matches!(part.tag, Tag::Output | Tag::Layout));
    let is_miss = |part: &Part| part.tag == Tag::Discovered && part.value == Value::Content(Content::Absent);
    let misses = Some(record.parts.iter().filter(|part| is_miss(part)).count()).filter(|count| *count > MOST_MISSES);
    output::table(others.filter(|part| misses.is_none() || !is_miss(part)).map(|part| {
        let value = match part.value {
            Value::Content(Content::Link(digest)) if names::is_no_link(part.tag, &part.name) => digest.short(),
            _ => describe::value(part.tag, &part.value),
        };
        [format!("  {}", part.tag.label()), part.name.to_string(), value]
    }));
    output::lines(misses.map(|count| format!("  and {count} paths that it looked for in vain, which `--json` lists")));
    if record.all_outputs().next().is_some() {
        output::line("\noutputs:");
        output::table(record.all_outputs().map(|made| {
            [format!("  {}", made.path), describe::content(made.content()), size(describe::output_size(made))]
        }));
    }
}
