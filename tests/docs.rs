//! The manual against the real binary: its workflows load, its command lines parse, and its links lead somewhere.

use crate::support::{Workspace, repository};
use regex::Regex;
use serde_json::Value;
use std::fs;

/// Each page's path in the repository, and its text.
fn pages() -> Vec<(String, String)> {
    let names = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let paths = names.map(|name| format!("docs/{}", name.display())).filter(|path| path.ends_with(".md"));
    let read = |path: String| (path.clone(), fs::read_to_string(repository(&path)).unwrap());
    paths.chain(["README.md".into(), "CONTRIBUTING.md".into()]).map(read).collect()
}

/// What the first group of `pattern` holds at each match.
fn find<'a>(pattern: &str, text: &'a str) -> Vec<&'a str> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|found| found.get(1).unwrap().as_str()).collect()
}

fn blocks<'a>(language: &str, text: &'a str) -> Vec<&'a str> {
    find(&format!("(?ms)^```{language}\n(.*?)^```"), text)
}

fn prose(text: &str) -> String {
    Regex::new("(?ms)^```.*?^```").unwrap().replace_all(text, "").into_owned()
}

#[track_caller]
fn assert_sound(checked: usize, faults: &[String]) {
    assert!(checked > 0, "found nothing to check");
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_workflow_loads_without_a_warning() {
    let (mut checked, mut faults) = (0, Vec::new());
    for (page, text) in pages() {
        for example in blocks("toml", &text) {
            let workspace = Workspace::new(example);
            for module in find(r"(?m)^\[module\.(\w+)\]", example) {
                workspace.write(format!("{module}/Oxymakefile.toml"), "");
            }
            for table in find(r#"source = "([^"]+)""#, example) {
                workspace.write(table, "id,site,sample,unit,condition,fq1,fq2\n1,a,A,1,treated,1.fq,2.fq\n");
            }
            for file in
                find(r"(?m)^config_from = (.*)", example).into_iter().flat_map(|line| find(r#""([^"]+)""#, line))
            {
                workspace.write(file, "{}");
            }
            let outcome = workspace.ox("plan --level rules");
            checked += 1;
            if outcome.code != Some(0) || !outcome.stderr.is_empty() {
                faults.push(format!("{page}:\n{example}{}", outcome.stderr));
            }
        }
    }
    assert_sound(checked, &faults);
}

#[test]
fn every_command_line_is_accepted() {
    let (mut checked, mut faults) = (0, Vec::new());
    for (page, text) in pages() {
        let prose = prose(&text);
        let scripts = blocks("sh", &text).into_iter().flat_map(|block| find(r"(?m)^ox ([^#|>&\n]+)", block));
        let sessions = blocks("console", &text).into_iter().flat_map(|block| find(r"(?m)^\$ ox ([^#|>&\n]+)", block));
        let whole = scripts.chain(sessions).map(|line| (line, true));
        for (line, is_whole) in whole.chain(find("`ox ([^`]+)`", &prose).into_iter().map(|line| (line, false))) {
            // The broken workflow stops a command right after its arguments are parsed.
            let workspace = Workspace::new("[");
            let words = find(r#"('[^']*'|"[^"]*"|\S+)"#, line).into_iter().map(|word| word.trim_matches(['\'', '"']));
            // A sentence may leave out required arguments, and no example is to reach the network.
            let help = (!is_whole || line.contains("://")).then_some("--help");
            let outcome = workspace.ox_with("", |command| command.args(words).args(help));
            checked += 1;
            if !matches!(outcome.code, Some(0 | 1)) {
                faults.push(format!("{page}: ox {line}\n{}", outcome.stderr));
            }
        }
    }
    assert_sound(checked, &faults);
}

#[test]
fn relative_links_resolve() {
    let anchor = |heading: &str| heading.to_lowercase().replace(' ', "-").replace(['`', ',', '.', ':', '\'', '?'], "");
    let (mut checked, mut faults) = (0, Vec::new());
    for (page, text) in pages() {
        for link in find(r"\]\(([^):\s]+)\)", &prose(&text)) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { repository(&page) } else { repository(&page).with_file_name(file) };
            let has_section = |text: String| find("(?m)^#+ (.*)", &prose(&text)).iter().any(|h| anchor(h) == section);
            checked += 1;
            if !(target.exists() && (section.is_empty() || fs::read_to_string(target).is_ok_and(has_section))) {
                faults.push(format!("{page}: {link} leads nowhere"));
            }
        }
    }
    assert_sound(checked, &faults);
}

#[test]
fn every_command_and_flag_is_in_the_reference() {
    let page = fs::read_to_string(repository("docs/commands.md")).unwrap();
    let documented = find(r"[`\s](--?[a-zA-Z][a-z-]*)", &page);
    let workspace = Workspace::new("");
    let (mut checked, mut faults, mut commands) = (0, Vec::new(), vec![String::new()]);
    while let Some(command) = commands.pop() {
        let help = match workspace.ox(&format!("{command} -h")) {
            // Ninja gives its help as an error.
            outcome if command == " ninja" => outcome.assert_code(1).stderr,
            outcome => outcome.assert_ok().stdout,
        };
        for list in find(r"(?s)\nCommands:\n(.*?)\n\n", &help) {
            let names = find(r"(?m)^  (\S+)", list).into_iter().filter(|name| *name != "help");
            commands.extend(names.map(|name| format!("{command} {name}")));
        }
        if ![' ', '`'].iter().any(|end| page.contains(&format!("`ox{command}{end}"))) {
            faults.push(format!("docs/commands.md lacks `ox{command}`"));
        }
        for flag in [r"(?m)^  (-\w)", r"(?m)^  (?:-\w,|   ) (--[a-z-]+)"].iter().flat_map(|form| find(form, &help)) {
            checked += 1;
            if !documented.contains(&flag) {
                faults.push(format!("docs/commands.md lacks {flag} of `ox{command}`"));
            }
        }
    }
    assert_sound(checked, &faults);
}

/// Every key in a JSON value, at any depth.
fn keys(value: &Value) -> Vec<String> {
    match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, value)| [vec![key.clone()], keys(value)].concat()).collect()
        }
        Value::Array(items) => items.iter().flat_map(keys).collect(),
        _ => Vec::new(),
    }
}

