//! `ox metrics`: the params and the metrics of results as a table, and how two commits differ in them.

use super::flags::{Targets, WorkflowArgs};
use super::grid::{Format, Grid, text};
use super::output;
use super::words::ago;
use crate::data::git::Git;
use crate::error::{Error, Result};
use crate::metrics::{self, Cell, Difference, Reader, Row};
use crate::project::Goal;
use crate::store::Access;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show the params and the metrics of each job that has some
    Show(ShowArgs),
    /// Show how params and metrics differ between two commits, or between one and the workspace
    Diff(DiffArgs),
}

#[derive(clap::Args)]
struct ShowArgs {
    #[command(flatten)]
    targets: Targets,
    /// Show every result in the cache, not only the present ones
    #[arg(long, conflicts_with = "targets")]
    all: bool,
    /// Sort by these metrics or params; with a minus before a name, the largest comes first
    #[arg(long, value_name = "COLUMN", value_delimiter = ',', allow_hyphen_values = true)]
    sort: Vec<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    workflow: WorkflowArgs,
}

#[derive(clap::Args)]
struct DiffArgs {
    /// A branch, a tag or a commit
    #[arg(value_name = "OLD", default_value = "HEAD")]
    old: String,
    /// Another [default: the workspace]
    #[arg(value_name = "NEW")]
    new: Option<String>,
    /// Show the params that are the same too
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    workflow: WorkflowArgs,
}

pub fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Show(args) => show(&args),
        Command::Diff(args) => diff(&args),
    }
}

fn row_json(row: &Row) -> Value {
    let named = |cells: &BTreeMap<String, Cell>| Value::from_iter(cells.iter().map(|(name, cell)| (name, cell.json())));
    let (trial, key) = (row.trial, row.trial.key.map(|key| key.to_string()));
    let [params, metrics] = [&row.params, &row.metrics].map(named);
    json!({ "job_id": trial.job, "key": key, "stale": trial.is_stale, "params": params, "metrics": metrics })
}

fn show(args: &ShowArgs) -> Result<()> {
    let project = args.workflow.open(Access::Read)?;
    metrics::check_declared(&project.workflow)?;
    let trials = match args.all {
        true => metrics::in_cache(&project)?,
        false => metrics::in_workspace(&project, &args.targets.goal(&project))?,
    };
    let (mut rows, errors) = metrics::rows(Reader { project: &project, commit: None }, &trials);
    if let Err(unknown) = args.sort.iter().rev().try_for_each(|column| metrics::sort(&mut rows, column)) {
        return Error::all([errors, vec![unknown]].concat());
    }
    if args.format.json {
        output::json(&Vec::from_iter(rows.iter().map(row_json)));
    } else if rows.is_empty() {
        output::message("No result has metrics yet.");
    } else {
        grid(&rows, args.all).print(&args.format);
    }
    // Among all cached results, one that has lost its files is to be expected.
    if args.all {
        errors.iter().for_each(output::warning)
    } else {
        Error::all(errors)?
    }
    Ok(())
}

fn grid(rows: &[Row], shows_keys: bool) -> Grid {
    let params = BTreeSet::from_iter(rows.iter().flat_map(|row| row.params.keys()));
    let metrics = BTreeSet::from_iter(rows.iter().flat_map(|row| row.metrics.keys()));
    let shows_state = rows.iter().any(|row| row.trial.is_stale);
    let own = [("job", true), ("key", shows_keys), ("made", shows_keys), ("state", shows_state)];
    let mut header: Vec<String> =
        own.iter().filter(|(_, is_shown)| *is_shown).map(|(name, _)| (*name).into()).collect();
    let is_taken = |name: &String| metrics.contains(name) || header.contains(name);
    let names: Vec<_> =
        params.iter().map(|&name| if is_taken(name) { format!("params.{name}") } else { name.clone() }).collect();
    header.extend(names.into_iter().chain(metrics.iter().copied().cloned()));
    let cells = |row: &Row| {
        let trial = row.trial;
        let (key, made) = (trial.key.map(|key| key.short()), trial.created.map(ago));
        let values = [Some(trial.job.clone()), key, made, Some(if trial.is_stale { "stale" } else { "fresh" }.into())];
        let shown = values.into_iter().zip(own).filter(|(_, (_, is_shown))| *is_shown);
        let found =
            params.iter().map(|name| row.params.get(*name)).chain(metrics.iter().map(|name| row.metrics.get(*name)));
        shown
            .map(|(value, _)| text(value.unwrap_or_default()))
            .chain(found.map(|it| it.cloned().unwrap_or_default()))
            .collect()
    };
    Grid { rows: rows.iter().map(cells).collect(), header }
}

fn diff(args: &DiffArgs) -> Result<()> {
    let project = &args.workflow.open(Access::Read)?;
    metrics::check_declared(&project.workflow)?;
    let git = Git(&project.invocation);
    let (old, new) = (git.commit(&args.old)?, args.new.as_ref().map(|name| git.commit(name)).transpose()?);
    let before = metrics::at_commit(project, &old)?;
    let after = match &new {
        Some(commit) => metrics::at_commit(project, commit)?,
        None => metrics::in_workspace(project, &Goal::default())?,
    };
    let (before, mut errors) = metrics::rows(Reader { project, commit: Some(&old) }, &before);
    let (after, more) = metrics::rows(Reader { project, commit: new.as_ref() }, &after);
    errors.extend(more);
    let mut differences = metrics::differences(&before, &after);
    differences.retain(|it| args.all || it.kind == "metric" || it.old != it.new);
    let new_name = args.new.as_deref().unwrap_or("workspace");
    if args.format.json {
        let entry = |it @ Difference { job, kind, name, old, new, is_stale }: &Difference| {
            let [old, new] = [old, new].map(|cell| cell.as_ref().map(Cell::json));
            json!({ "job_id": job, "kind": kind, "name": name, "old": old, "new": new, "change": it.change(), "old_stale": is_stale[0], "new_stale": is_stale[1] })
        };
        output::json(
            &json!({ "old": args.old, "new": args.new, "rows": Vec::from_iter(differences.iter().map(entry)) }),
        );
    } else {
        let shows_state = differences.iter().any(|it| it.is_stale.contains(&true));
        let cells = |it @ Difference { job, kind, name, old, new, is_stale }: &Difference| {
            let change = it.change().map(|change| match change.abs() {
                0.0 => Cell::guess("0"),
                1e-6..1e15 => Cell::guess(&format!("{change:+}")),
                _ => Cell::guess(&format!("{change:+e}")),
            });
            let values = [old.clone(), new.clone(), change].map(Option::unwrap_or_default);
            let sides = [&*args.old, new_name].into_iter().zip(is_stale).filter(|(_, is_stale)| **is_stale);
            let stale = shows_state.then(|| text(Vec::from_iter(sides.map(|(name, _)| name)).join(", ")));
            [text(job), text(*kind), text(name)].into_iter().chain(values).chain(stale).collect()
        };
        let header = ["job", "kind", "name", &args.old, new_name, "change"].into_iter();
        let header = header.chain(shows_state.then_some("stale in")).map(Into::into).collect();
        Grid { header, rows: differences.iter().map(cells).collect() }.print(&args.format);
    }
    Error::all(errors)
}
