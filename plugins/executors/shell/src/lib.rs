//! The `shell` executor: `shell` rules, and `run` and `script` rules in any language but Python.

mod plain;
mod shortcut;

use ox_plugin_sdk::{
    About, Answer, BString, ByteSlice, Executor, Fingerprint, Host, Job, Plugin, Result, Rule, shell_quote,
};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

/// Linux takes at most 128 KiB in one argument, and an environment may quote it once more.
const LONGEST_ARGUMENT: usize = 60_000;

/// Interpreters by the extension of a script that has no `#!` line.
const INTERPRETERS: [(&str, &str); 11] = [
    ("bash", "bash"),
    ("zsh", "zsh"),
    ("r", "Rscript"),
    ("jl", "julia"),
    ("pl", "perl"),
    ("rb", "ruby"),
    ("js", "node"),
    ("mjs", "node"),
    ("lua", "lua"),
    ("php", "php"),
    ("tcl", "tclsh"),
];

/// Interpreters that take their code after `-e`, not `-c`.
const TAKE_E: [&str; 6] = ["Rscript", "julia", "perl", "ruby", "node", "lua"];

pub struct Shell;

impl Plugin for Shell {
    fn about() -> About {
        About::new("shell", "Runs a command, a script or inline code through the rule's shell")
            .program("*")
            .variable("*")
    }
}

impl Executor for Shell {
    fn fingerprint(_: &dyn Host, _: &Rule) -> Result<Fingerprint> {
        Ok(Fingerprint::new().value("version", KEY_VERSION))
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let rule = job.rule();
        let text = match rule.mode.as_str() {
            "run" => inline(rule.lang.as_deref().unwrap_or("sh"), job)?,
            "script" => script(host, &rule, job)?,
            _ => job.code().into(),
        };
        let shell = rule.shell_command();
        Ok(if text.len() > LONGEST_ARGUMENT {
            shell.arg(job.scratch_file("command", &text)?).into()
        } else if rule.shell == "/bin/bash" {
            shortcut::add(shell.arg("-c").arg(&text), &text, host, job).into()
        } else {
            shell.arg("-c").arg(text).into()
        })
    }
}

fn inline(lang: &str, job: &dyn Job) -> Result<Vec<u8>> {
    let code = job.code();
    if code.len() > LONGEST_ARGUMENT {
        return Ok([lang.as_bytes(), b" ", &shell_quote(job.scratch_file("code", &code)?)].concat());
    }
    let program = lang.split(' ').next().and_then(|path| path.rsplit('/').next()).unwrap_or(lang);
    let flag = if TAKE_E.contains(&program) { " -e " } else { " -c " };
    Ok([lang.as_bytes(), flag.as_bytes(), &shell_quote(code)].concat())
}

fn script(host: &dyn Host, rule: &Rule, job: &dyn Job) -> Result<Vec<u8>> {
    let interpreter = match &rule.lang {
        Some(lang) => lang.as_str().into(),
        None => interpreter(host, &rule.source)?,
    };
    Ok([&interpreter[..], b" ", &job.code()].concat())
}

fn interpreter(host: &dyn Host, path: &[u8]) -> Result<BString> {
    let head = host.read_at(path, 0, 256)?.unwrap_or_default();
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head);
    if let Some(line) = head.lines().next().and_then(|line| line.strip_prefix(b"#!")) {
        return Ok(line.trim_ascii().into());
    }
    let extension = path.rsplit_once_str(".").map_or(&b""[..], |(_, extension)| extension);
    let known = INTERPRETERS.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known.as_bytes()));
    Ok(known.map_or("sh", |(_, interpreter)| interpreter).into())
}

ox_plugin_sdk::declare_abilities!(runs_locally, has_complete_fingerprint);
ox_plugin_sdk::export_executor!(Shell);