#[test]
fn each_json_document_has_the_fields_that_the_reference_gives() {
    let workspace = Workspace::new(
        "cache.remote = '../remote'\n\
         rule.all.input = 'last'\n\
         rule.first = { input = 'source', output = 'first', shell = 'cat {input} > {output}' }\n\
         rule.last = { input = 'first', output = 'last', metrics = 'm.json', shell = 'tee m.json < {input} > {output}' }",
    );
    std::fs::create_dir(workspace.outside("remote")).unwrap();
    for text in ["1", "2"] {
        workspace.write("source", text);
        workspace.ox("run").assert_ok();
    }
    let run = workspace.ox("history --json").json()[0]["run_id"].as_str().unwrap().to_owned();
    // For each row of the table: what to do first, and commands whose documents together show all of its fields.
    let samples: [(&str, &str, &[&str]); 28] = [
        ("`lint`", "", &["lint", "test -n", "check-consistency"]),
        ("`plan` |", "", &["plan"]),
        ("`plan --level", "", &["plan --level rules"]),
        ("`dag`", "", &["dag"]),
        ("`explain`", "", &["explain last"]),
        ("`query`", "", &["query deps(last)"]),
        ("`logs`", "", &["logs", "logs last"]),
        ("`history` |", "", &[&format!("history --run-id {run}")]),
        ("`show`", "", &["show last"]),
        ("`history RESULT`", "", &["history last"]),
        ("`diff`", "", &["diff last"]),
        ("`lock generate`", "", &["lock generate"]),
        ("`metrics show`", "", &["metrics show"]),
        (
            "`metrics diff`",
            "git init -q; git add ox.lock; git -c user.name=a -c user.email=a@b commit -qm a",
            &["metrics diff"],
        ),
        ("`track`", "echo 1 > raw; echo 0 > other", &["track raw other", "untrack other"]),
        ("`push`", "", &["push"]),
        ("`gc --data`", "", &["gc --data -n"]),
        ("`status`", "echo 3 > source", &["status --group-by rule"]),
        ("`lock verify`", "", &["lock verify"]),
        ("`checkout`", "rm last; echo edit > first", &["checkout", "commit"]),
        ("`cancel`", "", &["cancel --all"]),
        ("`invalidate`", "", &["invalidate -n --all"]),
        ("`keygen`", "", &["keygen"]),
        ("`stats`", "", &["stats"]),
        ("`gc` |", "", &["gc -n --max-cache-size 0"]),
        ("`verify`", "", &["verify"]),
        ("`clean`", "", &["clean -n"]),
        ("`plugin inspect`", "", &["plugin inspect shell"]),
    ];
    let page = fs::read_to_string(repository("docs/commands.md")).unwrap();
    let rows = find(r"(?m)^\| (`.*)", find(r"(?s)\n## JSON\n(.*?)\n## ", &page)[0]);
    assert_eq!(rows.len(), samples.len());
    // These are values, or are left out where there is nothing to say.
    let no_keys = ["fresh", "restore", "run", "possible", "error"];
    let mut faults = Vec::new();
    for (start, script, commands) in samples {
        workspace.sh(script);
        let found: Vec<_> =
            commands.iter().flat_map(|command| keys(&workspace.ox(&format!("{command} --json")).json())).collect();
        let (_, described) = rows.iter().find(|row| row.starts_with(start)).unwrap().split_once(" | ").unwrap();
        let is_field = |span: &&str| span.contains('[') || !span.contains([' ', '-']);
        let named = find("`([^`]+)`", described).into_iter().filter(is_field).flat_map(|span| find(r"(\w+)", span));
        let lacking = named.filter(|name| !no_keys.contains(name) && !found.iter().any(|key| key == name));
        faults.extend(lacking.map(|name| format!("`ox {}` gives no `{name}`", commands[0])));
    }
    assert_sound(samples.len(), &faults);
}
