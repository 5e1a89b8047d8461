//! The commands among a job's tools. What they print stands for a program that a shim hides, as a version manager's does.

use crate::action::Job;
use crate::engine::executors::{inherited, search_path, wrap};
use crate::engine::round::Round;
use crate::engine::toolchain::Step;
use crate::error::{Error, Result};
use crate::key::{Frame, Purpose};
use crate::limits;
use crate::process::{Command, End, Launch, capture};
use crate::sync::lock;
use bstr::{BString, ByteSlice};
use std::time::{Duration, Instant};

/// A version manager may first have to download the version that it is asked for.
const TIME_LIMIT: Duration = Duration::from_secs(300);

/// What a command prints in the job's folder and environment.
///
/// A rule asks once in a round, when the jobs before its first are done. Rules that ask alike share the answer, unless
/// a job has run in between.
pub fn output_of(round: &Round, job: Job, environment: Option<&Step>, text: &str) -> Result<BString> {
    let def = job.def;
    let setting = postcard::to_stdvec(&(&def.environment, &def.pass_through, &def.search_path)).unwrap_or_default();
    let question = Frame::new(Purpose::Check).field(text).field(job.folder()).field(setting).finish();
    let mut answers = lock(&round.tool_outputs);
    let (answers, version) = (answers.entry(question).or_default(), round.files.version());
    let own = answers.iter().find(|(rule, ..)| *rule == def.name);
    let Some((.., output)) = own.or(answers.last().filter(|(_, asked_at, _)| *asked_at == version)) else {
        let output = run(round, job, environment, text).map_err(|error| error.within(format!("the tool `{text}`")));
        answers.push((def.name.clone(), round.files.version(), output.clone()));
        return output;
    };
    let output = output.clone();
    if own.is_none() {
        answers.push((def.name.clone(), version, output.clone()));
    }
    output
}

fn run(round: &Round, job: Job, environment: Option<&Step>, text: &str) -> Result<BString> {
    // Some programs print their version to stderr. The remarks of the environment's wrapper stay apart from that.
    let script = format!("exec 2>&1\n{text}");
    let argv = [&job.rules.view(job.graph, job.index)?.shell[..], b"-c", script.as_bytes()].map(Into::into).into();
    let command = Command { argv, variables: Vec::from_iter(search_path(round, job)), ..Command::default() };
    let ((command, _), folder) = (wrap(round, job, environment, command)?, job.folder());
    let launch = Launch {
        environment: inherited(job, environment),
        ..Launch::new(round.run.invocation, &folder, Some(Instant::now() + TIME_LIMIT))
    };
    let (end, [stdout, stderr]) = capture(&command, launch, limits::TOOL_OUTPUT.most + 1)?;
    let printed = stdout.trim();
    limits::TOOL_OUTPUT.check(stdout.len())?;
    match end {
        End::Code(0) if printed.is_empty() => {
            Err(Error::new("it prints nothing").hint("what it prints is what counts, so let it print a version"))
        }
        End::Code(0) => Ok(printed.into()),
        End::TimedOut => Err(Error::new(format!("it did not end within {} seconds", TIME_LIMIT.as_secs()))),
        _ => Err(Error::new("it failed")
            .note([printed, stderr.trim()].concat().to_str_lossy())
            .hint("install the tool, or correct the command")),
    }
}
