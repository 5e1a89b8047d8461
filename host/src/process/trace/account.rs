//! What is to be traced, and what a trace has found.

use super::write_log::WriteLog;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::key::Content;
use crate::sys::trace::Detail;
use crate::workspace::{Glob, Kind, Stamp, Stat, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// Beyond this many different paths, a trace is given up rather than let grow.
pub const MOST_PATHS: usize = 200_000;

/// What is to be traced.
pub struct Scope {
    pub invocation: Arc<Invocation>,
    /// A glob that matches all paths but the excluded ones.
    pub counted: Glob,
    /// The folders of the modules and of the command, from the root. Some may lie outside it.
    pub folders: Vec<BString>,
    /// The folders of the caches, each absolute and with no links in it.
    pub caches: Vec<BString>,
    /// There is no log in a workspace that cannot be written.
    pub log: Option<WriteLog>,
    /// With this, what the command reads counts wherever it lies, and `folders` plays no part.
    pub surroundings: Option<Arc<Surroundings>>,
    /// The outputs that it declares, if it is to be noted whether it looks at them.
    pub outputs: HashSet<BString>,
    pub detail: Detail,
}

/// What lies around the workspace. All paths are absolute, and have no links in them.
pub struct Surroundings {
    /// The folders of the sources. What a command writes anywhere else outside the workspace is its own affair.
    pub sources: HashSet<BString>,
    /// Paths that do not count at all, with what is below them.
    pub ignored: Vec<BString>,
    /// A path below this folder is named by the way there from the workspace.
    pub base: Option<BString>,
}

impl Surroundings {
    /// The one name of a normal path, which is absolute or starts at `root`.
    pub fn name(base: Option<&BString>, root: &[u8], file: &[u8]) -> BString {
        let absolute = path::join(root, file);
        let is_near =
            [root].into_iter().chain(base.map(|base| &base[..])).any(|it| path::below(it, &absolute).is_some());
        if is_near { path::relative(root, &absolute) } else { absolute }
    }

    /// Whether a path lies neither in the workspace nor among the sources.
    pub fn is_foreign(&self, root: &[u8], name: &[u8]) -> bool {
        path::is_outside(name)
            && !path::with_ancestors(&path::join(root, name)).any(|it| self.sources.contains(it.as_bstr()))
    }
}

#[derive(Default)]
pub struct Trace {
    /// Each path is from the root, with no links above its last name. It is absolute if an absolute link led to it.
    pub paths: HashMap<BString, Usage>,
    /// What the command saw in each folder that it listed.
    pub listings: HashMap<BString, Listing>,
    /// The outermost excluded paths that it used.
    pub excluded: HashSet<BString>,
    /// The programs outside the root that the command ran and had not written.
    pub programs: HashSet<BString>,
    /// The files of Python's bytecode that it used, and that may be older than their sources.
    pub doubtful_bytecode: HashSet<BString>,
    /// A file that it left where paths do not count, other than a tool's scratch or a log that it added to.
    pub side_effect: Option<BString>,
    /// A file that it read and then removed where paths do not count.
    pub taken: Option<BString>,
    /// A file that it wrote, and that another traced command wrote too while this one ran.
    pub contested: Option<BString>,
    /// The absolute paths by which it ran programs in the workspace, or behind its links.
    pub counted_programs: HashSet<BString>,
    /// The first address that it connected to, other than its own servers and name services.
    pub peer: Option<String>,
    /// Why all this may not be the whole story.
    pub gap: Option<String>,
}

/// What the command saw when it listed a folder.
#[derive(Default)]
pub struct Listing {
    /// The names at the first time.
    pub names: Vec<BString>,
    /// The names that had come or gone at a later time.
    pub unsteady: HashSet<BString>,
    /// The names that it had not yet written when a program saw them that may act on them. None until then.
    pub consulted: Option<Vec<BString>>,
    /// The folder's, when it was last listed.
    pub(super) stamp: Stamp,
}

/// What was done with one path. Looks that come after the first write do not count.
#[derive(Default)]
pub struct Usage {
    /// As it was when it was first used.
    pub before: Stat,
    /// The command asked for the path's existence, kind or stamp.
    pub was_examined: bool,
    /// The path was examined or opened by a program that may act on the answer.
    pub was_consulted: bool,
    /// The file was opened for its content.
    pub was_read: bool,
    /// A call may have changed it.
    pub was_written: bool,
    /// The path was made by a call that would have failed, had anything been there.
    pub was_created: bool,
    /// For a file or a link that was read and then written: what it held.
    pub old_content: Option<Box<Content>>,
    /// The file was overwritten in place, and so differs from a new one: in its executable bit, or by a hard link.
    pub has_old_traits: bool,
    /// The file was opened to be added to or changed in place, when it held something.
    pub was_amended: bool,
    /// The path changed between two uses.
    pub has_moved: bool,
    /// For one of the scope's outputs: how the command treated what was there, before it wrote there.
    pub look: Look,
    /// The text that it had, if it was a link.
    link: Option<BString>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Look {
    #[default]
    None,
    /// A program has looked at the path only to remove it, so that later looks find nothing in any case.
    Cleared,
    /// A program has looked whether the path already holds what it would write there.
    Compared,
    /// A program may have acted on what was there, or on finding nothing.
    Consulted,
}

impl Usage {
    /// Whether the path is as it was at its first use. A folder's stamp moves with its members, and so says nothing.
    pub fn is_same(&self, now: &Stat, link_text: impl FnOnce() -> Result<Vec<u8>>) -> bool {
        match self.before.kind {
            _ if self.before.is_link || now.is_link => link_text().ok().map(BString::from) == self.link,
            Kind::File => self.before == *now || now.may_be_relinked(&self.before),
            kind => kind == now.kind,
        }
    }

    /// Takes the path as it is now for the one that was used.
    pub fn renew(&mut self, now: Stat, link_text: impl FnOnce() -> Result<Vec<u8>>) {
        (self.before, self.link) = (now, now.is_link.then(|| link_text().ok()).flatten().map(Into::into));
    }
}
