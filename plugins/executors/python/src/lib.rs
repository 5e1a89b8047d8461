//! The `python` executor: `call` rules, and `run` and `script` rules in Python.
//!
//! The work is done in Python, by the package `_ox` beside this file. Only the rule's own interpreter knows its
//! syntax, its search path and its packages, so even the fingerprint is made there, in the rule's environment.

mod request;

use ox_plugin_sdk::{
    About, Answer, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule, shell_quote,
};
use request::{BOOT, Request};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

/// Looked up by the shell, so that an environment around it has its say.
const DEFAULT_INTERPRETER: &str = r#""$(command -v python || echo python3)""#;

/// These choose the interpreter, or where it finds modules.
const VARIABLES: &str = "PYTHONPATH PYTHONHOME PYTHONNOUSERSITE PYTHONUSERBASE PYTHONSAFEPATH PYTHONOPTIMIZE \
                         PYENV_VERSION ASDF_PYTHON_VERSION MISE_PYTHON_VERSION";

pub struct Python;

impl Plugin for Python {
    fn about() -> About {
        let about = About::new("python", "Runs Python functions, code and scripts").program("*").folder("/");
        VARIABLES.split(' ').fold(about, About::variable)
    }
}

impl Executor for Python {
    fn fingerprint(host: &dyn Host, rule: &Rule) -> Result<Fingerprint> {
        check(rule)?;
        // The host remembers the answer until something changes that was looked at through it.
        VARIABLES.split(' ').for_each(|name| drop(host.variable(name)));
        let named = rule.lang.iter().filter_map(|lang| lang.split_whitespace().next());
        named.chain(["python", "python3"]).for_each(|name| drop(host.find_program(name)));

        let mut request = Request::new("fingerprint", rule);
        // Beside the formats that the WIT promises, the host gives each with its side and its full extension.
        let mut sees_paths = false;
        for format in &rule.formats {
            match format.strip_prefix('\0').and_then(|codec| codec.split_at_checked(1)) {
                Some((_, codec)) if codec.eq_ignore_ascii_case("path") => sees_paths = true,
                Some((side, codec)) => request.add(if side == ">" { "written" } else { "read" }, "", codec),
                None => request.add("format", "", format),
            }
        }
        let reply = host.ask(&start(rule, b"--serve"), &request.finish()).map_err(|error| {
            let hint = "`ox` needs Python 3.8 or later, on PATH or in the rule's `environment`";
            Error::new(format!("cannot start Python: {}", error.message)).hint(hint)
        })?;
        if reply.status != 0 {
            return Err(Error::new(format!("cannot read the rule's code:\n{}", reply.stderr.trim_ascii().as_bstr())));
        }

        // The text of a `run` rule counts through its definitions.
        let code = if rule.mode == "run" { &[][..] } else { &rule.source };
        let mut fingerprint = Fingerprint::new().value("version", KEY_VERSION).replace_code(code);
        for [section, name, value] in request::triples(&reply.stdout) {
            let name = name.to_str_lossy();
            match section {
                b"code" => fingerprint = fingerprint.definition(&name, value),
                b"value" => fingerprint = fingerprint.value(&name, value),
                b"note" => fingerprint = fingerprint.note(&name, value),
                b"folder" => drop(host.entries(value)),
                _ => drop(host.read_at(value, 0, 0)),
            }
        }
        Ok(match rule.mode.as_str() {
            "call" if !sees_paths => fingerprint.ignore_paths(),
            // Inline code can read any resource, with no placeholder that names it.
            "run" => fingerprint.count_resources(),
            _ => fingerprint,
        })
    }

    fn prepare(_: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let rule = job.rule();
        let payload = Request::for_job(&rule, job)?.finish();
        if rule.mode == "call" && job.may_use_worker() {
            // Jobs share a worker only if they import the same, so none can tell which others came before it.
            let worker =
                start(&rule, &[b"--serve ", &shell_quote(job.note("worker").unwrap_or_default())[..]].concat());
            return Ok(Answer::Request { worker, payload });
        }
        let file = shell_quote(job.scratch_file("request", &payload)?);
        let arguments = if rule.mode == "script" { [&file[..], b" ", &job.code()].concat().into() } else { file };
        Ok(start(&rule, &arguments).into())
    }
}

/// The rule's interpreter, running `boot.py` with `arguments`, which are shell text.
fn start(rule: &Rule, arguments: &[u8]) -> Command {
    let interpreter = if rule.mode == "call" { "python3" } else { rule.lang.as_deref().unwrap_or(DEFAULT_INTERPRETER) };
    rule.shell_command().arg("-c").arg([interpreter.as_bytes(), b" -c ", &shell_quote(BOOT), b" ", arguments].concat())
}

fn check(rule: &Rule) -> Result<()> {
    let call = (rule.mode == "call").then(|| rule.source.to_str_lossy());
    let own_codecs = rule.formats.iter().map(String::as_str).filter(|format| format.contains(':'));
    let own_codecs = own_codecs.filter(|format| !format.starts_with('\0'));
    match call.as_deref().into_iter().chain(own_codecs).find(|reference| !is_reference(reference)) {
        Some(bad) => Err(Error::new(format!("`{bad}` does not name something in a Python module"))
            .hint("write `package.module:name`, with dots for folders and without `.py`")),
        None => Ok(()),
    }
}

fn is_reference(text: &str) -> bool {
    let is_dotted = |part: &str| part.split('.').all(|word| !word.is_empty() && !word.contains(['/', ':', ' ', '(']));
    text.split_once(':').is_some_and(|(module, name)| is_dotted(module) && is_dotted(name))
}

ox_plugin_sdk::declare_abilities!(runs_locally, shares_memory, has_complete_fingerprint, pins_code);
ox_plugin_sdk::export_executor!(Python);
