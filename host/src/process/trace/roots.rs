//! Which paths count in a trace, and by which names.
//!
//! A path counts if it lies in the workspace, or below a root outside it: a module, the repository's git folder, or
//! the target of a link that counts. It does not matter by which route a process gets there. With
//! `Surroundings`, nearly every path counts.

use super::account::{Scope, Surroundings};
use crate::invocation::Variables;
use crate::sys::trace::is_virtual;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

/// How the paths below a root outside the workspace are named.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    /// As in `../data/x`. Another clone has such a root of its own.
    Relative,
    Absolute,
}

pub enum Standing {
    Counted(BString),
    /// The path is excluded. This is the outermost excluded path at or above it.
    Excluded(BString),
    Ignored,
}

pub struct Roots {
    pub scope: Scope,
    /// The roots outside the workspace, by their real paths.
    outside: HashMap<BString, Spelling>,
    /// The names of folders at and above which nothing is excluded.
    clear: HashSet<BString>,
}

impl Roots {
    pub fn new(scope: Scope) -> Self {
        Self { scope, outside: HashMap::default(), clear: HashSet::default() }
    }

    pub fn add(&mut self, folder: BString, spelling: Spelling) {
        if path::below(&self.scope.invocation.workspace.root, &folder).is_none()
            && !is_virtual(&folder)
            && folder != "/"
        {
            self.outside.entry(folder).or_insert(spelling);
        }
    }

    /// `file` is absolute. With `linked`, a link that counts has just led to it.
    pub fn standing(&mut self, file: &[u8], linked: Option<Spelling>) -> Standing {
        let upwards = || path::with_ancestors(file);
        let (name, depth) = match path::below(&self.scope.invocation.workspace.root, file) {
            Some(b".") => return Standing::Counted(".".into()),
            Some(name) => (BString::from(name), usize::MAX),
            None if let Some(Surroundings { ignored, base, .. }) = self.scope.surroundings.as_deref() => {
                if is_virtual(file) || ignored.iter().any(|folder| path::below(folder, file).is_some()) {
                    return Standing::Ignored;
                }
                // The names of the folders above the workspace exclude nothing.
                let root = &*self.scope.invocation.workspace.root;
                let depth = upwards().take_while(|at| path::below(at, root).is_none()).count();
                (if base.is_some() { Surroundings::name(base.as_ref(), root, file) } else { file.into() }, depth)
            }
            None => {
                let root =
                    upwards().enumerate().find_map(|(depth, at)| Some((depth, *self.outside.get(at.as_bstr())?)));
                match root.or(linked.filter(|_| !is_virtual(file)).map(|spelling| (0, spelling))) {
                    Some((depth, Spelling::Relative)) => {
                        (path::relative(&self.scope.invocation.workspace.root, file), depth)
                    }
                    Some((depth, Spelling::Absolute)) => (file.into(), depth),
                    None => return Standing::Ignored,
                }
            }
        };
        if self.scope.caches.iter().any(|cache| is_blob(cache, file)) {
            return Standing::Ignored;
        }
        let folder = path::split(&name).0.as_bstr();
        let depth = if self.clear.contains(folder) { depth.min(1) } else { depth };
        let below_root = path::with_ancestors(&name).take(depth);
        if let Some(outermost) = below_root.filter(|at| self.scope.counted.is_excluded(at)).last() {
            return Standing::Excluded(outermost.into());
        }
        self.clear.extend((depth > 1).then(|| folder.into()));
        Standing::Counted(name)
    }
}

/// A link to a blob counts as the file that it stands for.
fn is_blob(cache: &[u8], file: &[u8]) -> bool {
    path::split(path::split(file).0).0 == cache && crate::key::Digest::from_hex(path::split(file).1).is_some()
}

/// The places where git keeps the repository of an absolute `folder`, or would find one. They may not exist.
pub fn git_folders(variables: &Variables, folder: &[u8]) -> Vec<(BString, Spelling)> {
    let named = |file: &[u8], prefix: &str| {
        let text = std::fs::read(path::os(file)).ok()?;
        Some(BString::from(text.strip_prefix(prefix.as_bytes())?.trim()))
    };
    let follow = |(from, spelling): &(BString, Spelling), text: BString| {
        (path::join(from, &text), if path::is_absolute(&text) { Spelling::Absolute } else { *spelling })
    };
    let mut found = Vec::new();
    for above in path::with_ancestors(folder).chain([&b"/"[..]]) {
        let marker = path::join(above, b".git");
        found.push((marker.clone(), Spelling::Relative));
        // In a worktree or a submodule, `.git` is a file that names the folder.
        found.extend(named(&marker, "gitdir:").map(|text| follow(&(above.into(), Spelling::Relative), text)));
        if path::os(&marker).exists() {
            break;
        }
    }
    let chosen = ["GIT_DIR", "GIT_COMMON_DIR"].into_iter().filter_map(|name| variables.get(name));
    found.extend(chosen.map(|text| follow(&(folder.into(), Spelling::Relative), text.into())));
    let common = |own: &(BString, Spelling)| Some(follow(own, named(&path::join(&own.0, b"commondir"), "")?));
    found.extend(found.iter().filter_map(common).collect::<Vec<_>>());
    found
}
