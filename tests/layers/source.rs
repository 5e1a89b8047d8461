//! Reads enough of a crate's source to tell which file uses which.
//!
//! It works on tokens, so it also sees the paths inside macro calls. Modules under `#[cfg(test)]` are left out.

use regex::Regex;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

/// The segments of a path, such as `["store", "db", "Rows"]`.
pub type Path = Vec<String>;

#[derive(Default)]
struct Module {
    /// Its file, below the source folder. A module that is written inline has the file of its parent.
    file: String,
    defined: BTreeSet<String>,
    /// The path behind each name that a `use` brings in.
    imported: BTreeMap<String, Path>,
    globs: Vec<Path>,
    /// Every path in its code and in its private `use` items. A `pub use` alone uses nothing.
    used: BTreeSet<Path>,
    /// The types that it gives an inherent `impl` block.
    extended: BTreeSet<Path>,
}

pub struct Crate {
    /// The text of each file, by its path below the source folder.
    pub files: BTreeMap<String, String>,
    modules: BTreeMap<Path, Module>,
}

/// One file's mention of an item.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Mention<'a> {
    pub file: &'a str,
    /// The item's path from the crate's root, in the module that defines it.
    pub item: Path,
    pub defined_in: &'a str,
}

/// The path of the module that a file holds.
pub fn module_of(file: &str) -> Path {
    let names = file.trim_end_matches(".rs").split('/');
    names.filter(|name| *name != "mod" && file != "lib.rs").map(String::from).collect()
}

/// Words and punctuation. Comments are dropped, and each literal or lifetime is one token.
pub fn tokens(code: &str) -> Vec<&str> {
    const KINDS: [&str; 7] = [
        r"//[^\n]*|/\*.*?\*/",
        r####"b?r(?:###".*?"###|##".*?"##|#".*?"#|"[^"]*")"####,
        r#"b?"(?:\\.|[^"\\])*""#,
        r"b?'(?:\\.[^']*|[^'\\])'",
        r"'?\w+",
        r"::|->|=>|\.\.",
        r"\S",
    ];
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| Regex::new(&format!("(?s){}", KINDS.join("|"))).unwrap());
    let all = TOKEN.find_iter(code).map(|token| token.as_str());
    all.filter(|token| !token.starts_with("//") && !token.starts_with("/*")).collect()
}

fn is_word(token: &str) -> bool {
    token.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// Splits the tokens after an opening bracket into those before its partner and those after that.
fn enclosed<'a, 't>(tokens: &'a [&'t str], [open, close]: [&str; 2]) -> (&'a [&'t str], &'a [&'t str]) {
    let mut depth = 1;
    let end = tokens.iter().position(|token| {
        depth += i32::from(*token == open) - i32::from(*token == close);
        depth == 0
    });
    let end = end.unwrap_or_else(|| panic!("a `{open}` is not closed, before {:?}", &tokens[..tokens.len().min(20)]));
    (&tokens[..end], &tokens[end + 1..])
}

/// Takes `a::b::c` off the front.
fn take_path(rest: &mut &[&str]) -> Path {
    let mut path = Vec::from_iter(rest.split_off_first().map(|first| first.to_string()));
    while let ["::", next, after @ ..] = *rest
        && is_word(next)
    {
        path.push(next.to_string());
        *rest = after;
    }
    path
}

/// Takes one tree of a `use` item off the front, and gives each of its paths with the name that it gets.
fn take_tree(rest: &mut &[&str], prefix: &[String]) -> Vec<(String, Path)> {
    match *rest {
        ["{", after @ ..] => {
            let (mut inside, mut leaves);
            ((inside, *rest), leaves) = (enclosed(after, ["{", "}"]), Vec::new());
            while !inside.is_empty() {
                leaves.extend(take_tree(&mut inside, prefix));
                inside = inside.strip_prefix(&[","]).unwrap_or(inside);
            }
            leaves
        }
        _ => {
            let path = [prefix, &take_path(rest)].concat();
            let name = match *rest {
                ["::", after @ ..] => {
                    *rest = after;
                    return take_tree(rest, &path);
                }
                ["as", name, after @ ..] => {
                    *rest = after;
                    name.to_string()
                }
                _ => path.iter().rfind(|name| *name != "self").unwrap().clone(),
            };
            vec![(name, path)]
        }
    }
}

/// The type after `impl`, unless the block implements a trait.
fn inherent_type(mut header: &[&str]) -> Option<Path> {
    if let ["<", after @ ..] = header {
        header = enclosed(after, ["<", ">"]).1;
    }
    header = header.strip_prefix(&["dyn"]).unwrap_or(header);
    let is_for_trait = *header.iter().find(|token| matches!(**token, "for" | "where" | "{"))? == "for";
    (!is_for_trait).then(|| take_path(&mut header))
}

impl Crate {
    pub fn new(files: BTreeMap<String, String>) -> Self {
        let mut this = Self { files: BTreeMap::new(), modules: BTreeMap::new() };
        // The binary is a crate of its own.
        for (file, code) in files.iter().filter(|(file, _)| *file != "main.rs") {
            this.read(file, module_of(file), &tokens(code));
        }
        Self { files, ..this }
    }

