//! The reads that the file cache makes, and those that it does not remember. Each goes to the disk.

use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::{Content, Digest, Frame, Purpose};
use crate::process::find_program;
use crate::store::blob_behind;
use crate::workspace::tree::{self, View};
use crate::workspace::{Glob, Kind, Stat, Workspace, path};
use bstr::BString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;

#[derive(Clone, Copy)]
pub struct Disk<'a>(pub(super) &'a Invocation);

impl<'a> Disk<'a> {
    pub(super) fn workspace(self) -> &'a Workspace {
        &self.0.workspace
    }

    pub fn has_no_overlay(self) -> bool {
        self.workspace().overlay().is_none()
    }

    pub fn root(self) -> &'a [u8] {
        &self.workspace().root
    }

    /// The one name of a normal path: relative if it lies in the workspace.
    pub fn localize(self, file: &[u8]) -> BString {
        self.workspace().localize(file).into()
    }

    pub fn stat(self, file: &[u8]) -> Result<Stat> {
        self.workspace().stat(file)
    }

    pub fn exists(self, file: &[u8]) -> bool {
        self.workspace().exists(file)
    }

    pub fn open(self, file: &[u8]) -> io::Result<File> {
        self.workspace().open_file(file)
    }

    pub fn read(self, file: &[u8], limit: crate::limits::Limit) -> Result<Vec<u8>> {
        self.workspace().read_whole(file, limit)
    }

    pub fn read_unlimited(self, file: &[u8]) -> io::Result<Vec<u8>> {
        self.workspace().read(file)
    }

    pub fn link_text(self, link: &[u8]) -> Result<Vec<u8>> {
        self.workspace().link_text(link)
    }

    /// The absolute path without links. `file` need not be normal.
    pub fn real_path(self, file: &[u8]) -> Option<BString> {
        self.workspace().real_path(file).ok()
    }

    /// When the entry at this very path last changed, even if it is a link.
    pub fn entry_ctime(self, file: &[u8]) -> Option<i64> {
        let entry = self.workspace().os_path(file).symlink_metadata().ok()?;
        Some(entry.ctime().saturating_mul(1_000_000_000).saturating_add(entry.ctime_nsec()))
    }

    pub fn names(self, folder: &[u8]) -> Result<Vec<BString>> {
        Ok(self.workspace().list(folder)?.into_iter().map(|(name, _)| name).collect())
    }

    /// The links below a folder, at any depth. No link is followed, and a folder that cannot be listed has none.
    pub fn links_below(self, folder: &[u8]) -> Vec<BString> {
        let (mut links, mut folders) = (Vec::new(), vec![BString::from(folder)]);
        while let Some(folder) = folders.pop() {
            for (name, kind) in self.workspace().list(&folder).unwrap_or_default() {
                links.extend(kind.is_symlink().then(|| path::join(&folder, &name)));
                folders.extend((kind.is_dir() && !tree::is_ignored(&name)).then(|| path::join(&folder, &name)));
            }
        }
        links
    }

    /// Whether a program is a text that names its interpreter.
    pub fn is_script(self, program: &[u8]) -> bool {
        self.begins_with(program, b"#!")
    }

    pub fn begins_with<const N: usize>(self, file: &[u8], magic: &[u8; N]) -> bool {
        let mut start = [0; N];
        self.open(file).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *magic
    }

    /// Whether a file has the set-user-id or the set-group-id bit, which no record keeps.
    pub fn is_set_id(self, file: &[u8]) -> bool {
        self.open(file).and_then(|file| file.metadata()).is_ok_and(|found| found.mode() & 0o6000 != 0)
    }

    pub fn listing(self, folder: &[u8], skip: &dyn Fn(&[u8]) -> bool) -> Result<Content> {
        self.workspace().listing(folder, skip).map(Content::Tree)
    }

    pub fn walk(self, root: &[u8], view: View, skip: &dyn Fn(&[u8]) -> bool) -> Result<Vec<(BString, Stat)>> {
        self.workspace().walk(root, view, skip)
    }

    pub fn matches(self, glob: &Glob) -> Result<Vec<BString>> {
        glob.entries(self.workspace(), false)
    }

    /// The file that a command in `folder` would run for `name`.
    pub fn find_program(self, folder: &[u8], name: &[u8]) -> Option<BString> {
        find_program(self.0, folder, name)
    }

    /// An output and its members, each folder before its own.
    pub fn members(self, output: &[u8], stat: Stat) -> Result<Vec<(BString, Stat)>> {
        let mut all = vec![(output.into(), stat)];
        if stat.is_real_folder() {
            all.extend(self.walk(output, View::Output, &|_| false)?);
        }
        Ok(all)
    }

    /// A digest that stands for what an output holds, where its content is not to be read.
    pub fn stamps_digest(self, output: &[u8]) -> Result<Digest> {
        let mut frame = Frame::new(Purpose::Check);
        for (file, stat) in self.members(output, self.stat(output)?)? {
            let stamp = if stat.kind == Kind::Folder { Default::default() } else { stat.stamp };
            if !tree::is_bytecode(&file) {
                frame.field(file).number(stamp.size).number(stamp.inode);
                frame.number(stamp.mtime as u64).number(stamp.ctime as u64);
            }
        }
        Ok(frame.finish())
    }

    /// The content of a path that could not be read. If reading is forbidden, no job can read it either. Any other
    /// error may pass, and so stays one.
    pub fn unreadable(self, file: &[u8], error: Error) -> Result<Content> {
        if self.workspace().is_forbidden(file) { Ok(Content::Special) } else { Err(error) }
    }

    /// Whether a link with this text is a stand-in: one that `ox` put in the place of a file, and that leads into a
    /// cache or into its own memory.
    pub fn stands_for_file(self, link: &[u8], text: &[u8]) -> bool {
        // Other tools name files by their digests too. A blob is read-only, and lies beside an index.
        let is_blob = || {
            let cache = path::split(path::split(text).0).0;
            let index = path::os(path::split(link).0).join(path::os(cache)).join("index");
            self.stat(link).is_ok_and(|target| target.mode & 0o222 == 0)
                || self.stat(path::bytes(&index)).is_ok_and(|index| index.kind == Kind::Folder)
        };
        (blob_behind(text).is_some() && is_blob()) || crate::sys::is_link_to_memory(text)
    }

    pub fn is_stand_in(self, file: &[u8]) -> bool {
        self.link_text(file).is_ok_and(|text| self.stands_for_file(file, &text))
    }
}
