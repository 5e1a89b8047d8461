//! The command line: the flags and events of `run`, and the commands that check, describe and tidy a workflow.

mod cancel;
mod checks;
mod clean;
mod dry_run;
mod events;
mod graph;
mod invalidate;
mod logs;
mod run_flags;
mod selection;
mod unreadable;
mod usage;

use crate::support::{Outcome, Workspace};
use serde_json::Value;

/// Two cities are counted and merged; `notes` stands apart.
const PIPELINE: &str = r#"
    [config]
    citys = ["oslo", "lima"]
    [rule.all]
    input = ["report", "notes"]
    [rule.count]
    input = "raw/{city}"
    output = "counts/{city}"
    tags = { stage = "prepare" }
    shell = "echo counting {city}; wc -l < {input} > {output}"
    [rule.merge]
    input = "counts/{city}"
    output = "report"
    tags = { stage = "publish" }
    shell = "echo merging; cat {input} > {output}"
    [rule.notes]
    output = "notes"
    shell = "echo notes > {output}"
"#;

const EVERY_JOB: [&str; 4] = ["count-oslo", "count-lima", "merge", "notes"];

fn pipeline() -> Workspace {
    let ws = Workspace::new(PIPELINE);
    ws.write("raw/oslo", "a\n");
    ws.write("raw/lima", "a\nb\n");
    ws
}

fn built_pipeline() -> Workspace {
    let ws = pipeline();
    ws.ox("run").assert_ran(EVERY_JOB);
    ws
}

/// Stdout as one JSON value to a line. Anything else on it fails the test.
#[track_caller]
fn json_lines(outcome: &Outcome) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}\n{outcome}"));
    outcome.stdout.lines().map(parse).collect()
}

/// The jobs of the pipeline that stdout mentions.
fn jobs_named(outcome: &Outcome) -> Vec<&'static str> {
    EVERY_JOB.into_iter().filter(|job| outcome.stdout.contains(job)).collect()
}