    fn read(&mut self, file: &str, path: Path, all: &[&str]) {
        let (mut module, mut rest, mut depth) = (Module { file: file.into(), ..Module::default() }, all, 0);
        while !rest.is_empty() {
            let before = &all[..all.len() - rest.len()];
            match rest {
                ["#", "[", "cfg", "(", "test", ")", "]", "mod", _, "{", after @ ..] => {
                    rest = enclosed(after, ["{", "}"]).1;
                }
                ["mod", name, "{", after @ ..] => {
                    let inside;
                    (inside, rest) = enclosed(after, ["{", "}"]);
                    self.read(file, [&path[..], &[name.to_string()]].concat(), inside);
                }
                ["mod", _, ";", after @ ..] => rest = after,
                ["use", next, ..] if *next != "<" => {
                    rest = &rest[1 + usize::from(*next == "::")..];
                    for (name, mut path) in take_tree(&mut rest, &[]) {
                        if path.pop_if(|last| last == "*").is_some() {
                            module.globs.push([path, vec!["self".into()]].concat());
                            continue;
                        }
                        if !matches!(before.last(), Some(&("pub" | ")"))) {
                            module.used.insert(path.clone());
                        }
                        module.imported.insert(name, path);
                    }
                }
                ["impl", header @ ..] if matches!(before.last(), None | Some(&("}" | "{" | ";" | "]"))) => {
                    module.extended.extend(inherent_type(header));
                    rest = header;
                }
                ["struct" | "enum" | "union" | "trait" | "type" | "fn" | "const" | "static", name, after @ ..]
                    if is_word(name) && *name != "fn" && before.last() != Some(&"*") =>
                {
                    module.defined.extend((depth == 0).then(|| name.to_string()));
                    rest = after;
                }
                // A field or a method is no item, even if an item has its name.
                [".", name, after @ ..] | [name, ":", after @ ..] if is_word(name) => rest = after,
                [word, ..] if is_word(word) => drop(module.used.insert(take_path(&mut rest))),
                _ => {
                    depth += i32::from(rest[0] == "{") - i32::from(rest[0] == "}");
                    rest = &rest[1..];
                }
            }
        }
        self.modules.insert(path, module);
    }

    /// What `path` names when it is written in the module `from`: a module, or an item in the module that defines it.
    /// None if that is outside the crate. `trail` holds the look-ups under way, since globs may lead in a circle.
    fn resolve(&self, from: &[String], path: &[String], trail: &[Path]) -> Option<Path> {
        let mut found = self.look_up(from, &path[0], path.len() == 1, trail)?;
        for (index, name) in path.iter().enumerate().skip(1) {
            if self.modules.contains_key(&found) {
                // An item that a macro makes is known only by the paths that lead to it.
                let is_imported = self.modules[&found].imported.contains_key(name);
                let unseen = (!is_imported).then(|| [&found[..], &path[index..=index]].concat());
                found = self.look_up(&found, name, index + 1 == path.len(), trail).or(unseen)?;
            }
        }
        Some(found)
    }

    /// A function and a module may have one name. At the end of a path, that name means the function.
    fn look_up(&self, from: &[String], name: &str, is_last: bool, trail: &[Path]) -> Option<Path> {
        let (module, own) = (self.modules.get(from)?, [from, &[name.to_owned()]].concat());
        let longer = || [trail, std::slice::from_ref(&own)].concat();
        let through = |glob: &Path| self.look_up(&self.resolve(from, glob, &longer())?, name, is_last, &longer());
        match (name, module.imported.get(name)) {
            ("crate", _) => Some(Vec::new()),
            ("self", _) => Some(from.to_vec()),
            ("super", _) => Some(from.split_last()?.1.to_vec()),
            (_, import) if self.modules.contains_key(&own) && !(is_last && import.is_some()) => Some(own),
            _ if module.defined.contains(name) => Some(own),
            _ if trail.contains(&own) => None,
            (_, Some(path)) => self.resolve(from, path, &longer()),
            (_, None) => module.globs.iter().find_map(through),
        }
    }

    fn mentions(&self, paths: impl Fn(&Module) -> &BTreeSet<Path>) -> BTreeSet<Mention<'_>> {
        let mut mentions = BTreeSet::new();
        for (from, module) in &self.modules {
            let items = paths(module).iter().filter_map(|path| self.resolve(from, path, &[]));
            for item in items.filter(|item| !self.modules.contains_key(item)) {
                let defined_in = &self.modules[&item[..item.len() - 1]].file;
                mentions.insert(Mention { file: &module.file, item, defined_in });
            }
        }
        mentions
    }

    /// The items that each file uses.
    pub fn uses(&self) -> BTreeSet<Mention<'_>> {
        self.mentions(|module| &module.used)
    }

    /// The types that each file gives methods.
    pub fn inherent_impls(&self) -> BTreeSet<Mention<'_>> {
        self.mentions(|module| &module.extended)
    }

    /// Each file with each top module that it names, even if only to re-export from it or to reach a re-export.
    pub fn named_top_modules(&self) -> BTreeSet<(&str, &str)> {
        let mut named = BTreeSet::new();
        for (from, module) in &self.modules {
            for path in module.used.iter().chain(module.imported.values()).chain(&module.globs) {
                let ups = path.iter().take_while(|name| *name == "super").count();
                let top = if path[0] == "crate" { path.get(1) } else { path.get(ups).filter(|_| ups == from.len()) };
                named.extend(top.map(|top| (&module.file[..], &top[..])));
            }
        }
        named
    }
}
