//! Skipping bash, which costs more than many a small job, where nothing could tell that it was skipped.
//!
//! The host falls back on the shell if the shortcut cannot be started, so the shell's own messages and its way with
//! a script that has no `#!` line stay as they are.

use crate::plain::{Plain, parse};
use ox_plugin_sdk::{BString, ByteSlice, Command, File, Host, Job};

/// With one of these, bash runs other code first, behaves otherwise, or passes on another value.
const MEDDLERS: &str = "BASH BASHOPTS BASH_ENV BASH_VERSION EXECIGNORE IFS LINENO OPTERR OPTIND POSIXLY_CORRECT PPID \
    PS1 PS2 PS4 RANDOM SECONDS SHELLOPTS";

/// `shell` with a shortcut, if it may have one. It is `/bin/bash -c TEXT`.
pub fn add(shell: Command, text: &[u8], host: &dyn Host, job: &dyn Job) -> Command {
    let Some(shortcut) = shortcut(text, host, job) else { return shell };
    // Bash would correct these if they were wrong.
    let folder = job.folder();
    shell.variable("PWD", &folder).variable("OLDPWD", &folder).try_first(shortcut)
}

fn shortcut(text: &[u8], host: &dyn Host, job: &dyn Job) -> Option<Command> {
    let Plain { words, stdin, stdout } = parse(text)?;
    let is_among = |file: &str, files: Vec<File>| files.iter().any(|known| known.path == file);
    (stdin.is_none_or(|file| is_among(file, job.inputs())) && stdout.is_none_or(|file| is_among(file, job.outputs())))
        .then_some(())?;

    let (program, is_set) = (words[0], |name: &str| host.variable(name).is_some());
    let level = match host.variable("SHLVL") {
        Some(level) => str::from_utf8(&level).ok()?.parse::<u8>().ok()?,
        None => 0,
    };
    // Straight under sshd, bash reads the user's start-up file.
    let is_remote = level == 0 && (is_set("SSH_CLIENT") || is_set("SSH2_CLIENT"));
    let is_tidy =
        |folder: &[u8]| folder.starts_with(b"/") && ["//", "/./", "/.."].iter().all(|odd| !folder.contains_str(odd));
    if is_remote
        || MEDDLERS.split(' ').any(is_set)
        || is_set(&format!("BASH_FUNC_{program}%%"))
        || !host.variable("PATH")?.split(|&byte| byte == b':').all(is_tidy)
    {
        return None;
    }
    let found: BString = if program.contains('/') { program.into() } else { host.find_program(program)? };
    // Bash makes way for a command without redirections, and stays as the parent of one that has them.
    let level = u32::from(level) + u32::from(stdin.or(stdout).is_some());
    let command = Command::default().args(words).variable("_", found).variable("SHLVL", level.to_string());
    let command = stdin.into_iter().fold(command, Command::stdin_from);
    Some(stdout.into_iter().fold(command, Command::stdout_to))
}
