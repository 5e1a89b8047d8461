//! Slips in a rule's code that are allowed, but are seldom meant. Only `ox lint` looks for them.

use super::document::{MOST_PROBLEMS, mention_more};
use super::{Code, Rule, Side, Workflow, quote};
use crate::error::{Error, Span, closest};
use crate::process::Environment;
use regex::Regex;
use std::collections::BTreeSet;
use std::sync::LazyLock;

/// The variables that the shell or `ox` sets.
const PROVIDED: &str = "_ BASH* EPOCH* EUID FUNCNAME HOSTNAME IFS LINENO OLDPWD OPTARG OPTIND OSTYPE PIPESTATUS PPID \
                        PWD RANDOM REPLY SECONDS SHLVL SRANDOM UID OX_JOB_ID OX_INPUTS OX_OUTPUTS OX_WC_*";

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is fixed, and a test uses it")
}

static USE: LazyLock<Regex> = LazyLock::new(|| regex(r"\$(?:\{[#!]?)?([A-Za-z_][A-Za-z0-9_]*)"));
static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| regex(r"(?:^|[\s;&|(`])(\w+)(?:\[[^\]]*\])?\+?="));
/// Commands that set the variables among their words.
static SETTER: LazyLock<Regex> = LazyLock::new(|| {
    regex(r"\b(?:(?:for|select|printf -v) +(\w+)|(?:read|local|declare|mapfile|readarray|getopts) ([^;<|&\n]*))")
});
/// After such a command, any variable may be the script's own.
static OTHER_CODE: LazyLock<Regex> =
    LazyLock::new(|| regex(r"(?m)(?:^|[;&|(]|\b(?:then|do|else) )\s*(?:\.|source|eval) "));
static PLACEHOLDER: LazyLock<Regex> =
    LazyLock::new(|| regex(r"\{(input|output|params|resources|wildcards|config)\.([\w-]+)(?::(?:q|raw|file))?\}"));

static BARE: LazyLock<Regex> = LazyLock::new(|| regex(r"(?:^|[^$])(\{(\w{4,})\})"));

impl Workflow {
    pub fn lint(&self) -> Vec<Error> {
        let mut warnings = Vec::new();
        for (rule, code) in self.rules.iter().filter_map(|rule| Some((rule, rule.code.as_ref()?))) {
            if warnings.len() >= MOST_PROBLEMS {
                break;
            }
            // `%` stands for each placeholder: it means nothing to the shell, and is no part of a name.
            let text = code.template.literals().collect::<Vec<_>>().join("%");
            warnings.extend(self.unknown_placeholders(rule, code, &text));
            warnings.extend(positions_beyond_the_end(rule, code));
            if code.is_shell {
                warnings.extend(mistyped_placeholders(rule, code, &text));
                warnings.extend(undeclared_variables(rule, code, &text));
            }
        }
        mention_more(warnings)
    }

    fn unknown_placeholders(&self, rule: &Rule, code: &Code, text: &str) -> Vec<Error> {
        let unknown = |(written, [table, name]): (&str, [&str; 2])| {
            let known: Vec<&String> = match table {
                "input" => rule.inputs.iter().flat_map(|input| &input.name).collect(),
                "output" => rule.outputs.iter().flat_map(|output| &output.name).collect(),
                "params" => rule.params.iter().map(|param| &param.name).collect(),
                "resources" => rule.resources.iter().map(|resource| &resource.name).collect(),
                "wildcards" => rule.wildcards.iter().collect(),
                _ => self.module(rule).config.scalars.keys().collect(),
            };
            // In Python, such braces may well be an f-string's.
            (code.is_shell || closest(name, &known).is_some())
                .then(|| names_nothing(code, written).suggest(name, known))
        };
        PLACEHOLDER.captures_iter(text).map(|found| found.extract()).filter_map(unknown).take(MOST_PROBLEMS).collect()
    }
}

fn names_nothing(code: &Code, written: &str) -> Error {
    Error::new(format!("`{written}` names nothing, so it stays in the command as it is"))
        .at(&narrow(&code.span, written))
}

/// Where an entry is a list, only a job knows how many files there are.
fn positions_beyond_the_end(rule: &Rule, code: &Code) -> Vec<Error> {
    let counts = [Side::Input, Side::Output]
        .map(|side| rule.declared(side).all(|entry| !rule.gathers(entry)).then(|| rule.declared(side).count()));
    let warn = |(side, index, written): (Side, usize, _)| {
        let count = counts[side as usize].filter(|count| index >= *count)?;
        Some(names_nothing(code, written).hint(format!("positions start at 0, and the rule has {count} of these")))
    };
    code.template.positions().filter_map(warn).take(MOST_PROBLEMS).collect()
}

