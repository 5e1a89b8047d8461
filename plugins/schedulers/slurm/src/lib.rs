//! The `slurm` scheduler. It uses Slurm's own commands, and a ticket is a job's id: `7`, or `7_2` in an array. If the
//! job went to another cluster, `;` and that cluster's name follow.
//!
//! What it prints is for the host: `submit` prints `again` if its call may be repeated, and `poll` prints why jobs wait.

mod client;
mod request;
mod states;
#[cfg(test)]
mod tests;

use client::{Cluster, failure};
use ox_plugin_sdk::{
    About, ByteSlice, Error, Host, Output, Plugin, Progress, Result, Scheduler, Submission, shell_quote,
};
use std::collections::{BTreeMap, BTreeSet};

pub struct Slurm;

impl Plugin for Slurm {
    fn about() -> About {
        let about = About::new("slurm", "Runs jobs on a Slurm cluster that shares the workspace");
        ["sh", "sbatch", "squeue", "sacct", "scancel"].into_iter().fold(about, About::program)
    }
}

/// Shell text that runs the script of this task of the array. It must fit in one argument.
fn dispatch(submissions: &[Submission]) -> Vec<u8> {
    let first = &submissions[0].script;
    let shared = |job: &Submission| job.script.iter().zip(first.iter()).take_while(|(a, b)| a == b).count();
    let length = submissions.iter().map(shared).min().unwrap_or(0);
    let rests = submissions.iter().flat_map(|job| [b" ", &shell_quote(&job.script[length..])[..]].concat());
    let pick = b"\nshift \"${SLURM_ARRAY_TASK_ID:-0}\"\nexec sh ";
    [b"set --", &rests.collect::<Vec<_>>()[..], pick, &shell_quote(&first[..length]), b"\"$1\""].concat()
}

/// The lines `id|more` of a query. Of several for one job, the last counts.
fn rows(output: &Output) -> BTreeMap<String, String> {
    let row = |line: &str| line.split_once('|').map(|(id, more)| (id.trim().into(), more.trim().into()));
    output.stdout.to_str_lossy().lines().filter_map(row).collect()
}

fn jobs_flag<'a>(ids: impl Iterator<Item = &'a &'a str>) -> String {
    let ids: BTreeSet<_> = ids.filter_map(|id| id.split('_').next()).collect();
    format!("--jobs={}", Vec::from_iter(ids).join(","))
}

fn id_and_cluster(ticket: &str) -> (&str, &str) {
    ticket.split_once(';').unwrap_or((ticket, ""))
}

fn by_cluster(tickets: &[String]) -> BTreeMap<&str, Vec<&str>> {
    let mut ids = BTreeMap::<_, Vec<_>>::new();
    tickets
        .iter()
        .map(|ticket| id_and_cluster(ticket))
        .for_each(|(id, cluster)| ids.entry(cluster).or_default().push(id));
    ids
}

/// Fails, and tells the host if the controller only could not be reached.
fn refuse<T>(program: &str, output: &Output) -> Result<T> {
    let hint = if client::is_outage(output) {
        println!("again");
        "see whether `scontrol ping` reaches the controller"
    } else if output.stderr.contains_str("job array") {
        "keep `-j` within the cluster's MaxArraySize"
    } else {
        "compare the rule's `resources`, the partition and the account with what `sinfo` shows"
    };
    Err(failure(program, output).hint(hint))
}

/// The ticket of the job with this mark. A call of `sbatch` that got no answer may have reached the controller even so.
fn find_marked(host: &dyn Host, mark: &str, flags: &[String]) -> Result<Option<String>> {
    let squeue = client::command(host, "squeue", Cluster::AsForSbatch(request::clusters(flags)))?;
    let output =
        host.run(&squeue.args(["--noheader", "--all", "--states=all", "--Format=ArrayJobID:20|,STDIN:100"]))?;
    if output.status != 0 {
        return refuse("squeue", &output);
    }
    let (text, mut cluster) = (output.stdout.to_str_lossy(), String::new());
    for line in text.lines() {
        cluster = line.strip_prefix("CLUSTER: ").map_or(cluster, |name| format!(";{}", name.trim()));
        if let Some((id, _)) = line.split_once('|').filter(|(_, input)| input.trim() == mark) {
            return Ok(Some(format!("{}{cluster}", id.trim())));
        }
    }
    Ok(None)
}

