//! The script that a scheduler gets. It holds the whole command, so editing the workflow does not reach a queued job.

use super::attempt::Attempt;
use super::backend::Spawn;
use crate::invocation::Invocation;
use crate::process::{Command, Environment};
use crate::workspace::path;
use bstr::ByteSlice;

/// Only the scheduler knows which GPUs the job has.
const GPUS: &[u8] = b"CUDA_VISIBLE_DEVICES";

/// The script runs the command at most once. The status is written last, and in one step.
const BODY: &str = r#"
mkdir "$attempt/started" || exit 1
trap 'clean_up; exit 143' HUP INT TERM
(run) 2>"$attempt/stderr"
status=$?
[ $status -le 128 ] || clean_up
echo $status >"$attempt/status.new" && mv "$attempt/status.new" "$attempt/status"
exit $status
"#;

pub fn quote(word: &[u8]) -> Vec<u8> {
    [b"'", &word.replace("'", r"'\''")[..], b"'"].concat()
}

fn assignment(name: &[u8], value: &[u8]) -> Vec<u8> {
    quote(&[name, b"=", value].concat())
}

/// The command as arguments for `env`.
fn words(command: &Command) -> impl Iterator<Item = Vec<u8>> {
    let variables = command.variables.iter().filter(|(name, _)| name != GPUS);
    variables.map(|(name, value)| assignment(name, value)).chain(command.argv.iter().map(|argument| quote(argument)))
}

/// Shell code that makes the node's own values of some variables its arguments, as assignments: those that begin with
/// the scheduler's name, such as `SLURM_JOB_ID`, and any others that the job may see and `ox` does not have.
fn of_node(spawn: &Spawn, family: &str) -> Vec<u8> {
    let Some(passed) = spawn.launch.environment.only else { return Vec::new() };
    let pattern = |text: &String| bstr::join("*", text.split('*').map(|part| quote(part.as_bytes())));
    let asks_for_gpus = spawn.resources.iter().any(|resource| resource.name == "gpu");
    let names = [format!("{family}*")].into_iter().chain(asks_for_gpus.then(|| GPUS.as_bstr().to_string()));
    let patterns = bstr::join(" | ", names.chain(passed.iter().cloned()).map(|name| pattern(&name)));
    let start = br#"  for ox_name in $(env | sed -n 's/^\([A-Za-z_][A-Za-z0-9_]*\)=.*/\1/p'); do
    case $ox_name in "#;
    let end = br#") eval "[ -z \"\${$ox_name+set}\" ] || set -- \"\$@\" \"$ox_name=\$$ox_name\"" ;; esac
  done
"#;
    [&start[..], &patterns, end].concat()
}

/// The arguments for `env` that give the job the variables that it would have here.
fn inherited(invocation: &Invocation, spawn: &Spawn, family: &str) -> Vec<Vec<u8>> {
    let environment = spawn.launch.environment;
    if environment.only.is_some() {
        let is_keyed = |name: &[u8]| spawn.job.def.envs.iter().any(|it| Environment::is_match(it.as_bytes(), name));
        // If `ox` is itself in an allocation, the variables that describe that one are not the job's.
        let is_given = |entry: &&[u8]| {
            let name = entry.split_str("=").next().unwrap_or_default();
            is_keyed(name) || !(name.starts_with(family.as_bytes()) || name == GPUS)
        };
        let entries = environment.entries(&invocation.variables, &[]).into_iter().map(|entry| entry.as_bytes());
        return [b"-i".to_vec(), br#""$@""#.to_vec()].into_iter().chain(entries.filter(is_given).map(quote)).collect();
    }
    // The values that count in the key are those that `ox` sees, whatever the scheduler passes on.
    let mut declared = Environment::select(&invocation.variables, &spawn.job.def.envs);
    declared.sort_by_key(|(_, value)| value.is_some());
    let word = |(name, value): (&[u8], Option<&[u8]>)| match value {
        Some(value) => assignment(name, value),
        None => [b"-u ", &quote(name)[..]].concat(),
    };
    declared.into_iter().map(word).collect()
}

pub fn script(invocation: &Invocation, spawn: &Spawn, attempt: &Attempt) -> Vec<u8> {
    let (command, absolute) = (spawn.command, |file: &[u8]| quote(&invocation.workspace.absolute(file)));
    let (folder, kept) = (absolute(spawn.launch.folder), attempt.file("stdout"));
    let family = attempt.scheduler.to_uppercase();
    let stdin = command.stdin.as_ref().map_or(b"/dev/null".to_vec(), |file| absolute(file));
    let stdout = absolute(command.stdout.as_ref().unwrap_or(&kept));
    let arguments = bstr::join(" ", inherited(invocation, spawn, &family).into_iter().chain(words(command)));
    // Clean-up commands run where the command did, since that is where its container is.
    let clean_up = |cleanup| [b"  (cd ", &folder[..], b" && env ", &bstr::join(" ", words(cleanup)), b")\n"].concat();
    let parts: [&[u8]; 16] = [
        b"#!/bin/sh\nattempt=",
        &absolute(path::split(&kept).0),
        b"\nrun() {\n",
        &of_node(spawn, &family),
        b"  cd ",
        &folder,
        b" && exec env ",
        &arguments,
        b" <",
        &stdin,
        b" >",
        &stdout,
        b"\n}\nclean_up() {\n  :\n",
        &command.cleanups.iter().flat_map(clean_up).collect::<Vec<_>>(),
        b"} >/dev/null 2>&1",
        BODY.as_bytes(),
    ];
    parts.concat()
}
