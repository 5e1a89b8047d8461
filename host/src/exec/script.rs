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

fn quote(word: &[u8]) -> Vec<u8> {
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

/// The arguments for `env` that give the job the variables that it would have here.
fn inherited(invocation: &Invocation, spawn: &Spawn) -> Vec<Vec<u8>> {
    let environment = spawn.launch.environment;
    if environment.only.is_some() {
        let entries = environment.entries(&invocation.variables, &[]).into_iter().map(|entry| quote(entry.as_bytes()));
        let gpus = br#"${CUDA_VISIBLE_DEVICES+"CUDA_VISIBLE_DEVICES=$CUDA_VISIBLE_DEVICES"}"#.to_vec();
        let asks_for_gpus = spawn.resources.iter().any(|resource| resource.name == "gpu");
        return [b"-i".to_vec()].into_iter().chain(entries).chain(asks_for_gpus.then_some(gpus)).collect();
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
    let stdin = command.stdin.as_ref().map_or(b"/dev/null".to_vec(), |file| absolute(file));
    let stdout = absolute(command.stdout.as_ref().unwrap_or(&kept));
    let arguments = bstr::join(" ", inherited(invocation, spawn).into_iter().chain(words(command)));
    // Clean-up commands run where the command did, since that is where its container is.
    let clean_up = |cleanup| [b"  (cd ", &folder[..], b" && env ", &bstr::join(" ", words(cleanup)), b")\n"].concat();
    let parts: [&[u8]; 14] = [
        b"#!/bin/sh\nattempt=",
        &absolute(path::split(&kept).0),
        b"\nrun() {\n  cd ",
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
