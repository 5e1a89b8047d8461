//! Finding files by pattern. Git's ignore rules play no part.

use super::glob_walk::Walk;
use super::overlay::POINTER_SUFFIX;
use super::root::Workspace;
use super::stat::{Kind, Stat};
use super::{path, tree};
use crate::error::{Error, Result};
use bstr::{BString, ByteSlice};
use globset::{GlobBuilder, GlobSet};
use std::cell::LazyCell;

pub struct Glob {
    /// The folder below which all matches lie.
    pub base: BString,
    /// The text with which all matches start.
    pub stem: BString,
    /// How many levels below the base, unless the pattern has `**`.
    depth: Option<usize>,
    pattern: BString,
    include: GlobSet,
    exclude: GlobSet,
}

impl Glob {
    /// The patterns are normal paths from the workspace's root, with a backslash before what is literal.
    pub fn new(pattern: &[u8], excludes: &[BString]) -> Result<Self> {
        let (mut base, mut literal, mut bytes) = (0, Vec::new(), pattern.iter());
        while let Some(&byte) = bytes.next() {
            match byte {
                b'*' | b'?' | b'[' | b'{' => break,
                b'\\' => literal.extend(bytes.next()),
                _ => literal.push(byte),
            }
            if byte == b'/' {
                base = literal.len();
            }
        }
        let (name, base) = (&literal[base..], path::normalize(&literal[..base]).into_owned());
        let folder = if base == b"." { Vec::new() } else { [base.strip_suffix(b"/").unwrap_or(&base), b"/"].concat() };
        let levels = pattern.split_str("/").count() - if base == b"." { 0 } else { base.split_str("/").count() };
        let depth = (!pattern.contains_str("**")).then_some(levels + usize::from(base == b"/"));
        Ok(Self {
            base: base.into(),
            stem: [&folder, name].concat().into(),
            depth,
            pattern: pattern.into(),
            include: compile([pattern])?,
            exclude: compile(excludes)?,
        })
    }

    /// Makes `text` match only itself.
    pub fn escape(text: &[u8]) -> Vec<u8> {
        let escape = |&byte: &u8| br"*?[]{},\".contains(&byte).then_some(b'\\').into_iter().chain([byte]);
        text.iter().flat_map(escape).collect()
    }

    pub fn matches(&self, file: &[u8]) -> bool {
        path::below(&self.base, file).is_some()
            && is_match(&self.include, file)
            && !path::with_ancestors(file).any(|path| is_match(&self.exclude, path))
    }

    /// Whether an exclusion names this very path.
    pub fn is_excluded(&self, file: &[u8]) -> bool {
        is_match(&self.exclude, file)
    }

    fn level(&self, file: &[u8]) -> usize {
        path::below(&self.base, file).map_or(0, |rest| rest.split_str("/").count())
    }

    /// Whether something inside this folder, which lies below the base, could match.
    pub fn may_match_in(&self, folder: &[u8]) -> bool {
        self.depth.is_none_or(|depth| self.level(folder) < depth)
            && !path::with_ancestors(folder).any(|path| is_match(&self.exclude, path))
    }

    /// Whether something inside this folder could match, wherever it lies.
    pub fn looks_into(&self, folder: &[u8]) -> bool {
        path::below(folder, &self.base).is_some()
            || (path::below(&self.base, folder).is_some() && self.may_match_in(folder))
    }

    /// As `entries`, without folders. Many globs may look into one folder, which `listings` keeps.
    pub fn files(
        &self,
        workspace: &Workspace,
        listings: &mut foldhash::HashMap<BString, Vec<BString>>,
    ) -> Result<Vec<BString>> {
        if self.depth != Some(1) {
            return self.entries(workspace, false);
        }
        if !listings.contains_key(&self.base) {
            let found = Walk::new(workspace, (&self.base, 1), &|_| false, &|_, _| true, true).entries(b"")?;
            let files = found.into_iter().filter(|(_, stat)| stat.kind == Kind::File).map(|(file, _)| file);
            listings.insert(self.base.clone(), files.collect());
        }
        let all = &listings[&self.base];
        let near = all[all.partition_point(|file| *file < self.stem)..].iter();
        let near = near.take_while(|file| file.starts_with(&self.stem));
        Ok(near.filter(|file| self.matches(file) && !self.passes_over(workspace, file)).cloned().collect())
    }

    /// A pointer is no match, unless the pattern asks for its suffix.
    fn passes_over(&self, workspace: &Workspace, file: &[u8]) -> bool {
        let suffix = POINTER_SUFFIX.as_bytes();
        file.ends_with(suffix)
            && !self.pattern.ends_with(suffix)
            && workspace.overlay().is_some_and(|overlay| overlay.is_pointer(file))
    }

    /// The files that match now, sorted.
    pub fn entries(&self, workspace: &Workspace, with_folders: bool) -> Result<Vec<BString>> {
        let skip = |found: &[u8]| !found.starts_with(&self.stem) || is_match(&self.exclude, found);
        let is_wanted = |(file, stat): &(BString, Stat)| {
            (stat.kind == Kind::File || (with_folders && stat.kind == Kind::Folder))
                && self.matches(file)
                && !self.passes_over(workspace, file)
        };
        let found = match self.depth {
            None => workspace.walk(&self.base, tree::View::Glob, &skip)?,
            Some(depth) => {
                // Compiling them takes longer than most walks, and only a link calls for them.
                let levels = LazyCell::new(|| self.levels(depth));
                let fits = |level: usize, name: &[u8]| match &*levels {
                    Some(levels) => is_match(&levels[level], name),
                    None => level > 0 || path::join(&self.base, name).starts_with(&self.stem),
                };
                let prefix = self.stem.rsplit_once_str("/").map_or(&self.stem[..], |(_, name)| name);
                Walk::new(workspace, (&self.base, depth), &skip, &fits, self.exclude.is_empty()).entries(prefix)?
            }
        };
        let mut files: Vec<_> = found.into_iter().filter(is_wanted).map(|(file, _)| file).collect();
        files.sort();
        Ok(files)
    }

    /// The pattern for each level below the base. None if a slash inside braces or brackets keeps it from being split.
    fn levels(&self, depth: usize) -> Option<Vec<GlobSet>> {
        let names: Vec<_> = self.pattern.split_str("/").collect();
        names.get(names.len().checked_sub(depth)?..)?.iter().map(|name| compile([name]).ok()).collect()
    }
}

/// Patterns must be Unicode, so both sides are compared with their other bytes replaced.
fn is_match(set: &GlobSet, path: &[u8]) -> bool {
    !set.is_empty() && set.is_match(&*path.to_str_lossy())
}

fn compile(patterns: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<GlobSet> {
    let bad = |error: globset::Error| {
        Error::new(error.to_string()).hint("put `\\` before a character that is meant literally")
    };
    let mut set = GlobSet::builder();
    for pattern in patterns {
        let pattern = pattern.as_ref().to_str_lossy();
        set.add(GlobBuilder::new(&pattern).literal_separator(true).backslash_escape(true).build().map_err(bad)?);
    }
    set.build().map_err(bad)
}
