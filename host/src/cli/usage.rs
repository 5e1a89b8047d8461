//! What `ox` says instead of running a command: its help, its version, or what is wrong with the arguments.

use super::output;
use crate::error::{Error, closest};
use clap::error::{ContextKind, ContextValue};
use clap::{ColorChoice, ValueEnum};
use std::process::ExitCode;

const BAD_USAGE: u8 = 2;

/// Commands of OxyMake that `ox` knows by name only.
const NOT_OFFERED: [&str; 10] =
    ["snapshot", "gate", "top", "dashboard", "subscribe", "serve", "translate", "export", "guide", "logo"];

/// Prints the parser's answer to arguments that start no command.
pub fn print(mut answer: clap::Error, cli: impl Fn() -> clap::Command) -> ExitCode {
    let words: Vec<_> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    output::start(chosen_color(&words));
    // Deeper down, it is a command of `lock` or `plugin` that is unknown.
    let is_first = |word: &String| words.first() == Some(word);
    match (answer.get(ContextKind::InvalidSubcommand), answer.get(ContextKind::InvalidArg)) {
        (Some(ContextValue::String(name)), _) if NOT_OFFERED.contains(&&**name) => {
            return refuse(&not_offered(&format!("ox {name}")));
        }
        (Some(ContextValue::String(name)), _) if is_first(name) => return refuse(&unknown_command(&cli(), name)),
        (_, Some(ContextValue::String(flag))) if words.first().is_some_and(|word| word.starts_with(flag)) => {
            if let Some(line) = with_command_first(cli(), &words, flag) {
                let tip = format!("flags follow their command, as in 'ox {line}'");
                answer.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
            }
        }
        _ => {}
    }
    let text = answer.render();
    let styled = |has_color: bool| if has_color { text.ansi().to_string() } else { text.to_string() };
    if answer.use_stderr() {
        output::stderr(styled(console::colors_enabled_stderr()).as_bytes());
        return ExitCode::from(BAD_USAGE);
    }
    output::stdout(|out| out.write_all(styled(console::colors_enabled()).as_bytes()));
    ExitCode::SUCCESS
}

/// Reports bad usage that the parser could not see.
pub fn refuse(error: &Error) -> ExitCode {
    output::error(error);
    ExitCode::from(BAD_USAGE)
}

pub fn not_offered(what: &str) -> Error {
    Error::new(format!("`{what}` is not offered yet")).hint("`ox --help` lists what is")
}

/// The value of `--color`, which the parser does not give away once it has stopped.
fn chosen_color(words: &[String]) -> ColorChoice {
    let pieces: Vec<_> = words.iter().flat_map(|word| word.splitn(2, '=')).collect();
    let value = pieces.windows(2).find(|pair| pair[0] == "--color").map(|pair| pair[1]);
    value.and_then(|value| ColorChoice::from_str(value, false).ok()).unwrap_or_default()
}

/// It is a slip of the finger, or else a target, as Make takes one.
fn unknown_command(cli: &clap::Command, name: &str) -> Error {
    let commands = || cli.get_subcommands().map(clap::Command::get_name);
    let mut near: Vec<_> = commands().filter(|command| name.len() > 1 && command.starts_with(name)).collect();
    if near.is_empty() {
        near.extend(closest(name, commands()));
    }
    Error::new(format!("unknown command `{name}`")).hint(if near.is_empty() {
        format!("if it is a target, use `ox run {name}`; `ox --help` lists the commands")
    } else {
        format!("did you mean `ox {}`?", near.join("` or `ox "))
    })
}

/// The words after a command that takes `flag`: one of themselves, or else `run`.
fn with_command_first(mut cli: clap::Command, words: &[String], flag: &str) -> Option<String> {
    cli.build();
    let is_it = |known: &clap::Arg| {
        known.get_short().is_some_and(|short| flag == format!("-{short}"))
            || known.get_long().is_some_and(|long| flag == format!("--{long}"))
    };
    let takes_it = |name: &str| cli.find_subcommand(name).is_some_and(|command| command.get_arguments().any(is_it));
    let mut rest = words.to_vec();
    let name = words.iter().position(|word| takes_it(word)).map_or("run".into(), |position| rest.remove(position));
    takes_it(&name).then(|| format!("{name} {}", rest.join(" ")))
}
