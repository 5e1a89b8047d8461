//! Filling in an edge's variables.

use super::model::{Edge, Manifest, Name, Stretch};
use crate::action::PathId;
use crate::error::{Error, ErrorKind, Result};
use crate::limits;
use bstr::{BString, ByteSlice};

/// Most commands are shorter than this, and so are filled in without growing.
const USUAL_COMMAND: usize = 1024;

/// How `$in` and `$out` spell their paths.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    ForShell,
    None,
}

/// Adds a path so that a shell takes it for one word.
pub fn quote(path: &[u8], into: &mut Vec<u8>) {
    if path.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'+' | b'-' | b'.' | b'/')) {
        into.extend_from_slice(path);
    } else {
        into.extend([b"'", &path.replace("'", r"'\''")[..], b"'"].concat());
    }
}

impl Manifest {
    /// What a variable is for an edge. It is empty if nothing sets it.
    pub fn value(&self, edge: &Edge, name: Name, quoting: Quoting) -> Result<BString> {
        let text = Vec::with_capacity(if name == Name::COMMAND { USUAL_COMMAND } else { 0 });
        let mut expansion = Expansion { manifest: self, edge, quoting, text, open: Vec::new(), steps: 0 };
        expansion.add(name).map(|()| expansion.text.into())
    }

    pub fn is_set(&self, edge: &Edge, name: Name) -> Result<bool> {
        self.value(edge, name, Quoting::ForShell).map(|value| !value.is_empty())
    }

    pub fn command(&self, edge: &Edge) -> Result<BString> {
        self.value(edge, Name::COMMAND, Quoting::ForShell)
    }

    /// The path that a variable such as `depfile` gives, if it is set.
    pub fn file(&self, edge: &Edge, name: Name) -> Result<Option<BString>> {
        self.value(edge, name, Quoting::None).map(|path| Some(path).filter(|path| !path.is_empty()))
    }

    /// The value of a variable that a `build` statement sets itself.
    pub(super) fn own_value(&self, bindings: std::ops::Range<usize>, name: Name) -> Option<&[u8]> {
        self.bindings[bindings].iter().rfind(|(known, _)| *known == name).map(|(_, value)| &self.values[value.clone()])
    }
}

struct Expansion<'a> {
    manifest: &'a Manifest,
    edge: &'a Edge,
    quoting: Quoting,
    text: Vec<u8>,
    /// The rule's variables that are being filled in.
    open: Vec<Name>,
    /// Variables that name each other many times take long even if all are empty.
    steps: usize,
}

impl Expansion<'_> {
    fn add(&mut self, name: Name) -> Result<()> {
        let Self { manifest, edge, .. } = *self;
        self.steps += 1;
        match name {
            Name::IN => self.add_paths(edge.explicit_inputs(), b' '),
            Name::IN_NEWLINE => self.add_paths(edge.explicit_inputs(), b'\n'),
            Name::OUT => self.add_paths(edge.explicit_outputs(), b' '),
            _ if let Some(value) = manifest.own_value(edge.bindings.clone(), name) => {
                self.text.extend_from_slice(value)
            }
            _ => {
                // For an edge without variables of its own, Ninja puts those of its file before those of its rule.
                let is_shadowed =
                    || edge.bindings.is_empty() && manifest.scopes[edge.scope].variables.contains_key(&name);
                match name
                    .is_for_rules()
                    .then(|| manifest.rules[edge.rule].binding(name))
                    .flatten()
                    .filter(|_| !is_shadowed())
                {
                    Some(stretches) => self.add_stretches(name, stretches)?,
                    None => self.text.extend_from_slice(manifest.in_scope(edge.scope, name).unwrap_or_default()),
                }
            }
        }
        limits::COMMAND.check(self.text.len().max(self.steps))
    }

    fn add_stretches(&mut self, name: Name, stretches: &[Stretch]) -> Result<()> {
        if let Some(start) = self.open.iter().position(|open| *open == name) {
            let names = self.open[start..].iter().chain([&name]).map(|name| self.manifest.text_of(*name));
            let message = format!("cycle in rule variables: {}", bstr::join(" -> ", names).as_bstr());
            return Err(Error::new(message).of_kind(ErrorKind::Unsupported));
        }
        self.open.push(name);
        for stretch in stretches {
            match stretch {
                Stretch::Text(text) => self.text.extend_from_slice(text),
                Stretch::Variable(name) => self.add(*name)?,
            }
        }
        self.open.pop();
        Ok(())
    }

    fn add_paths(&mut self, paths: &[PathId], separator: u8) {
        for (position, path) in paths.iter().enumerate() {
            self.text.extend((position > 0).then_some(separator));
            match self.quoting {
                Quoting::ForShell => quote(&self.manifest.paths[*path], &mut self.text),
                Quoting::None => self.text.extend_from_slice(&self.manifest.paths[*path]),
            }
        }
    }
}
