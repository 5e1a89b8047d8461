//! What a job's outputs give away about the place where they were made: the workspace's path, and links into the cache.
//! A result that does so is keyed on it, and so is not given to a workspace where it would be wrong.

use crate::action::Job;
use crate::engine::files::Disk;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::key::Digest;
use crate::store::{Aspect, Node, Output, Read, Written, blob_behind};
use crate::workspace::{Kind, path, tree};
use aho_corasick::AhoCorasick;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use memchr::memmem::Finder;
use rayon::prelude::*;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// How much of a file is searched at once. So much is still in the core's cache after it has been read.
const PIECE: u64 = 256 << 10;

/// The first bytes of gzip, bzip2, xz, zstd, LZ4, zip and 7z files. What those hold cannot be searched.
const COMPRESSED: [&[u8]; 7] =
    [b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18", b"PK\x03\x04", b"7z\xbc\xaf"];

/// A link into the cache that a job was given in the place of a file.
pub struct StandIn {
    link: BString,
    blob: Digest,
    /// The job was given the folder that holds the link.
    is_member: bool,
}

/// What the job's new outputs give away, as reads to key its result on.
pub fn provenance(
    round: &Round,
    job: Job,
    outputs: &[Output],
    written: &[Written],
    given: &[StandIn],
) -> Result<Vec<Read>> {
    // `ox` reads a depfile itself, and Python its bytecode, and neither minds where it was made. Nor does a log's reader.
    let declared = outputs
        .iter()
        .zip(&job.def.outputs)
        .filter(|(_, slot)| !(slot.is_hidden || slot.is_log))
        .map(|(output, _)| output);
    let all = declared.chain(written.iter().map(|written| &written.output));
    let all =
        all.flat_map(|output| output.entries.iter().map(|entry| (path::join(&output.path, &entry.path), &entry.node)));
    let nodes: Vec<_> = all.filter(|(file, _)| !tree::is_bytecode(file)).collect();
    let located = if job.def.policy.is_relocatable { None } else { naming_workspace(round, &nodes)? };
    let linked = telling_stand_in(round.files.disk, &nodes, given)?;
    let read = |aspect| move |path| Read { path, aspect };
    Ok(located.map(read(Aspect::Location)).into_iter().chain(linked.map(read(Aspect::Linked))).collect())
}

/// The start of an absolute path that every format spells alike: a blank, a quote or a letter beyond ASCII may be escaped.
fn plain_start(folder: &[u8]) -> &[u8] {
    const SHORTEST: usize = 6;
    let length = folder.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(byte)).count();
    if length >= SHORTEST { &folder[..length] } else { folder }
}

/// What to search for: the root or the base folder, and the user's spelling of it if they came in through a link. JSON may escape slashes.
fn spellings(round: &Round) -> Vec<Finder<'static>> {
    let (disk, base) = (round.files.disk, round.run.options.base_folder.as_ref());
    let root = base.map_or(disk.root(), |base| base);
    let typed = round.run.invocation.variables.get("PWD");
    let typed = typed.filter(|typed| path::is_absolute(typed) && path::below(root, typed).is_none());
    let mut above = typed.into_iter().flat_map(path::with_ancestors);
    let alias = above.find(|folder| disk.real_path(folder).is_some_and(|real| real == root));
    let texts =
        alias.into_iter().chain([root]).map(plain_start).flat_map(|text| [text.into(), text.replace("/", r"\/")]);
    texts.map(|text| Finder::new(&text).into_owned()).collect()
}

