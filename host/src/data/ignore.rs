//! The lines of `.gitignore` that keep tracked data out of git.
//!
//! They stand in the file at the workspace's root, so that no glob over a folder of data gains a match. They are sorted,
//! so that branches which track different paths seldom add a line at the same place.

use crate::error::Result;
use crate::limits;
use crate::workspace::{Workspace, path};
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

const HEAD: &[u8] = b"# Tracked by ox";

/// The file that git reads for a path, and the line for it. A repository inside the workspace has its own file.
fn line_for(workspace: &Workspace, data: &[u8]) -> (BString, Vec<u8>) {
    let base = path::ancestors(data).find(|above| workspace.exists(&path::join(above, b".git"))).unwrap_or(b".");
    let escape = |&byte: &u8| br"\*?[ ".contains(&byte).then_some(b'\\').into_iter().chain([byte]);
    let line = [b'/'].into_iter().chain(path::below(base, data).unwrap_or(data).iter().flat_map(escape));
    (path::join(base, b".gitignore"), line.collect())
}

/// Lets `change` edit the lines of a file. The file keeps its kind of line break.
fn edit(workspace: &Workspace, file: &[u8], change: impl FnOnce(&mut Vec<Vec<u8>>)) -> Result<()> {
    let old = if workspace.exists(file) { workspace.read_whole(file, limits::IGNORE_FILE)? } else { Vec::new() };
    let (before, end) =
        (Vec::from_iter(old.lines().map(<[u8]>::to_vec)), if old.contains_str("\r\n") { "\r\n" } else { "\n" });
    let mut lines = before.clone();
    change(&mut lines);
    if lines == before {
        return Ok(());
    }
    let place = workspace.place(file)?;
    match lines.is_empty() {
        true => place.remove(),
        false => place.write(&Vec::from_iter(lines.iter().flat_map(|line| [line, end.as_bytes()])).concat()),
    }
}

pub fn add<'a>(workspace: &Workspace, paths: impl Iterator<Item = &'a [u8]>) -> Result<()> {
    let mut files = BTreeMap::<_, Vec<_>>::new();
    paths.map(|data| line_for(workspace, data)).for_each(|(file, line)| files.entry(file).or_default().push(line));
    files.into_iter().try_for_each(|(file, mut new)| {
        edit(workspace, &file, |lines| {
            let known: foldhash::HashSet<_> = lines.iter().collect();
            new.retain(|line| !known.contains(line));
            if new.is_empty() {
                return;
            }
            let start = 1 + lines.iter().position(|line| line == HEAD).unwrap_or_else(|| {
                lines.push(HEAD.into());
                lines.len() - 1
            });
            let end = start + lines[start..].iter().take_while(|line| line.starts_with(b"/")).count();
            new.extend(lines.drain(start..end));
            new.sort();
            lines.splice(start..start, new);
        })
    })
}

pub fn remove(workspace: &Workspace, data: &[u8]) -> Result<()> {
    let (file, own) = line_for(workspace, data);
    edit(workspace, &file, |lines| {
        lines.retain(|line| *line != own);
        let head = lines.iter().position(|line| line == HEAD);
        if let Some(head) = head.filter(|head| lines.get(head + 1).is_none_or(|next| !next.starts_with(b"/"))) {
            lines.remove(head);
        }
    })
}
