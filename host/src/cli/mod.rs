//! The command line: one file for each command, and the only code that prints.

mod cancel;
mod check_consistency;
mod checkout;
mod clean;
mod commit;
mod completions;
mod dag;
mod describe;
mod diff;
mod explain;
mod fatal;
mod findings;
mod flags;
mod gc;
mod gc_data;
mod get;
mod grid;
mod handled;
mod history;
mod init;
mod interrupt;
mod invalidate;
mod invocation;
mod keygen;
mod lint;
mod lock;
mod logs;
mod man;
mod metrics;
mod ninja;
mod output;
mod plan;
mod plugin;
mod prediction;
mod progress;
mod push;
mod query;
mod report;
mod run;
mod schema;
mod serve_python;
mod show;
mod snakemake;
mod stats;
mod status;
mod test;
mod track;
mod tracked;
mod untrack;
mod usage;
mod verify;
mod watch;
mod words;

pub use crate::sys::memory::{Allocator, set_up as set_up_memory};
pub use fatal::out_of_memory;

use crate::error::Result;
use clap::{ColorChoice, CommandFactory, Parser, Subcommand};
use std::process::ExitCode;

/// Runs the jobs of an Oxymakefile.toml whose results it has never seen
#[derive(Parser)]
#[command(name = "ox", bin_name = "ox", version)]
#[command(after_help = "To begin, try `ox init` and then `ox run`. `ox help COMMAND` lists a command's flags.")]
struct Cli {
    /// When to use colour
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto", display_order = 900)]
    color: ColorChoice,
    #[command(subcommand)]
    command: Command,
}

// Describing every command's flags would take a fifth of a small run.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Bring targets up to date
    Run(Box<run::Args>),
    /// Show what is stale, and why
    Status(status::Args),
    /// Run again whenever an input or the workflow changes
    Watch(Box<watch::Args>),
    /// Build what a build.ninja describes, in the place of Ninja
    Ninja(ninja::Args),
    /// Write a starter workflow
    Init(init::Args),
    /// Find faults in the workflow, and warn of likely slips
    Lint(lint::Args),
    /// Check that targets can be built, without running anything
    Test(test::Args),
    /// Look for unused rules, overlapping outputs and separate parts
    CheckConsistency(check_consistency::Args),
    /// List the jobs behind targets, in order
    Plan(plan::Args),
    /// Draw the graph of rules
    Dag(dag::Args),
    /// Show the chain of jobs behind a file
    Explain(explain::Args),
    /// List the jobs before, after or between others
    Query(query::Args),
    /// Show what jobs printed
    Logs(logs::Args),
    /// List past runs, or one job's results
    History(history::Args),
    /// Show the command, params and inputs behind a result
    Show(show::Args),
    /// Show how two results differ
    Diff(diff::Args),
    /// Write a run as one HTML page
    Report(report::Args),
    /// Show params and metrics, or compare them between commits
    Metrics(metrics::Args),
    /// Store files or folders of data, and write pointers to them for git
    Track(track::Args),
    /// Remove the pointers of data, and leave the data
    Untrack(untrack::Args),
    /// Put tracked data and recorded outputs in place, running nothing
    Checkout(checkout::Args),
    /// Accept the present outputs as the result of the present inputs
    Commit(commit::Args),
    /// Write ox.lock, or check the workspace against it
    Lock(lock::Args),
    /// Stop jobs of a run in progress
    Cancel(cancel::Args),
    /// Forget results, so that their jobs run again
    Invalidate(invalidate::Args),
    /// Fetch a cached file or folder, or rescued content
    Get(get::Args),
    /// Show the cache's size, its hit rate and the time saved
    Stats(stats::Args),
    /// Shrink the cache, least recently used results first
    Gc(gc::Args),
    /// Hash the cache again, and drop what is damaged
    Verify(verify::Args),
    /// Upload the tracked data and the current results to the remote
    Push(push::Args),
    /// Fetch tracked data and results, and put them in place
    Pull(checkout::Args),
    /// Make a key pair for signing shared results
    Keygen(keygen::Args),
    /// Drop logs, state or the cache, but never an output
    Clean(clean::Args),
    /// List, inspect, add or start writing plugins
    Plugin(plugin::Args),
    /// Print a completion script for a shell
    Completions(completions::Args),
    /// Write manual pages into a folder
    Man(man::Args),
    /// Print a JSON Schema of the workflow, for editors
    Schema(schema::Args),
    /// Answer the Python package, which starts this with a socket as its standard input
    #[command(hide = true)]
    ServePython,
}

impl Command {
    fn run(self) -> Result<ExitCode> {
        let done = match self {
            // These choose their own exit code.
            Self::Run(args) => return run::run(*args),
            Self::Watch(args) => return watch::run(*args),
            Self::Ninja(args) => return Ok(ninja::run(args)),
            Self::Lint(args) => return lint::run(args),
            Self::Test(args) => return test::run(args),
            Self::CheckConsistency(args) => return check_consistency::run(args),
            Self::Status(args) => return status::run(args),
            Self::Checkout(args) => return checkout::run(args, false),
            Self::Pull(args) => return checkout::run(args, true),
            Self::Commit(args) => return commit::run(args),
            Self::Lock(args) => return lock::run(args),
            Self::Verify(args) => return verify::run(args),
            Self::Init(args) => init::run(args),
            Self::Plan(args) => plan::run(args),
            Self::Dag(args) => dag::run(args),
            Self::Explain(args) => explain::run(args),
            Self::Query(args) => query::run(args),
            Self::Logs(args) => logs::run(args),
            Self::History(args) => history::run(args),
            Self::Show(args) => show::run(args),
            Self::Diff(args) => diff::run(args),
            Self::Stats(args) => stats::run(args),
            Self::Report(args) => report::run(args),
            Self::Metrics(args) => metrics::run(args),
            Self::Track(args) => track::run(args),
            Self::Untrack(args) => untrack::run(args),
            Self::Cancel(args) => cancel::run(args),
            Self::Invalidate(args) => invalidate::run(args),
            Self::Get(args) => get::run(args),
            Self::Gc(args) => gc::run(args),
            Self::Push(args) => push::run(args),
            Self::Keygen(args) => keygen::run(args),
            Self::Clean(args) => clean::run(args),
            Self::Plugin(args) => plugin::run(args),
            Self::Completions(args) => completions::run(args, Cli::command()),
            Self::Man(args) => man::run(args, Cli::command()),
            Self::Schema(args) => schema::run(args),
            Self::ServePython => serve_python::run(),
        };
        done.map(|()| ExitCode::SUCCESS)
    }
}

/// Does what the process's arguments ask for, and ends the process.
pub fn main() -> ! {
    fatal::catch_failures();
    interrupt::die_of_interrupts();
    let code = dispatch();
    // All is written, and RocksDB would spend a millisecond on taking itself apart.
    signal_hook::low_level::exit((0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1).into())
}

fn dispatch() -> ExitCode {
    // Ninja's words follow other rules, and none of them is one of the flags of `ox`.
    if let Some(args) = ninja::own_words() {
        output::start(ColorChoice::Auto);
        return ninja::run(args);
    }
    let ended = match Cli::try_parse() {
        Ok(cli) => {
            output::start(cli.color);
            cli.command.run()
        }
        Err(answer) => Ok(usage::print(answer, Cli::command)),
    };
    ended.and_then(|code| output::finish().map(|()| code)).unwrap_or_else(|error| {
        output::error(&error);
        ExitCode::FAILURE
    })
}
