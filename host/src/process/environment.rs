//! Environment variables, and the programs that `PATH` leads to.

use crate::workspace::{Kind, Stat, path};
use bstr::BString;
use std::ffi::CString;
use std::sync::LazyLock;

/// What a job sees even under `pass_through_envs`.
const BASE: [&str; 7] = ["PATH", "HOME", "USER", "LOGNAME", "SHELL", "TMPDIR", "TERM"];

/// Those of `ox` itself, sorted: each name, and `NAME=value`. The signing key is for no job and no plugin.
static OWN: LazyLock<Vec<(Vec<u8>, CString)>> = LazyLock::new(|| {
    let entry = |(name, value)| {
        let whole = CString::new([path::bytes(&name), b"=", path::bytes(&value)].concat()).ok()?;
        Some((path::bytes(&name).to_vec(), whole))
    };
    let mut entries: Vec<_> =
        std::env::vars_os().filter(|(name, _)| name != "OX_SIGNING_KEY").filter_map(entry).collect();
    entries.sort_by(|a, b| a.1.cmp(&b.1));
    entries
});

fn split((name, whole): &(Vec<u8>, CString)) -> (&[u8], &[u8]) {
    (name, &whole.as_bytes()[name.len() + 1..])
}

pub fn variable(name: &[u8]) -> Option<&'static [u8]> {
    OWN.iter().find(|(known, _)| known == name).map(|entry| split(entry).1)
}

/// The variables that a process inherits from `ox`.
#[derive(Clone, Copy, Default)]
pub struct Environment<'a> {
    /// If set, only these and the base. A `*` stands for any text.
    pub only: Option<&'a [String]>,
}

impl Environment<'_> {
    pub fn is_match(pattern: &[u8], name: &[u8]) -> bool {
        match pattern.iter().position(|&byte| byte == b'*').map(|star| (&pattern[..star], &pattern[star + 1..])) {
            None => pattern == name,
            Some((head, tail)) => name
                .strip_prefix(head)
                .is_some_and(|rest| (0..=rest.len()).rev().any(|skip| Self::is_match(tail, &rest[skip..]))),
        }
    }

    /// The variables that `patterns` name, with their values. A plain name is there even if it is unset.
    pub fn select(patterns: &[String]) -> Vec<(&[u8], Option<&'static [u8]>)> {
        let mut found = Vec::new();
        for pattern in patterns.iter().map(String::as_bytes) {
            if pattern.contains(&b'*') {
                let matching = OWN.iter().map(split).filter(|(name, _)| Self::is_match(pattern, name));
                found.extend(matching.map(|(name, value)| (name, Some(value))));
            } else {
                found.push((pattern, variable(pattern)));
            }
        }
        found
    }

    pub fn is_base(name: &str) -> bool {
        BASE.contains(&name)
    }

    fn passes(&self, name: &[u8]) -> bool {
        self.only.is_none_or(|only| {
            only.iter().map(String::as_str).chain(BASE).any(|pattern| Self::is_match(pattern.as_bytes(), name))
        })
    }

    /// The inherited entries, but for those that `set` replaces.
    pub fn entries(&self, set: &[(BString, BString)]) -> Vec<&'static CString> {
        let is_kept = |name: &[u8]| self.passes(name) && set.iter().all(|(replaced, _)| replaced != name);
        OWN.iter().filter(|(name, _)| is_kept(name)).map(|(_, whole)| whole).collect()
    }
}

/// The file that a command in `folder` would run for `name`, as a path from the workspace's root.
pub fn find_program(folder: &[u8], name: &[u8]) -> Option<BString> {
    let is_program =
        |path: &BString| Stat::of(path).is_ok_and(|stat| stat.kind == Kind::File && stat.mode & 0o111 != 0);
    if name.contains(&b'/') {
        return Some(path::join(folder, name)).filter(is_program);
    }
    let search = variable(b"PATH").unwrap_or(b"/usr/bin:/bin");
    search.split(|&byte| byte == b':').map(|entry| path::join(&path::join(folder, entry), name)).find(is_program)
}
