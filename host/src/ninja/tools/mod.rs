//! Ninja's tools: what `-t` names. Each writes what Ninja would.

mod clean;
mod compdb;
mod graph;
mod lists;
mod records;
mod words;

pub use super::targets::suggestion;
pub use words::{Context, Words};

use crate::error::Result;

pub struct Tool {
    pub name: &'static str,
    pub about: &'static str,
    /// Its letters, as `getopt` has them, and its long flags with their letters.
    pub flags: (&'static str, &'static [(&'static str, char)]),
    pub usage: &'static str,
    pub run: fn(&mut Context, &Words) -> Result<()>,
}

const fn tool(name: &'static str, about: &'static str, run: fn(&mut Context, &Words) -> Result<()>) -> Tool {
    Tool { name, about, flags: ("", &[]), usage: "[targets]", run }
}

pub const TOOLS: [Tool; 14] = [
    Tool {
        flags: ("gr", &[]),
        usage: "[-g] [-r] [targets]\n  -g  remove the outputs of generators too\n  -r  take the names for rules",
        ..tool("clean", "remove outputs", clean::clean)
    },
    Tool { usage: "", ..tool("cleandead", "remove outputs that the manifest no longer has", clean::clean_dead) },
    Tool {
        flags: ("s", &[]),
        usage: "[-s] [targets]\n  -s  give only the last command for each target",
        ..tool("commands", "list the commands behind targets", lists::commands)
    },
    Tool {
        flags: ("x", &[]),
        usage: "[-x] [rules]\n  -x  put the content of response files into the commands",
        ..tool("compdb", "write a compilation database", compdb::by_rules)
    },
    Tool {
        flags: ("x", &[]),
        usage: "[-x] targets\n  -x  put the content of response files into the commands",
        ..tool("compdb-targets", "write a compilation database for the edges behind targets", compdb::by_targets)
    },
    tool("deps", "show what depfiles have named", records::deps),
    tool("graph", "draw the edges behind targets, for Graphviz", graph::graph),
    Tool {
        flags: ("0Ed", &[("print0", '0'), ("no-shell-escape", 'E'), ("dependency-order", 'd')]),
        usage: "[-0] [-E] [-d] [targets]\n  -0  end each path with a NUL\n  -E  do not quote paths\n  -d  do not sort them by name",
        ..tool("inputs", "list the inputs behind targets", lists::inputs)
    },
    Tool {
        flags: ("0d:", &[("print0", '0'), ("delimiter", 'd')]),
        usage: "[-0] [-d TEXT] [targets]\n  -0       end each line with a NUL\n  -d TEXT  put this between a target and its input",
        ..tool("multi-inputs", "list the inputs behind each target, beside it", lists::multi_inputs)
    },
    tool("query", "show what a path is made from, and what is made from it", graph::query),
    Tool { usage: "", ..tool("recompact", "drop what the state no longer needs", records::recompact) },
    Tool { usage: "[outputs]", ..tool("restat", "take what a generator has written as up to date", records::restat) },
    Tool {
        flags: ("d", &[]),
        usage: "[-d]\n  -d  give their descriptions too",
        ..tool("rules", "list the rules", lists::rules)
    },
    Tool { usage: "[depth N | rule [NAME] | all]", ..tool("targets", "list targets", lists::targets) },
];
