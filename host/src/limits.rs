//! How much `ox` takes on. Each limit is far above real use, and turns a runaway into a quick, clear refusal.

use crate::error::{Error, ErrorKind, Result};
use std::fmt;

const MIB: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct Limit {
    pub most: usize,
    is_size: bool,
    /// What is measured.
    what: &'static str,
    hint: &'static str,
}

const fn limit(most: usize, what: &'static str, hint: &'static str) -> Limit {
    Limit { most, is_size: false, what, hint }
}

/// A limit in bytes.
const fn size(most: usize, what: &'static str, hint: &'static str) -> Limit {
    Limit { most, is_size: true, what, hint }
}

pub const WORKFLOW: Limit = size(
    64 * MIB,
    "the size of a workflow, with its includes, its modules and each rule's defaults",
    "use wildcards instead of many rules, and keep long lists in a table",
);
pub const FILES: Limit = limit(10_000, "the number of includes and modules", "join some of them");
pub const FILE_NESTING: Limit = limit(100, "the nesting of includes and modules", "name them from the main file");
/// The parser of TOML has this limit built in.
pub const NESTING: Limit = limit(80, "the nesting of arrays and tables", "keep such data in an input file");
pub const VALUES_FILE: Limit =
    size(64 * MIB, "the size of a config file or a param file with `keys`", "keep data in a table");
pub const VALUES: Limit =
    limit(5_000_000, "the number of values in such a file, with those of its aliases", "keep data in a table");
pub const GUARD_NESTING: Limit = limit(64, "the nesting of a guard", "test against a list, as in `x in @list`");
pub const PATTERN: Limit = size(16 << 10, "the size of a path or a pattern", "give each path an entry of its own");
pub const WILDCARDS: Limit = limit(64, "the number of wildcards in a pattern", "keep such values in `params`");
pub const REGEX: Limit = size(10 * MIB, "the size of a compiled regex", "write `+` for a large count such as `{1000}`");
pub const PLACEHOLDERS: Limit =
    limit(10_000, "the number of placeholders in one text", "loop over the list that `{input:file}` names");
pub const COMMAND: Limit =
    size(32 * MIB, "the size of a filled-in command", "pass long lists in a file, as `{input:file}` does");
pub const COMMAND_NESTING: Limit =
    limit(100, "the nesting of quotes and brackets in a command", "move it to a `script`");

pub const TABLE: Limit = size(256 * MIB, "the size of a table", "keep only the columns that the workflow uses");
pub const ROWS: Limit = limit(2_000_000, "the number of rows in a table", "let each job take a batch of rows");
pub const CELLS: Limit =
    limit(20_000_000, "the number of cells taken from a table", "keep only the columns that the workflow uses");
pub const COMBINATIONS: Limit = limit(
    2_000_000,
    "the number of paths that a pattern stands for",
    "shorten the lists, or pair them with `expand = \"zip\"`",
);
pub const JOBS: Limit = limit(4_000_000, "the number of jobs", "name fewer targets, or shorten the lists");
pub const INPUTS: Limit = limit(50_000_000, "the number of inputs of all jobs", "name a folder instead of its files");
pub const CHAIN: Limit = limit(10_000, "the length of a chain of jobs", "let each job take several steps");
pub const ENTRIES: Limit = limit(
    5_000_000,
    "the number of entries below a folder or a glob",
    "name smaller folders, or pack it in an archive",
);

pub const MANIFEST: Limit = size(
    2048 * MIB,
    "the size of a Ninja manifest, with its included files and its variables filled in",
    "look for a file that includes itself, or a variable that grows again and again",
);
pub const POOLS: Limit = limit(1000, "the number of pools in a Ninja manifest", "let more rules share a pool");
pub const SNAKEMAKE_PLAN: Limit =
    size(2048 * MIB, "the size of the plan of a Snakefile", "name fewer targets, or pass large params in a file");

pub const TOOL_OUTPUT: Limit =
    size(MIB, "the size of what a command in `tools` prints", "let it print a version or a checksum");
pub const DEPFILE: Limit = size(64 * MIB, "the size of a depfile", "declare a folder in `input` instead of its files");
pub const RECORD: Limit = size(64 * MIB, "the size of a record in a remote", "pack many small files in an archive");
pub const CALL: Limit =
    size(64 * MIB, "the size of the key of a Python call", "give the function fewer arguments, or less code to reach");
pub const LOCK_FILE: Limit = size(256 * MIB, "the size of a lock file", "lock fewer targets in each file");
pub const POINTER: Limit = size(4 << 10, "the size of a pointer", "let `ox track` write it");
pub const LISTING: Limit =
    size(1024 * MIB, "the size of the listing of a tracked folder", "track the folders in it one by one");
pub const IGNORE_FILE: Limit = size(64 * MIB, "the size of a `.gitignore`", "track folders instead of their files");
pub const METRICS: Limit =
    size(16 * MIB, "the size of a file of metrics or of a plot", "let the job write a summary beside it");
pub const FILE_IN_GIT: Limit = size(1024 * MIB, "the size of a file that is read from git", "use `git show`");
pub const PACKAGE: Limit =
    size(16 * MIB, "the size of a `package.json`", "check that `tasks_from` names the right file");
pub const PLUGIN: Limit = size(256 * MIB, "the size of a plugin", "build it for release, without debug information");

impl Limit {
    pub fn check(&self, amount: usize) -> Result<()> {
        if amount > self.most { Err(self.error()) } else { Ok(()) }
    }

    pub fn error(&self) -> Error {
        Error::new(format!("{} is over the limit of {self}", self.what)).hint(self.hint).of_kind(ErrorKind::Limit)
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.is_size, self.most) {
            (true, most @ MIB..) => write!(f, "{} MiB", most / MIB),
            (true, most) => write!(f, "{} KiB", most >> 10),
            (false, most @ 1_000_000..) => write!(f, "{} million", most / 1_000_000),
            (false, most @ 1000..) => write!(f, "{},{:03}", most / 1000, most % 1000),
            (false, most) => write!(f, "{most}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_limit() {
        let workflow =
            [WORKFLOW, FILES, FILE_NESTING, NESTING, VALUES_FILE, VALUES, GUARD_NESTING, PATTERN, WILDCARDS, REGEX];
        let lists = [PLACEHOLDERS, COMMAND, COMMAND_NESTING, TABLE, ROWS, CELLS, COMBINATIONS];
        let all = [
            &workflow[..],
            &lists,
            &[
                JOBS,
                INPUTS,
                CHAIN,
                ENTRIES,
                MANIFEST,
                POOLS,
                SNAKEMAKE_PLAN,
                TOOL_OUTPUT,
                DEPFILE,
                RECORD,
                CALL,
                LOCK_FILE,
            ],
            &[POINTER, LISTING, IGNORE_FILE, METRICS, FILE_IN_GIT, PACKAGE, PLUGIN],
        ];
        let rows: Vec<_> = all.concat().iter().map(|limit| format!("| T{} | {limit} |", &limit.what[1..])).collect();
        assert_eq!(rows.len(), include_str!("limits.rs").matches("\npub const ").count());

        let (_, section) = include_str!("../../docs/promise.md").split_once("\n## Limits\n").unwrap();
        let lines = section.lines().take_while(|line| !line.starts_with("## "));
        assert_eq!(Vec::from_iter(lines.filter(|line| line.starts_with("| The "))), rows);
    }
}
