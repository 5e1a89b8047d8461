//! What a job's outputs give away about the place where they were made: the workspace's path, and links into the cache.
//! A result with such a trace is keyed on it, and so is not given to a workspace where it would be wrong.

use super::members;
use crate::engine::files::is_stand_in;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::graph::Facts;
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::store::{Aspect, Node, Output, Read, Written, blob_behind};
use crate::workspace::Workspace;
use crate::workspace::{Kind, path, tree};
use aho_corasick::AhoCorasick;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use memchr::memmem::Finder;
use rayon::prelude::*;
use std::io;
use std::os::unix::fs::FileExt;

/// What is searched at once. It is still in the core's cache after it has been read.
const PIECE: u64 = 256 << 10;

/// The first bytes of gzip, bzip2, xz, zstd, LZ4, zip and 7z files. What those hold cannot be searched.
const COMPRESSED: [&[u8]; 7] =
    [b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18", b"PK\x03\x04", b"7z\xbc\xaf"];

/// A link into the cache that a job was given in the place of a file.
pub struct StandIn {
    link: BString,
    blob: Digest,
    /// Whether the job was given the folder that holds it.
    is_member: bool,
}

/// The start of an absolute path that every format spells alike: a blank, a quote or a letter beyond ASCII may be escaped.
fn plain_start(folder: &[u8]) -> &[u8] {
    const SHORTEST: usize = 6;
    let length = folder.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(byte)).count();
    if length >= SHORTEST { &folder[..length] } else { folder }
}

/// What to search for: the root, and the user's spelling of it if they came in through a link.
pub fn spellings(invocation: &Invocation) -> Vec<Finder<'static>> {
    let root = &*invocation.workspace.root;
    let typed =
        invocation.variables.get("PWD").filter(|typed| path::is_absolute(typed) && path::below(root, typed).is_none());
    let mut above = typed.into_iter().flat_map(|typed| path::with_ancestors(typed));
    let alias = above.find(|folder| invocation.workspace.real_path(folder).is_ok_and(|real| real == root));
    alias.into_iter().chain([root]).map(|folder| Finder::new(plain_start(folder)).into_owned()).collect()
}

/// Whether `is_found` holds for a piece of a file, with the piece's offset. Pieces share `overlap` bytes.
fn search(
    workspace: &Workspace,
    file: &[u8],
    size: u64,
    overlap: usize,
    is_found: impl Fn(u64, &[u8]) -> bool + Sync,
) -> Result<bool> {
    let look = || {
        let opened = workspace.open_file(file)?;
        let look_at = |buffer: &mut Vec<u8>, piece: u64| {
            let offset = piece * PIECE;
            buffer.resize((size - offset).min(PIECE + overlap as u64) as usize, 0);
            match opened.read_exact_at(buffer, offset) {
                Ok(()) => is_found(offset, buffer).then_some(Ok(true)),
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Some(Ok(true)),
                Err(error) => Some(Err(error)),
            }
        };
        let found = match size.div_ceil(PIECE) {
            pieces @ ..8 => (0..pieces).find_map(|piece| look_at(&mut Vec::new(), piece)),
            pieces => (0..pieces).into_par_iter().map_init(Vec::new, look_at).find_map_any(|found| found),
        };
        found.unwrap_or(Ok(false))
    };
    look().context(|| format!("cannot read `{}`", file.as_bstr()))
}

/// The files and links that a result has, each with its path. `ox` reads a depfile itself, and Python its bytecode.
fn nodes<'r>(job: Facts, outputs: &'r [Output], written: &'r [Written]) -> Vec<(BString, &'r Node)> {
    let declared =
        outputs.iter().zip(&job.rule.outputs).filter(|(_, entry)| !entry.is_hidden).map(|(output, _)| output);
    let all = declared.chain(written.iter().map(|written| &written.output));
    let all =
        all.flat_map(|output| output.entries.iter().map(|entry| (path::join(&output.path, &entry.path), &entry.node)));
    all.filter(|(file, _)| !tree::is_bytecode(file)).collect()
}

