//! Several jobs as one submission, whose script runs theirs one after the other.

use super::attempt::{Attempt, FOLDER};
use super::script::quote;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::workspace::path;
use bstr::BString;

/// The scheduler can only cancel them all, so a file named `stop` ends a single one. Each job has a session of its own,
/// by which all its processes are found. `timeout` gives it back the signals that a job in the background ignores.
const START: &str = r#"#!/bin/sh
rm -f "$0"
signal() {
  for process in $(cat /proc/[0-9]*/stat | sed -n "s/^\([0-9]*\) .*) . [0-9]* [0-9]* $job .*/\1/p"); do kill -s $1 $process; done
}
trap 'signal TERM; wait $job; signal KILL; exit 143' HUP INT TERM
for attempt in "#;
const BODY: &str = r#"; do
  setsid timeout 0 sh "$attempt/job.sh" & job=$!
  while sleep 1 && kill -0 $job; do
    [ ! -e "$attempt/stop" ] || { signal TERM; sleep 3; signal KILL; }
  done & guard=$!
  wait $job
  kill $guard
  signal KILL
  [ ! -e "$attempt/stop" ] || [ -e "$attempt/status" ] || echo 143 >"$attempt/status"
done 2>/dev/null
exit 0
"#;

/// Writes the script of a group, and gives its path. The script removes itself as it starts. It lies beside the attempts'
/// folders, since any of those may go first.
pub fn write_script(invocation: &Invocation, members: &[Attempt]) -> Result<BString> {
    let (workspace, file) =
        (&invocation.workspace, path::join(FOLDER, format!("group-{}.sh", members[0].token).as_bytes()));
    let folders = members.iter().map(|member| quote(&workspace.absolute(path::split(&member.file("job.sh")).0)));
    let text = [START.as_bytes(), &bstr::join(" ", folders)[..], BODY.as_bytes()].concat();
    workspace.place(&file)?.write(&text).map(|()| file)
}
