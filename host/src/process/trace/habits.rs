//! What is known about common programs: which of their looks and writes cannot matter to a result.

use super::account::Look;
use crate::invocation::Invocation;
use crate::sys::trace::Act;
use crate::workspace::{Kind, Stat, Step, Workspace, path};
use bstr::{BString, ByteSlice};
use std::io::Read;

/// A program that looks at a path only to remove or overwrite it, and ends the same whether or not anything was there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwriter {
    /// `rm -f`, which also lists the folders that it removes.
    Remove,
    /// `cp`, which gives a new file the mode of the source, and leaves an old one its own.
    Copy,
    Other,
}

const COMPILERS: [&str; 13] =
    ["cc", "c++", "gcc", "g++", "gfortran", "clang", "clang++", "cc1", "cc1plus", "as", "ld", "lld", "collect2"];

impl Overwriter {
    pub fn of(thread: u32) -> Option<Self> {
        let line = crate::sys::trace::command_line(thread)?;
        Self::from_words(&line.split_str("\0").collect::<Vec<_>>())
    }

    fn from_words(words: &[&[u8]]) -> Option<Self> {
        // A program that is called by a relative path is the project's own, whatever its name.
        let program = words.first().filter(|program| path::is_absolute(program) || !program.contains(&b'/'))?;
        let name = path::split(program).1.to_str().ok()?;
        let has = |letter: u8, long: &str| {
            words[1..].iter().any(|word| match word {
                [b'-', b'-', name @ ..] => name.starts_with(long.as_bytes()),
                [b'-', letters @ ..] => letters.contains(&letter),
                _ => false,
            })
        };
        let is_quiet = !has(b'v', "verbose");
        let is_forceful = is_quiet && !(has(b'n', "no-clobber") || has(b'u', "update") || has(b'i', "interactive"));
        match name {
            "rm" => (is_quiet && has(b'f', "force")).then_some(Self::Remove),
            "mkdir" => (is_quiet && has(b'p', "parents")).then_some(Self::Other),
            "ln" => (is_quiet && has(b'f', "force")).then_some(Self::Other),
            "cp" => is_forceful.then_some(Self::Copy),
            "mv" | "install" => is_forceful.then_some(Self::Other),
            _ => {
                let plain = tool_name(program);
                (COMPILERS.contains(&plain) || plain.starts_with("ld.")).then_some(Self::Other)
            }
        }
    }
}

/// A tool's name without its platform and its version, as `gcc` for `/usr/bin/x86_64-linux-gnu-gcc-12`.
pub fn tool_name(program: &[u8]) -> &str {
    let name = path::split(program).1.to_str().unwrap_or_default();
    let plain = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    plain.strip_suffix('-').unwrap_or(name).rsplit('-').next().unwrap_or(name)
}

/// Whether a program is a compiler of C, C++ or Fortran, a linker, or one of their helpers.
pub fn is_compiler(program: &[u8]) -> bool {
    const MORE: [&str; 16] = [
        "f95",
        "f951",
        "flang",
        "cc1obj",
        "cc1objplus",
        "lto1",
        "mold",
        "ar",
        "ranlib",
        "objcopy",
        "strip",
        "nm",
        "readelf",
        "dwp",
        "ccache",
        "dsymutil",
    ];
    let (name, whole) = (tool_name(program), path::split(program).1);
    COMPILERS.iter().chain(&MORE).any(|known| *known == name)
        || name.starts_with("ld.")
        || ["lto-wrapper", "clang-scan-deps"].iter().any(|known| whole.starts_with_str(known))
}

/// What it means that a program acts on an output which its job has not written yet. None if it means nothing.
pub fn look_at_output(line: &[u8], act: Act) -> Option<Look> {
    if matches!(act, Act::Replace | Act::MoveOnto | Act::Create | Act::Remove) {
        return None;
    }
    look_of(&line.split_str("\0").collect::<Vec<_>>(), act)
}