fn sbatch(host: &dyn Host, submissions: &[Submission], labels: [String; 2], flags: &[String]) -> Result<String> {
    let count = submissions.len();
    // The script keeps the job's output itself. A job that Slurm started again would find its own leftovers.
    let command = client::command(host, "sbatch", Cluster::AsForSbatch(None))?
        .args(["--parsable", "--no-requeue", "--export=ALL", "--output=/dev/null"])
        .args(labels)
        .args((count > 1).then(|| format!("--array=0-{}", count - 1)))
        .args(flags)
        .arg([b"--wrap=", &dispatch(submissions)[..]].concat());
    let output = host.run(&command)?;
    if output.status != 0 {
        return refuse("sbatch", &output);
    }
    // A site's own hooks may print before it.
    let text = output.stdout.to_str_lossy();
    let ticket = text.lines().rev().map(str::trim).find(|line| id_and_cluster(line).0.parse::<u64>().is_ok());
    ticket.map(String::from).ok_or_else(|| Error::new(format!("`sbatch` gave no job id, but `{}`", text.trim())))
}

/// The progress of some jobs of one cluster, by their ids.
fn poll_cluster<'a>(host: &dyn Host, cluster: &str, ids: &[&'a str]) -> Result<BTreeMap<&'a str, Progress>> {
    let flags = ["--noheader", "--array", "--states=all", "--format=%i|%T|%r|%P", &jobs_flag(ids.iter())];
    let output = host.run(&client::command(host, "squeue", Cluster::Named(cluster))?.args(flags))?;
    // It says so only when it is asked for one job.
    if output.status != 0 && !output.stderr.contains_str("Invalid job id") {
        return Err(failure("squeue", &output).hint("see whether `scontrol ping` reaches the controller"));
    }
    let queue = rows(&output);

    // The controller forgets a job some minutes after its end. Accounting remembers, where there is any.
    let mut forgotten = ids.iter().filter(|id| !queue.contains_key(**id)).peekable();
    let mut accounts = BTreeMap::new();
    if let (Some(_), Ok(sacct)) = (forgotten.peek(), client::command(host, "sacct", Cluster::Named(cluster))) {
        let flags = ["--noheader", "--parsable2", "--allocations", "--format=JobID,State", &jobs_flag(forgotten)];
        accounts = rows(&host.run(&sacct.args(flags))?);
    }
    let mut waits = BTreeSet::new();
    let progress = |&id: &&'a str| match (queue.get(id), accounts.get(id)) {
        (Some(row), _) => {
            let row = states::Row::of(row);
            waits.extend(row.wait());
            (id, row.progress(id))
        }
        // Accounting lags, and may go on listing a lost job as running.
        (None, state) => (id, state.and_then(|state| states::ending(id, state)).unwrap_or(Progress::Unknown)),
    };
    let answers = ids.iter().map(progress).collect();
    waits.iter().for_each(|why| println!("{why}"));
    Ok(answers)
}

impl Scheduler for Slurm {
    fn submit(host: &dyn Host, submissions: &[Submission]) -> Result<Vec<String>> {
        let Some(first) = submissions.first() else { return Ok(Vec::new()) };
        let (count, flags) = (submissions.len(), request::flags(first)?);
        let (name, mark) = (if count == 1 { &first.job_id } else { &first.rule_name }, request::mark(first));
        let is_repeated = first.settings.iter().any(|setting| setting.name == "ox.is_repeated");
        let ticket = match is_repeated.then(|| find_marked(host, &mark, &flags)).transpose()?.flatten() {
            Some(ticket) => ticket,
            None => sbatch(host, submissions, [format!("--job-name={name}"), format!("--input={mark}")], &flags)?,
        };
        let (id, cluster) = ticket.split_at(ticket.find(';').unwrap_or(ticket.len()));
        Ok(if count == 1 {
            vec![ticket.clone()]
        } else {
            (0..count).map(|task| format!("{id}_{task}{cluster}")).collect()
        })
    }

    fn poll(host: &dyn Host, tickets: &[String]) -> Result<Vec<Progress>> {
        let ask = |(cluster, ids): (_, Vec<_>)| Ok((cluster, poll_cluster(host, cluster, &ids)?));
        let answers = by_cluster(tickets).into_iter().map(ask).collect::<Result<BTreeMap<_, _>>>()?;
        Ok(tickets
            .iter()
            .map(|ticket| id_and_cluster(ticket))
            .map(|(id, cluster)| answers[cluster][id].clone())
            .collect())
    }

    fn cancel(host: &dyn Host, tickets: &[String]) -> Result<()> {
        for (cluster, ids) in by_cluster(tickets) {
            // `--quiet` passes over jobs that have ended.
            let output =
                host.run(&client::command(host, "scancel", Cluster::Named(cluster))?.arg("--quiet").args(ids))?;
            if output.status != 0 {
                return Err(failure("scancel", &output));
            }
        }
        Ok(())
    }
}

ox_plugin_sdk::export_scheduler!(Slurm);
