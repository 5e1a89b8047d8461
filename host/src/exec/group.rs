//! Several jobs as one submission, whose script runs theirs one after the other.

use super::attempt::{Attempt, FOLDER};
use super::script::quote;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::plugin::Submission;
use crate::workspace::path;
use bstr::BString;

/// The scheduler can only cancel them all, so a file named `stop` ends a single one. `timeout` gives each job a process
/// group of its own.
const BODY: &str = r#"; do
  timeout -k 3 0 sh "$attempt/job.sh" & job=$!
  while sleep 1; do [ ! -e "$attempt/stop" ] || kill $job; done & guard=$!
  wait $job
  kill $guard
  [ -e "$attempt/stop" ] || continue
  kill -s KILL -- -$job
  [ -e "$attempt/status" ] || echo 143 >"$attempt/status"
done 2>/dev/null
exit 0
"#;

/// Writes the script of a group, and gives its submission and the script's path. The script removes itself as it
/// starts. It lies beside the attempts' folders, since any of those may go first.
pub fn submission(invocation: &Invocation, members: &[(Attempt, Submission)]) -> Result<(Submission, BString)> {
    let (workspace, (first, submission)) = (&invocation.workspace, &members[0]);
    let file = path::join(FOLDER, format!("group-{}.sh", first.token).as_bytes());
    let folders = members.iter().map(|(_, member)| quote(path::split(&member.script).0));
    let text = [b"#!/bin/sh\nrm -f \"$0\"\nfor attempt in ", &bstr::join(" ", folders)[..], BODY.as_bytes()].concat();
    workspace.place(&file)?.write(&text)?;
    Ok((Submission { job: submission.rule.clone(), script: workspace.absolute(&file), ..submission.clone() }, file))
}