fn look_of(words: &[&[u8]], act: Act) -> Option<Look> {
    const COMPARING: [&str; 4] = ["copy", "create_symlink", "cmake_symlink_", "cmake_ninja_"];
    let program = words.first().copied().unwrap_or_default();
    let action = words.get(2).filter(|_| tool_name(program) == "cmake" && words[1] == b"-E");
    match (action.copied(), Overwriter::from_words(words)) {
        (Some(b"rm" | b"remove"), _) | (_, Some(Overwriter::Remove)) => Some(Look::Cleared),
        (Some(b"copy_if_newer"), _) => Some(Look::Consulted),
        (Some(action), _) if COMPARING.iter().any(|start| action.starts_with_str(start)) => Some(Look::Compared),
        // The Fortran compiler leaves a module's file alone if that would come out the same.
        _ if matches!(tool_name(program), "f951" | "flang" | "mold" | "ld.mold") => Some(Look::Compared),
        // It adds to an archive that it finds.
        _ if tool_name(program) == "ar" => Some(Look::Consulted),
        (_, overwriter) if act == Act::Examine && (overwriter.is_some() || is_compiler(program)) => None,
        _ => Some(Look::Consulted),
    }
}

/// Whether Python will take this file for the bytecode of a source that has changed since. It compares only the
/// source's size and the second of its date, or nothing at all if the file is marked as unchecked. An installed package is
/// not edited, though it may be copied in any order.
pub fn is_doubtful_bytecode(workspace: &Workspace, file: &[u8]) -> bool {
    let check = || {
        let (folder, name) = path::split(file);
        let (above, cache) = path::split(folder);
        let stem = name.strip_suffix(b".pyc").filter(|_| cache == b"__pycache__")?.split_str(".").next()?;
        let source_file = [above, b"/", stem, b".py"].concat();
        let source = workspace.stat(&source_file).ok().filter(|stat| stat.kind == Kind::File)?.stamp;
        // The source may be a link that has been repointed.
        let changed = Step::of(workspace, &source_file).map_or(source.ctime, |link| link.stamp.ctime.max(source.ctime));
        let (mut opened, mut head) = (workspace.open_file(file).ok()?, [0; 16]);
        opened.read_exact(&mut head).ok()?;
        let &[_, flags, date, size] = head.as_chunks::<4>().0 else { return None };
        let expected = [0, source.mtime.div_euclid(1_000_000_000) as u32, source.size as u32];
        let is_unchecked = u32::from_le_bytes(flags) == 1;
        Some(
            (is_unchecked || [flags, date, size].map(u32::from_le_bytes) == expected)
                && changed >= Stat::of_file(&opened).ok()?.stamp.ctime,
        )
    };
    !file.contains_str("/site-packages/") && check().unwrap_or(false)
}

/// Whether an absolute path outside the workspace is where tools keep what is only for themselves.
pub fn is_scratch(invocation: &Invocation, file: &[u8]) -> bool {
    let root = &*invocation.workspace.root;
    let is_cache = |name: &[u8]| {
        name.to_ascii_lowercase().contains_str("cache") || matches!(name, b".npm" | b".cargo" | b".rustup" | b".gradle")
    };
    let top = |temporary: &[u8], of: &[u8]| Some(BString::from(path::below(temporary, of)?.split_str("/").next()?));
    // A workspace in a temporary folder has its surroundings there too.
    let is_temporary = |folder: &[u8]| top(folder, file).is_some_and(|own| Some(own) != top(folder, root));
    let folders =
        [&b"/tmp"[..], b"/var/tmp", b"/run", b"/dev/shm"].into_iter().chain(invocation.variables.get("TMPDIR"));
    let apart = path::relative(root, file);
    apart.split_str("/").any(is_cache) || folders.map(path::normalize).any(|folder| is_temporary(&folder))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_could_tell_what_it_found_is_no_overwriter() {
        let is_one =
            |line: &str| Overwriter::from_words(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>()).is_some();
        for line in ["rm -rf a", "/bin/mkdir --parents a", "cp -r a b", "x86_64-linux-gnu-gcc-12 -v", "ld.gold", "cc1"]
        {
            assert!(is_one(line), "{line}");
        }
        for line in [
            "rm a",
            "rm -fv a",
            "mkdir a",
            "cp -n a b",
            "mv --update=older a b",
            "bash",
            "tsc",
            "cc-wrapper",
            "./install",
        ] {
            assert!(!is_one(line), "{line}");
        }
    }
}
