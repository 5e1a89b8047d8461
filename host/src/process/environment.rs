//! The variables that a process gets, and the programs that `PATH` leads to.

use crate::invocation::{Invocation, Variables};
use crate::workspace::{Kind, path};
use bstr::BString;
use std::ffi::CString;

/// What a job sees even under `pass_through_envs`.
const BASE: [&str; 7] = ["PATH", "HOME", "USER", "LOGNAME", "SHELL", "TMPDIR", "TERM"];

/// The variables that a process inherits from `ox`.
#[derive(Clone, Copy, Default)]
pub struct Environment<'a> {
    /// If set, the process inherits only these variables and `BASE`. A `*` stands for any text.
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
    pub fn select<'a>(variables: &'a Variables, patterns: &'a [String]) -> Vec<(&'a [u8], Option<&'a [u8]>)> {
        let mut found = Vec::new();
        for pattern in patterns.iter().map(String::as_bytes) {
            if pattern.contains(&b'*') {
                let matching = variables.iter().filter(|(name, ..)| Self::is_match(pattern, name));
                found.extend(matching.map(|(name, value, _)| (name, Some(value))));
            } else {
                found.push((pattern, variables.get(pattern)));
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
    pub fn entries<'a>(&self, variables: &'a Variables, set: &[(BString, BString)]) -> Vec<&'a CString> {
        let is_kept = |name: &[u8]| self.passes(name) && set.iter().all(|(replaced, _)| replaced != name);
        variables.iter().filter(|(name, ..)| is_kept(name)).map(|(.., whole)| whole).collect()
    }
}

/// The file that a command in `folder` would run for `name`, as a path from the workspace's root.
pub fn find_program(invocation: &Invocation, folder: &[u8], name: &[u8]) -> Option<BString> {
    let is_program = |path: &BString| {
        invocation.workspace.stat(path).is_ok_and(|stat| stat.kind == Kind::File && stat.mode & 0o111 != 0)
    };
    if name.contains(&b'/') {
        return Some(path::join(folder, name)).filter(is_program);
    }
    let search = invocation.variables.get("PATH").unwrap_or(b"/usr/bin:/bin");
    search.split(|&byte| byte == b':').map(|entry| path::join(&path::join(folder, entry), name)).find(is_program)
}
