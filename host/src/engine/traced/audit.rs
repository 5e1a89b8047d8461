//! Comparing what a job used with what its rule declares.

use super::accesses::Accesses;
use crate::action::Job;
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::engine::toolchain::Toolchain;
use crate::error::Error;
use crate::process::trace::Usage;
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::sync::atomic::Ordering::Relaxed;

/// How many files one report names.
const MOST_NAMED: usize = 20;

pub fn count_finding(run: &Run) {
    run.memo.findings.fetch_add(run.options.audits.into(), Relaxed);
}

/// Reports the files that the job opened or left behind without declaring them. A depfile's `listed` are declared.
pub fn audit(round: &Round, job: Job, toolchain: &Toolchain, listed: &[Read], accesses: &Accesses) {
    let (Accesses { trace, reads, writes, consumed, .. }, disk) = (accesses, round.files.disk);
    if let Some(gap) = trace.gap.as_ref().filter(|_| round.run.options.audits) {
        count_finding(round.run);
        let warning = Error::new(format!("job `{}` could not be checked in full: {gap}", job.id()));
        round.run.warn(warning.hint("`trace = false` leaves its rule out"));
    }
    let needed = job.needed_tasks().flat_map(|task| round.results.row(task).written);
    let mut declared: HashSet<_> = job.inputs().map(BString::from).chain(toolchain.files.iter().cloned()).collect();
    declared.extend(listed.iter().map(|read| read.path.clone()));
    declared.extend(needed.filter(|(_, content)| *content != tree::FOLDER).map(|(file, _)| file));
    let real: Vec<_> = declared.iter().filter_map(|file| disk.real_path(file)).collect();
    declared.extend(real.iter().map(|file| disk.localize(file)));
    let is_declared = |file: &[u8]| {
        path::with_ancestors(file).chain([&b"."[..]]).any(|at| declared.contains(at.as_bstr()))
            || job.rules.accounts_for(job.graph, job.index, file)
    };

    let was_file = |file: &BString, test: fn(&Usage) -> bool| {
        trace.paths.get(file).is_some_and(|usage| test(usage) && usage.before.kind == Kind::File)
    };
    // A file that the job opened for writing is an output that it lacks, even if the bytes came out the same.
    let is_touched = |file: &BString| !job.def.is_task() && was_file(file, |usage| usage.was_written);
    let is_opened =
        |file: &&BString| !path::is_outside(file) && !is_touched(file) && was_file(file, |usage| usage.was_read);
    let entries = reads.iter().filter(|read| read.aspect == Aspect::Entry && !is_declared(&read.path));
    let entries = entries.map(|read| &read.path);
    report(round, job, ["read", "input"], entries.clone().filter(is_opened).collect());
    if !job.def.is_task() {
        let is_new = |file: &[u8]| trace.paths.get(file.as_bstr()).is_some_and(|usage| usage.was_created);
        let is_worth_naming = |file: &&BString| {
            let is_old_folder = !is_new(file) && round.files.stat(file).is_ok_and(|stat| stat.kind == Kind::Folder);
            !is_old_folder && !path::ancestors(file).any(is_new)
        };
        let written = writes.iter().chain(consumed).chain(entries.filter(|file| is_touched(file)));
        report(round, job, ["wrote", "output"], written.filter(is_worth_naming).collect());
    }
}

fn report(round: &Round, job: Job, [verb, key]: [&str; 2], files: Vec<&BString>) {
    let Some(first) = files.first() else { return };
    count_finding(round.run);
    let base = &round.store(job).base;
    let quote = |file: &&BString| serde_json::Value::from(path::relative(base, file).to_str_lossy()).to_string();
    let mut line: Vec<_> = files.iter().take(MOST_NAMED).map(quote).collect();
    line.extend((files.len() > MOST_NAMED).then(|| "…".into()));
    let more = if files.len() > 1 { format!(" and {} more", files.len() - 1) } else { String::new() };
    let warning = Error::new(format!("job `{}` {verb} `{first}`{more}, which its rule does not declare", job.id()));
    round.run.warn(warning.at(&job.def.span).hint(format!("add to the rule: {key} = [{}]", line.join(", "))));
}
