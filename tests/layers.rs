//! The layers of `host/src`, in the order of the table in `docs/architecture.md`.

use crate::support::repository;
use regex::Regex;
use std::fs;
use std::path::{Path, PathBuf};

/// From the top down.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(repository("docs/architecture.md")).unwrap();
    let table = page.split("\n## ").find(|section| section.starts_with("Layout")).unwrap();
    Regex::new(r"(?m)^\| `(\w+)` \|").unwrap().captures_iter(table).map(|row| row[1].into()).collect()
}

/// Each Rust file, as its path below `host/src` and its code without comments.
fn sources() -> Vec<(PathBuf, String)> {
    let (root, comment) = (repository("host/src"), Regex::new(r"(?m)^\s*//.*").unwrap());
    let (mut found, mut paths) = (Vec::new(), vec![root.clone()]);
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let code = comment.replace_all(&fs::read_to_string(&path).unwrap(), "").into_owned();
            found.push((path.strip_prefix(&root).unwrap().into(), code));
        }
    }
    assert!(found.len() > layers().len());
    found
}

/// The names in each path that starts at the crate's root: its first, or all of them if it opens with a brace.
fn reached(file: &Path, code: &str) -> Vec<String> {
    let depth = file.iter().count() - usize::from(file.ends_with("mod.rs"));
    let from_root = Regex::new(&format!(r"\b(?:crate::|(?:super::){{{depth},}})(\w+|\{{[^;]*)")).unwrap();
    let names = |path: &str| path.split(|c: char| !c.is_alphanumeric() && c != '_').map(String::from).collect();
    from_root.captures_iter(code).flat_map(|found| -> Vec<_> { names(&found[1]) }).collect()
}

#[test]
fn a_folder_uses_only_those_below_it() {
    let (layers, mut faults) = (layers(), Vec::new());
    for (file, code) in sources().into_iter().filter(|(file, _)| file != Path::new("main.rs")) {
        // A file that is in no folder lies below all of them.
        let rank = layers.iter().position(|layer| file.starts_with(layer));
        assert!(rank.is_some() || file.iter().count() == 1, "the table lacks the folder of {}", file.display());
        let above = &layers[..rank.unwrap_or(layers.len())];
        let wrong = reached(&file, &code).into_iter().filter(|name| above.contains(name));
        faults.extend(wrong.map(|name| format!("{} uses {name}", file.display())));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_spelling_of_a_path_to_another_folder_is_seen() {
    for (file, code) in [
        ("key/parts.rs", "fn f() { crate::cli::main(); }"),
        ("key/parts.rs", "use crate::{error::Error,\n    cli::main};"),
        ("key/parts.rs", "use super::super::cli;"),
        ("key/mod.rs", "use super::cli;"),
    ] {
        assert!(reached(Path::new(file), code).contains(&"cli".into()), "{code}");
    }
    assert!(reached(Path::new("key/parts.rs"), "use super::cli;").is_empty());
}

#[test]
fn only_the_command_line_prints() {
    let prints = Regex::new(r"\b(e?print(ln)?|dbg)!|(\bio::|[^.:\w])std(out|err)\(\)|\bconsole::").unwrap();
    // These ask about the terminal, or take the descriptor for another purpose.
    let harmless = Regex::new(r"is_terminal|tcgetwinsize|as_fd").unwrap();
    let (mut in_cli, mut faults) = (0, Vec::new());
    for (file, code) in sources() {
        for line in code.lines().filter(|line| prints.is_match(line) && !harmless.is_match(line)) {
            match file.starts_with("cli") {
                true => in_cli += 1,
                false => faults.push(format!("{}: {}", file.display(), line.trim())),
            }
        }
    }
    assert!(in_cli > 0 && faults.is_empty(), "{}", faults.join("\n"));
}
