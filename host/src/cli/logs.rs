//! `ox logs`: what jobs printed when they last ran. It needs no sound workflow, and holds no log whole in memory.

use super::flags::JsonFlag;
use super::{output, words};
use crate::action::Job;
use crate::error::{Error, Result};
use crate::exec::Attempt;
use crate::graph::decode_id;
use crate::invocation::Invocation;
use crate::process::Log;
use crate::project::{Location, Project};
use crate::store::{Access, State};
use crate::workflow::{Options, Workflow};
use bstr::ByteSlice;
use serde::{Serialize, Serializer};
use std::fmt;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(clap::Args)]
pub struct Args {
    /// A job's id, or one of its outputs [default: list the jobs that have a log]
    job: Option<String>,
    /// Show the logs of this rule's jobs
    #[arg(long)]
    rule: Option<String>,
    /// Show the logs of the jobs whose last attempt did not succeed
    #[arg(long)]
    failed: bool,
    /// Go on showing a running job's output until it ends
    #[arg(short, long)]
    follow: bool,
    /// The workflow [default: Oxymakefile.toml, in this folder or above it]
    #[arg(long)]
    file: Option<PathBuf>,
    /// Accepted for OxyMake's scripts; it has no effect
    #[arg(long, hide = true)]
    db: Option<PathBuf>,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    let location = super::invocation::locate_results(args.file.as_deref())?;
    let invocation = &location.invocation.clone();
    let (workspace, jobs) = (&location.workspace.clone(), select(&args, location)?);
    let is_listing = args.job.is_none() && args.rule.is_none() && !args.failed && !args.follow;
    let size = |job: &str| workspace.stat(&Log::path(job)).map_or(0, |stat| stat.stamp.size);
    if args.json.is_set {
        let text = |job| (!is_listing).then_some(Text { invocation, job, follow: args.follow });
        let entries = jobs.iter().map(|job| JobLog {
            job_id: job,
            path: Log::path(job).to_string(),
            size: size(job),
            log: text(job),
        });
        output::json(&Vec::from_iter(entries));
    } else if jobs.is_empty() {
        output::message(match (args.failed, args.follow) {
            (true, _) => "There is no log of a failed job.",
            (_, true) => "There is no running job to follow.",
            _ => "There is no log yet: a job gets one when it runs.",
        });
    } else if is_listing {
        output::table(jobs.iter().map(|job| [job.clone(), words::size(size(job))]));
    } else {
        for job in &jobs {
            if jobs.len() > 1 || args.job.is_none() {
                output::line(console::style(format!("==> {} <==", output::printable(job))).bold());
            }
            if !print(invocation, job, args.follow) && jobs.len() == 1 {
                output::message(format_args!("`{}` printed nothing.", output::printable(job)));
            }
        }
    }
    Ok(())
}

fn select(args: &Args, location: Location) -> Result<Vec<String>> {
    let workspace = &location.workspace.clone();
    let mut jobs = Log::jobs(workspace)?;
    let state = State::new(location.invocation.clone(), location.state_folder(), Access::Read);
    let project = Project::open(location, Options::default(), Access::Read);
    if let Some(name) = &args.job {
        let is_short = project.as_ref().is_ok_and(|project| project.qualify(&[name[..].into()]) != [name.as_bytes()]);
        jobs = if !is_short && workspace.exists(&Log::path(name)) {
            vec![name.clone()]
        } else {
            look_up(name, &jobs, &project)?
        };
    }
    if let Some(rule) = &args.rule {
        let workflow = project.as_ref().ok().map(|project| &*project.workflow);
        jobs.retain(|job| is_of_rule(job, rule, workflow));
        project.iter().filter(|_| jobs.is_empty()).try_for_each(|project| project.check_rule(rule))?;
    }
    if args.failed {
        let failed: foldhash::HashSet<_> = state.unfinished()?.values().map(|job| Log::path(job)).collect();
        jobs.retain(|job| failed.contains(&Log::path(job)) && !Log::is_growing(workspace, job));
    } else if args.follow && args.job.is_none() && args.rule.is_none() {
        jobs.retain(|job| Log::is_growing(workspace, job));
    }
    Ok(jobs)
}

/// The jobs with logs that an output or a rule's name stands for.
fn look_up(name: &str, logged: &[String], project: &Result<Project>) -> Result<Vec<String>> {
    let unknown = Error::new(format!("there is no log for `{name}`")).hint("`ox logs` lists the jobs that have one");
    let planned = project.as_ref().map_err(Error::clone).and_then(|project| {
        let (graph, jobs) = project.plan_and_find(name.as_bytes())?;
        let ids = jobs.into_iter().map(|job| Job::new(&graph, job).id());
        Ok(Vec::from_iter(ids.filter(|job| project.workspace.exists(&Log::path(job)))))
    });
    match planned {
        Ok(jobs) if !jobs.is_empty() => Ok(jobs),
        Ok(_) => Err(unknown.suggest(name, logged)),
        Err(cause) => Err(unknown.note(format!("its job cannot be looked up: {cause}")).suggest(name, logged)),
    }
}

/// A rule's name may hold dashes, so only the workflow can tell for sure where it ends in a job's id.
fn is_of_rule(job: &str, rule: &str, workflow: Option<&Workflow>) -> bool {
    let known = workflow.and_then(|workflow| match workflow.find_rules(job)[..] {
        [] => decode_id(workflow, job.as_bytes()).map(|(owner, _)| owner.name == rule),
        _ => Some(job == rule),
    });
    known.unwrap_or_else(|| job == rule || job.strip_prefix(rule).is_some_and(|values| values.starts_with('-')))
}

/// Gives `each` a job's log in pieces. The output of a job on a cluster reaches its log only when it ends.
fn read<E>(
    invocation: &Arc<Invocation>,
    job: &str,
    follow: bool,
    mut each: impl FnMut(Vec<u8>) -> Result<(), E>,
) -> Result<(), E> {
    let (workspace, mut has_output) = (&invocation.workspace, false);
    let is_empty = workspace.stat(&Log::path(job)).is_ok_and(|stat| stat.stamp.size == 0);
    if let Some(attempt) = is_empty.then(|| Attempt::of_job(invocation, job)).flatten() {
        let pieces = attempt.output(|| follow && Log::is_growing(workspace, job));
        pieces.inspect(|_| has_output = true).try_for_each(&mut each)?;
    }
    if has_output { Ok(()) } else { Log::read(workspace, job, follow).try_for_each(each) }
}

/// A pipe gets the very bytes; a terminal gets only what is harmless. Says whether there were any.
fn print(invocation: &Arc<Invocation>, job: &str, follow: bool) -> bool {
    let (is_terminal, mut has_output) = (std::io::stdout().is_terminal(), false);
    output::stdout(|out| {
        read(invocation, job, follow, |piece| {
            has_output = true;
            if is_terminal {
                out.write_all(output::printable(&piece.to_str_lossy()).as_bytes())
            } else {
                out.write_all(&piece)
            }?;
            if follow { out.flush() } else { Ok(()) }
        })
    });
    has_output
}

#[derive(Serialize)]
struct JobLog<'a> {
    job_id: &'a str,
    path: String,
    size: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    log: Option<Text<'a>>,
}

/// A log as a string that is read while it is written out.
struct Text<'a> {
    invocation: &'a Arc<Invocation>,
    job: &'a str,
    follow: bool,
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        read(self.invocation, self.job, self.follow, |piece| f.write_str(&piece.to_str_lossy()))
    }
}

impl Serialize for Text<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
