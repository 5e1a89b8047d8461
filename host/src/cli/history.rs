//! `ox history`: past runs, or one job's results, the latest first.

use super::describe;
use super::flags::{JsonFlag, WorkflowArgs, bytes};
use super::output;
use super::words::{ago, took};
use crate::error::Result;
use crate::project::{Project, Stored};
use crate::store::{Access, History, RunEntry};
use bstr::BString;
use serde_json::{Value, json};

#[derive(clap::Args)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    /// List the results of the job behind this output, id or key [default: list the runs]
    #[arg(value_name = "RESULT", conflicts_with_all = ["rule", "run_id"], value_parser = bytes())]
    name: Option<BString>,
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// List the results of each of this rule's jobs
    #[arg(long, conflicts_with = "run_id")]
    rule: Option<String>,
    /// Show what this run did to each job
    #[arg(long, value_name = "ID")]
    run_id: Option<String>,
    /// How many runs, or results of a job, to list at most
    #[arg(long, value_name = "N", default_value_t = 20)]
    limit: usize,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    if args.name.is_some() || args.rule.is_some() {
        return list_results(&args.workflow.open_cache(Access::Read)?, &args);
    }
    let location = args.workflow.file.locate_results()?;
    let history = History(&location.workspace);
    let runs: Vec<_> = history.read()?.into_iter().rev().take(args.limit).collect();
    match &args.run_id {
        Some(id) if args.json.is_set => output::json(&[run_json(&history, &history.find(id)?)?]),
        Some(id) => print_run(&history, &history.find(id)?)?,
        None if args.json.is_set => output::json(&runs),
        None if runs.is_empty() => output::message("No run has been recorded here."),
        None => print_runs(&runs),
    }
    Ok(())
}

fn print_runs<'a>(runs: impl IntoIterator<Item = &'a RunEntry>) {
    let header = ["RUN", "STARTED", "TOOK", "SUCCEEDED", "FAILED", "SKIPPED", "CANCELLED", "TARGETS", "NOTE"];
    let row = |run: &RunEntry| {
        let [succeeded, failed, skipped, cancelled] =
            [run.succeeded, run.failed, run.skipped, run.cancelled].map(|jobs| jobs.to_string());
        let error = run.error.as_ref().map(|error| format!("error: {error}"));
        let note = Vec::from_iter(run.note.clone().into_iter().chain(error)).join("; ");
        let (id, targets) = (run.run_id.clone(), run.targets.join(" "));
        [id, ago(run.started), took(run.duration_ms), succeeded, failed, skipped, cancelled, targets, note]
    };
    output::table([header.map(String::from)].into_iter().chain(runs.into_iter().map(row)));
}

pub fn run_json(history: &History, run: &RunEntry) -> Result<Value> {
    let mut fields = json!(run);
    fields["jobs"] = json!(history.steps(run)?);
    Ok(fields)
}

pub fn print_run(history: &History, run: &RunEntry) -> Result<()> {
    print_runs([run]);
    output::line("");
    match history.steps(run)? {
        None => output::line("What it did to each job is no longer kept."),
        Some(steps) if steps.is_empty() => output::line("No job ran, and none was restored."),
        Some(steps) => output::table(steps.into_iter().map(|step| {
            [step.outcome.word().into(), step.job_id, took(step.duration_us / 1000), step.error.unwrap_or(step.why)]
        })),
    }
    Ok(())
}

fn list_results(project: &Project, args: &Args) -> Result<()> {
    let subjects = match (&args.name, &args.rule) {
        (_, Some(rule)) => project.check_rule(rule).and_then(|()| project.subjects(rule.as_bytes()))?,
        (name, None) => vec![project.subject(&name.clone().unwrap_or_default())?.0],
    };
    let results = project.results(&subjects);
    project.stores.check_indexes()?;
    let listed = subjects.iter().zip(&results).flat_map(|(subject, all)| {
        all.iter().take(args.limit).map(|result| (result, subject.current() == Some(result.key), project.why(result)))
    });
    if args.json.is_set {
        output::json(&Vec::from_iter(listed.map(|(result, is_current, why)| {
            let mut fields = describe::result_json(result);
            (fields["current"], fields["why"]) = (is_current.into(), why.into());
            fields
        })));
    } else if results.iter().all(Vec::is_empty) {
        output::message("The cache holds no result of that.");
    } else {
        let header = ["", "RESULT", "JOB", "MADE", "TOOK", "PARENT", "WHY"].map(String::from);
        output::table([header].into_iter().chain(listed.map(|(Stored { key, record }, is_current, why)| {
            let mark = if is_current { "*" } else { "" };
            let parent = record.parent.map_or("-".into(), |key| key.short());
            [mark.into(), key.short(), record.job.clone(), ago(record.created), took(record.duration_ms), parent, why]
        })));
    }
    Ok(())
}