/// Braces are common in commands, so only a word that is nearly a placeholder is pointed out.
fn mistyped_placeholders(rule: &Rule, code: &Code, text: &str) -> Vec<Error> {
    let warn = |(_, [written, name]): (&str, [&str; 2])| {
        let near = closest(name, rule.wildcards.iter().map(String::as_str).chain(["input", "output", "threads"]))?;
        Some(names_nothing(code, written).hint(format!("did you mean `{{{near}}}`?")))
    };
    BARE.captures_iter(text).map(|found| found.extract()).filter_map(warn).take(MOST_PROBLEMS).collect()
}

fn undeclared_variables(rule: &Rule, code: &Code, text: &str) -> Vec<Error> {
    let has_gpu = rule.resources.iter().any(|resource| resource.name == "gpu");
    let is_declared = |name: &str| {
        let declared = rule.envs.iter().chain(rule.pass_through.iter().flatten()).map(String::as_str);
        let mut patterns = declared.chain(PROVIDED.split(' ')).chain(has_gpu.then_some("CUDA_VISIBLE_DEVICES"));
        Environment::is_base(name) || patterns.any(|pattern| Environment::is_match(pattern.as_bytes(), name.as_bytes()))
    };
    let warn = |(name, written): (&str, &str)| {
        let effect =
            if rule.pass_through.is_some() { "its jobs never see it" } else { "a change to it reruns nothing" };
        let warning =
            Error::new(format!("rule `{}` uses the variable `{name}` but does not declare it, so {effect}", rule.name));
        let hint = format!("add `envs = [\"{name}\"]`, or list it in `pass_through_envs` if its value does not matter");
        warning.at(&narrow(&code.span, written)).hint(hint)
    };
    outside_variables(text).into_iter().filter(|(name, _)| !is_declared(name)).map(warn).take(MOST_PROBLEMS).collect()
}

/// The variables that shell code reads but does not set, each with its first use as written.
fn outside_variables(code: &str) -> Vec<(&str, &str)> {
    let used = |text| USE.captures_iter(text).map(|found| found.extract::<1>().1[0]);
    let lists = SETTER.captures_iter(code).map(|found| found.extract::<1>().1[0]);
    let mut known: BTreeSet<_> = lists.flat_map(str::split_whitespace).collect();
    for found in ASSIGNMENT.captures_iter(code) {
        let (name, rest) = (found.extract::<1>().1[0], &code[found.get_match().end()..]);
        // `X=${X:-1}` still reads it.
        if used(rest.split([' ', ';', '\n']).next().unwrap_or(rest)).all(|read| read != name) {
            known.insert(name);
        }
    }
    let end = OTHER_CODE.find(code).map_or(code.len(), |command| command.end());
    let live = quote::expansions(&code[..end]);
    let uses = USE.captures_iter(code).filter(|found| live.binary_search(&found.get_match().start()).is_ok());
    uses.map(|found| found.extract())
        .map(|(written, [name])| (name, written))
        .filter(|(name, _)| known.insert(name))
        .collect()
}

/// The first `text` inside `span`, or all of `span` if escapes hide it.
fn narrow(span: &Span, text: &str) -> Span {
    let start =
        span.source.text.get(span.range.clone()).and_then(|whole| whole.find(text)).map(|at| span.range.start + at);
    Span { source: span.source.clone(), range: start.map_or(span.range.clone(), |start| start..start + text.len()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_variables_from_outside_are_found() {
        let cases = [
            ("echo $A \"${B:-$C}\" ${#D} $A", "A B C D"),
            ("A=${A:-1} B=2 C=$B; echo $A $C", "A"),
            ("cat <<END\n$A\nEND\ncat <<'END'\n$B\nEND\necho $$C", "A"),
            ("echo $A; . ./settings; echo $B", "A"),
            ("cp . $A; for ((i=0; i<2; i++)); do echo $i; done", "A"),
        ];
        for (code, names) in cases {
            assert_eq!(
                Vec::from_iter(outside_variables(code).into_iter().map(|(name, _)| name)).join(" "),
                names,
                "{code}"
            );
        }
    }
}
