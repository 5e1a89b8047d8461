//! Walking a fixed number of levels for a glob without `**`.
//!
//! As in a shell, the walk follows every link, even into a folder that it has seen. A few links in a loop then give
//! millions of paths. So at a link, the walk first counts what could match behind it, looking at each real folder once
//! for each level. It skips a link with nothing behind it, and refuses at once if there is too much.

use super::root::Workspace;
use super::stat::{Kind, Stat};
use super::{path, tree};
use crate::error::{Context, Result};
use crate::limits::ENTRIES;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;

pub struct Walk<'a> {
    workspace: &'a Workspace,
    base: &'a [u8],
    depth: usize,
    /// Prunes paths.
    skip: &'a dyn Fn(&[u8]) -> bool,
    /// Whether a name can be part of a match, at a level that counts from 0.
    fits: &'a dyn Fn(usize, &[u8]) -> bool,
    /// By real folder and level: how many paths below it fit at every level.
    counts: HashMap<(BString, usize), usize>,
    /// Whether the count for the base is yet to be checked against the limit.
    must_check_base: bool,
    found: Vec<(BString, Stat)>,
}

impl<'a> Walk<'a> {
    /// `is_count_exact` says that `skip` prunes nothing that `fits`.
    pub fn new(
        workspace: &'a Workspace,
        (base, depth): (&'a [u8], usize),
        skip: &'a dyn Fn(&[u8]) -> bool,
        fits: &'a dyn Fn(usize, &[u8]) -> bool,
        is_count_exact: bool,
    ) -> Self {
        Self {
            workspace,
            base,
            depth,
            skip,
            fits,
            counts: HashMap::default(),
            must_check_base: is_count_exact,
            found: Vec::new(),
        }
    }

    /// The entries below the base, each folder before its members. Some that cannot match are left out, among them
    /// all whose name at the first level does not start with `prefix`.
    pub fn entries(mut self, prefix: &[u8]) -> Result<Vec<(BString, Stat)>> {
        self.visit(self.base, prefix, 0, false).map(|()| self.found)
    }

    fn visit(&mut self, folder: &[u8], prefix: &[u8], level: usize, is_behind_link: bool) -> Result<()> {
        for name in self.workspace.names(folder, prefix)? {
            let member = path::join(folder, &name);
            if tree::is_ignored(&name) || (self.skip)(&member) || (is_behind_link && !(self.fits)(level, &name)) {
                continue;
            }
            let stat = self.workspace.examine(&member)?;
            self.found.push((member.clone(), stat));
            self.check(self.found.len())?;
            if stat.kind == Kind::Folder
                && level + 1 < self.depth
                && (!stat.is_link || self.is_worth_following(&member, level)?)
            {
                self.visit(&member, b"", level + 1, is_behind_link || stat.is_link)?;
            }
        }
        Ok(())
    }

    fn check(&self, entries: usize) -> Result<()> {
        ENTRIES.check(entries).map_err(|error| {
            let error = error.within(format!("at `{}`", self.base.as_bstr()));
            if self.counts.is_empty() {
                error
            } else {
                error.note("a file counts once for each way to it through links")
            }
        })
    }

    fn is_worth_following(&mut self, link: &[u8], level: usize) -> Result<bool> {
        if std::mem::take(&mut self.must_check_base) {
            let count = self.count(self.real_path(self.base)?, 0);
            self.check(count)?;
        }
        Ok((self.fits)(level, path::split(link).1) && self.count(self.real_path(link)?, level + 1) > 0)
    }

    /// What cannot be read counts as one. The walk then goes there, and reports it unless it is skipped.
    fn count(&mut self, folder: BString, level: usize) -> usize {
        let key = (folder, level);
        if let Some(&count) = self.counts.get(&key) {
            return count;
        }
        let Ok(names) = self.workspace.list(&key.0) else { return 1 };
        let mut count = 0_usize;
        for (name, kind) in names {
            if tree::is_ignored(&name) || !(self.fits)(level, &name) {
                continue;
            }
            let member = path::join(&key.0, &name);
            let behind = match () {
                () if level + 1 == self.depth => 1,
                () if kind.is_dir() => self.count(member, level + 1),
                () if self.workspace.stat(&member).is_ok_and(|stat| stat.kind != Kind::Folder) => 0,
                () => self.real_path(&member).map_or(1, |real| self.count(real, level + 1)),
            };
            count = count.saturating_add(behind);
        }
        self.counts.insert(key, count);
        count
    }

    fn real_path(&self, folder: &[u8]) -> Result<BString> {
        self.workspace.real_path(folder).context(|| format!("cannot examine `{}`", folder.as_bstr()))
    }
}
