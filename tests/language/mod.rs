//! The workflow language: what each key of an `Oxymakefile.toml` does, and what happens when it is wrong.

mod bad_input;
mod caching_keys;
mod config;
mod failures;
mod fan_out;
mod globs;
mod guards;
mod includes;
mod interpreters;
mod job_process;
mod long_jobs;
mod lookups;
mod materialization;
mod misreadings;
mod modules;
mod nested_config;
mod patterns;
mod placeholders;
mod profiles;
mod quoting;
mod scale;
mod scheduling;
mod schema_walk;
mod sheets;
mod tables;
mod targets;
mod tasks;
mod workflow_encodings;

use crate::support::{Outcome, Workspace};
use proptest::test_runner::{Config, RngSeed};

/// A workflow whose first rule, `job`, makes `out`. `keys` completes it, and may go on to other tables.
fn one_rule(keys: &str) -> Workspace {
    Workspace::new(&format!("[rule.job]\noutput = \"out\"\n{keys}\n"))
}

/// Runs `ox` with these arguments, which must succeed, and gives the content of `out`.
#[track_caller]
fn out_after(ws: &Workspace, args: &str) -> String {
    ws.ox(args).assert_ok();
    ws.read("out")
}

/// What the rule of `one_rule` writes.
#[track_caller]
fn made_by(keys: &str) -> String {
    out_after(&one_rule(keys), "run out")
}

/// Writes each file with its own path as its one line.
fn sources<const N: usize>(ws: &Workspace, paths: [&str; N]) {
    for path in paths {
        ws.write(path, format!("{path}\n"));
    }
}

/// The place of the first line of the workflow that holds `text`, as a message gives it.
#[track_caller]
fn place_of(ws: &Workspace, text: &str) -> String {
    let line = ws.read("Oxymakefile.toml").lines().position(|line| line.contains(text)).unwrap();
    format!("Oxymakefile.toml:{}:", line + 1)
}

/// Where `job`'s first `event` comes among the events of a run.
#[track_caller]
fn position(run: &Outcome, event: &str, job: &str) -> usize {
    let found = run.events.iter().position(|sent| sent["event"] == event && sent["job_id"] == job);
    found.unwrap_or_else(|| panic!("no {event} for {job}\n{run}"))
}

/// `text` in UTF-16 with a byte-order mark, in the byte order of `unit`.
fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    std::iter::once(0xfeff).chain(text.encode_utf16()).flat_map(unit).collect()
}

/// Property tests try the same cases on every run. Each case starts processes, so shrinking is kept short.
fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 40, ..Config::default() }
}