/// Whether `is_found` holds for a piece of a file, with the piece's offset. Pieces share `overlap` bytes.
fn search(file: &File, size: u64, overlap: usize, is_found: impl Fn(u64, &[u8]) -> bool + Sync) -> io::Result<bool> {
    let look_at = |buffer: &mut Vec<u8>, piece: u64| {
        let offset = piece * PIECE;
        buffer.resize((size - offset).min(PIECE + overlap as u64) as usize, 0);
        match file.read_exact_at(buffer, offset) {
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
}

fn is_compressed(offset: u64, piece: &[u8]) -> bool {
    offset == 0 && COMPRESSED.iter().any(|start| piece.starts_with(start))
}

fn holds(disk: Disk, file: &[u8], test: impl FnOnce(&File) -> io::Result<bool>) -> Result<bool> {
    disk.open(file).and_then(|open| test(&open)).context(|| format!("cannot read `{}`", file.as_bstr()))
}

/// An output that holds the workspace's path, or has it in its name.
fn naming_workspace(round: &Round, nodes: &[(BString, &Node)]) -> Result<Option<BString>> {
    let spellings = round.run.memo.spellings.get_or_init(|| spellings(round));
    let is_found = |text: &[u8]| spellings.iter().any(|spelling| spelling.find(text).is_some());
    // Clones share by a base folder only what is known not to name them.
    let is_hidden = |offset, piece: &[u8]| round.run.options.base_folder.is_some() && is_compressed(offset, piece);
    let lengths = || spellings.iter().map(|spelling| spelling.needle().len());
    for (file, node) in nodes {
        if match **node {
            _ if is_found(file) => true,
            Node::Link(ref text) => is_found(text),
            Node::File { size, .. } if lengths().any(|length| length as u64 <= size) => {
                holds(round.files.disk, file, |open| {
                    search(open, size, lengths().sum(), |offset, piece| is_found(piece) || is_hidden(offset, piece))
                })?
            }
            _ => false,
        } {
            return Ok(Some(file.clone()));
        }
    }
    Ok(None)
}

/// A link into the cache that may have affected the result. Whatever walks a folder tells links from files; a file that
/// is named is read through its link, unless it is put into an archive.
fn telling_stand_in(disk: Disk, nodes: &[(BString, &Node)], given: &[StandIn]) -> Result<Option<BString>> {
    let Some(first) = given.first() else { return Ok(None) };
    if let Some(member) = given.iter().find(|stand_in| stand_in.is_member) {
        return Ok(Some(member.link.clone()));
    }
    let Ok(names) = AhoCorasick::new(given.iter().map(|stand_in| stand_in.blob.to_string())) else {
        return Ok(Some(first.link.clone()));
    };
    let is_found = |offset, piece: &[u8]| is_compressed(offset, piece) || names.is_match(piece);
    for (file, node) in nodes {
        if let Node::File { size, .. } = **node
            && holds(disk, file, |open| search(open, size, names.max_pattern_len(), is_found))?
        {
            return Ok(Some(first.link.clone()));
        }
    }
    Ok(None)
}

/// The links into the cache among these links, which the job read.
pub fn stand_ins<'f>(round: &Round, job: Job, links: impl Iterator<Item = &'f BString>) -> Vec<StandIn> {
    let stand_in = |link: &BString| {
        let disk = round.files.disk;
        let blob = blob_behind(&disk.link_text(link).ok().filter(|text| disk.stands_for_file(link, text))?)?;
        let is_unnamed = !job.def.declares_nothing() && job.inputs().all(|input| input != link);
        let is_member = is_unnamed && job.inputs().any(|input| path::below(input, link).is_some());
        Some(StandIn { link: link.clone(), blob, is_member })
    };
    links.filter_map(stand_in).collect()
}

/// Where the job has copied such a link, as `cp -r` does, this puts the file that it would otherwise have copied.
pub fn mend_copied_links(round: &Round, job: Job, written: &[BString], given: &[StandIn]) -> Result<()> {
    let (files, mut all) = (&round.files, Vec::new());
    for output in job.outputs().filter(|_| !given.is_empty()) {
        all.extend(files.disk.members(output, files.stat(output)?)?);
    }
    for file in written.iter().filter(|_| !given.is_empty()) {
        all.push((file.clone(), files.stat(file)?));
    }
    let by_blob: HashMap<_, _> = given.iter().map(|stand_in| (stand_in.blob, &stand_in.link)).collect();
    for (file, _) in all.iter().filter(|(_, stat)| stat.is_link && stat.kind != Kind::Folder) {
        if let Some(source) = blob_behind(&files.disk.link_text(file)?).and_then(|blob| by_blob.get(&blob)) {
            round.materializer().replace_with_copy(file, source)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_found_across_the_border_of_two_pieces() {
        for (before, after) in [(0, 0), (PIECE - 3, 10), (9 * PIECE - 3, PIECE)] {
            let file = tempfile::tempfile().unwrap();
            let bytes = [vec![0; before as usize], b"/the/root".to_vec(), vec![0; after as usize]].concat();
            file.write_all_at(&bytes, 0).unwrap();
            let holds = |text: &str| search(&file, bytes.len() as u64, 9, |_, piece| piece.contains_str(text)).unwrap();
            assert!(holds("/the/root") && !holds("/the/rest"), "{before}");
        }
    }
}
