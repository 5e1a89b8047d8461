//! The variables that a rule's command reads without declaring them. Only `ox lint` looks for those.

use super::document::{MOST_PROBLEMS, mention_more};
use super::slips::narrow;
use super::{Code, Rule, Workflow, quote};
use crate::error::Error;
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

impl Workflow {
    pub fn lint(&self) -> Vec<Error> {
        let mut warnings = Vec::new();
        for (rule, code) in self.rules.iter().filter_map(|rule| Some((rule, rule.code.as_ref()?))) {
            if warnings.len() < MOST_PROBLEMS && code.is_shell {
                // `%` stands for each placeholder: it means nothing to the shell, and is no part of a name.
                warnings.extend(undeclared_variables(
                    rule,
                    code,
                    &code.template.literals().collect::<Vec<_>>().join("%"),
                ));
            }
        }
        mention_more(warnings)
    }
}

fn undeclared_variables(rule: &Rule, code: &Code, text: &str) -> Vec<Error> {
    let has_gpu = rule.resources.iter().any(|resource| resource.name == "gpu");
    let is_declared = |name: &str| {
        let declared = rule.envs.iter().chain(rule.pass_through.iter().flatten()).map(String::as_str);
        let mut patterns = declared
            .chain(PROVIDED.split(' '))
            .chain(has_gpu.then_some("CUDA_VISIBLE_DEVICES"))
            .chain(rule.threads.as_ref().map(|_| "*_NUM_THREADS"));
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