impl Round<'_> {
    /// The traces in a job's new outputs, as reads to key it on.
    pub fn traces(&self, job: Facts, outputs: &[Output], written: &[Written], given: &[StandIn]) -> Result<Vec<Read>> {
        let nodes = nodes(job, outputs, written);
        let located = if job.rule.is_relocatable { None } else { self.naming_workspace(&nodes)? };
        let linked = self.telling_stand_in(&nodes, given)?;
        let read = |aspect| move |path| Read { path, aspect };
        Ok(located.map(read(Aspect::Location)).into_iter().chain(linked.map(read(Aspect::Linked))).collect())
    }

    fn naming_workspace(&self, nodes: &[(BString, &Node)]) -> Result<Option<BString>> {
        let spellings = self.run.spellings.get_or_init(|| spellings(self.invocation()));
        let is_found = |text: &[u8]| spellings.iter().any(|spelling| spelling.find(text).is_some());
        let lengths = || spellings.iter().map(|spelling| spelling.needle().len());
        for (file, node) in nodes {
            if match node {
                Node::Link(text) => is_found(text),
                Node::File { size, .. } if lengths().any(|length| length as u64 <= *size) => {
                    search(self.workspace(), file, *size, lengths().sum(), |_, piece| is_found(piece))?
                }
                _ => false,
            } {
                return Ok(Some(file.clone()));
            }
        }
        Ok(None)
    }

    /// A link that may have left its mark on the result. Whatever walks a folder tells links from files; a file that is
    /// named is read through its link, unless it is put into an archive.
    fn telling_stand_in(&self, nodes: &[(BString, &Node)], given: &[StandIn]) -> Result<Option<BString>> {
        let Some(first) = given.first() else { return Ok(None) };
        if let Some(member) = given.iter().find(|stand_in| stand_in.is_member) {
            return Ok(Some(member.link.clone()));
        }
        let Ok(names) = AhoCorasick::new(given.iter().map(|stand_in| stand_in.blob.to_string())) else {
            return Ok(Some(first.link.clone()));
        };
        let is_found = |offset, piece: &[u8]| {
            (offset == 0 && COMPRESSED.iter().any(|start| piece.starts_with(start))) || names.is_match(piece)
        };
        for (file, node) in nodes {
            if matches!(node, Node::File { size, .. } if search(self.workspace(), file, *size, names.max_pattern_len(), is_found)?)
            {
                return Ok(Some(first.link.clone()));
            }
        }
        Ok(None)
    }

    /// The links into the cache among these files, which the job read.
    pub fn stand_ins<'f>(&self, job: Facts, links: impl Iterator<Item = &'f BString>) -> Vec<StandIn> {
        let stand_in = |link: &BString| {
            let blob =
                blob_behind(&self.workspace().link_text(link).ok()?).filter(|_| is_stand_in(self.workspace(), link))?;
            let is_named = |id| job.job.inputs.iter().any(|input| input.path == id);
            let is_member = !job.rule.is_blind() && !self.graph.paths.get(link).is_some_and(is_named);
            let is_in_input = || job.job.inputs.iter().any(|input| path::below(job.path(input.path), link).is_some());
            Some(StandIn { link: link.clone(), blob, is_member: is_member && is_in_input() })
        };
        links.filter_map(stand_in).collect()
    }

    /// Where the job has copied such a link, as `cp -r` does, this puts the file that it would otherwise have copied.
    pub fn mend_copied_links(&self, job: Facts, written: &[BString], given: &[StandIn]) -> Result<()> {
        let by_blob: HashMap<_, _> = given.iter().map(|stand_in| (stand_in.blob, &stand_in.link)).collect();
        let mut all = Vec::new();
        for output in job.job.outputs.iter().map(|&output| job.path(output)).filter(|_| !given.is_empty()) {
            all.extend(members(self.workspace(), output, self.files.stat(output)?)?);
        }
        for file in written.iter().filter(|_| !given.is_empty()) {
            all.push((file.clone(), self.files.stat(file)?));
        }
        for (file, _) in all.iter().filter(|(_, stat)| stat.is_link && stat.kind != Kind::Folder) {
            if let Some(source) = blob_behind(&self.workspace().link_text(file)?).and_then(|blob| by_blob.get(&blob)) {
                let mode = if self.workspace().stat(source)?.is_executable() { 0o777 } else { 0o666 };
                self.run.project.workspace.place(file)?.replace_with(|stage| stage.copy_file(source, mode))?;
                self.files.disturb();
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_found_across_the_border_of_two_pieces() {
        for (before, after) in [(0, 0), (PIECE - 3, 10), (9 * PIECE - 3, PIECE)] {
            let file = tempfile::NamedTempFile::new().unwrap();
            let bytes = [vec![0; before as usize], b"/the/root".to_vec(), vec![0; after as usize]].concat();
            std::fs::write(&file, &bytes).unwrap();
            let holds = |text: &str| {
                search(
                    &Invocation::for_test("/").workspace,
                    path::bytes(file.path()),
                    bytes.len() as u64,
                    9,
                    |_, piece| piece.contains_str(text),
                )
                .unwrap()
            };
            assert!(holds("/the/root") && !holds("/the/rest"), "{before}");
        }
    }
}
