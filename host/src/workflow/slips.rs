//! Braces that look like a placeholder and name nothing. They stay in the text as they are, so each draws a warning.

use super::document::{Problems, Toml};
use super::lookup::is_name;
use super::template::{FLAGS, Names, Template};
use crate::error::{Error, Span, closest};

const HEADS: [&str; 6] = ["input", "output", "params", "resources", "wildcards", "config"];

/// In code other than the shell's, braces may well be an f-string's, so only a near miss is pointed out there.
pub fn check(template: &Template, names: Names, span: &Span, is_shell: bool, problems: &Problems) {
    for inside in template.unknown() {
        if let Some(hint) = hint_for(inside, names, is_shell) {
            problems.warn(names_nothing(span, &format!("{{{inside}}}")).hint(hint));
        }
    }
    for (path, written) in template.constants().filter(|_| is_shell) {
        if let Some(&Toml::Float(number)) = names.sources.config.get(path).map(|item| &item.toml)
            && number.fract() == 0.0
            && names.rule.is_some()
        {
            let warning = Error::new(format!("`{written}` gives `{number}` for the float {number:?}"));
            let hint = "write the value as it should be pasted: as a whole number, or in quotes";
            problems.warn(warning.at(&narrow(span, written)).hint(hint));
        }
    }
}

pub fn names_nothing(span: &Span, written: &str) -> Error {
    Error::new(format!("`{written}` names nothing, so it stays in the command as it is")).at(&narrow(span, written))
}

fn hint_for(inside: &str, names: Names, is_shell: bool) -> Option<String> {
    let (name, flag) = inside.rsplit_once(':').unwrap_or((inside, ""));
    let (head, rest) = name.split_at(name.find(['.', '[']).unwrap_or(name.len()));
    let (member, sources, rule) =
        (rest.trim_start_matches(['.', '[']).trim_end_matches(']'), names.sources, names.rule);
    let meant = |near: &str| format!("did you mean `{near}`?");
    if !flag.is_empty() && names.knows(name) {
        let flags = FLAGS.map(|(flag, _)| flag);
        let listed = || "the flags are `:q`, `:raw`, `:words`, and `:file` for paths".to_owned();
        return closest(flag, flags).filter(|near| *near != flag).map(meant).or(is_shell.then(listed));
    }
    if sources.is_meant(name) {
        let Err(error) = sources.resolve(name, false) else {
            return Some(format!("it is a list: write `{{{name}:words}}` for its items"));
        };
        let hint = error.hint.clone().unwrap_or(error.message.clone());
        return (is_shell || hint.starts_with("did you mean")).then_some(hint);
    }
    let known: Vec<&str> = match (head, rule) {
        ("wildcards", _) => sources.wildcards.iter().map(String::as_str).collect(),
        ("input" | "output" | "params" | "resources" | "threads" | "log", None) => {
            return is_shell.then(|| "a param takes only wildcards, the config and look-ups".into());
        }
        ("input" | "output", Some(rule)) => rule.files[usize::from(head == "output")].iter().copied().collect(),
        ("params", Some(rule)) => rule.params.keys().copied().collect(),
        ("resources", Some(rule)) => rule.resources.keys().copied().collect(),
        ("log", Some(_)) => {
            return is_shell.then(|| "give the rule that path, in `log`, `log.stdout` or `log.stderr`".into());
        }
        _ if !is_shell || !is_name(head) => return None,
        _ if rest.is_empty() && rule.is_some_and(|rule| rule.gathered.contains(head)) => {
            return Some(format!("no output has `{{{head}}}`, so a job has no one value for it"));
        }
        // Braces are common in commands, so a short word is left alone.
        _ if head.len() < 4 => return None,
        _ if rest.is_empty() => {
            let words = sources.wildcards.iter().map(String::as_str).chain(["input", "output", "threads"]);
            return closest(head, words).map(|near| meant(&format!("{{{near}}}")));
        }
        _ => return closest(head, sources.tables.iter().map(|table| &*table.name).chain(HEADS)).map(meant),
    };
    let listed = || match known.len() {
        0 => format!("the rule has no named {head}"),
        _ => format!("use one of `{}`", known[..known.len().min(12)].join("`, `")),
    };
    closest(member, &known)
        .filter(|near| is_shell || **near != member)
        .map(|near| meant(near))
        .or(is_shell.then(listed))
}

/// The first `text` inside `span`, or all of `span` if escapes hide it.
pub fn narrow(span: &Span, text: &str) -> Span {
    let start =
        span.source.text.get(span.range.clone()).and_then(|whole| whole.find(text)).map(|at| span.range.start + at);
    Span { source: span.source.clone(), range: start.map_or(span.range.clone(), |start| start..start + text.len()) }
}
