//! A pointer: the few lines in `PATH.ox` that name one version of the data at `PATH`.
//!
//! Its text depends on nothing but that content, so two branches conflict in it only if both have changed the data.

use crate::error::{Error, Result};
use crate::key::{Content, Digest};
use crate::limits;
use crate::remote::Blob;
use crate::workspace::{Kind, POINTER_SUFFIX as SUFFIX, Workspace, decode, path};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::fmt;

/// Other programs give their files the same suffix. Only one with this key is a pointer.
const MARK: &str = "ox-data";
const FORMAT: u32 = 1;

const AGAIN: &str = "take it from git again, or let `ox track` write it for the data that is here";

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Version {
    /// What a job that reads the data is keyed on.
    pub content: Content,
    /// The sum of the sizes of its files, and their number.
    pub size: u64,
    pub files: u64,
    /// For a folder: the blob that lists its members.
    pub listing: Option<Blob>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Text {
    #[serde(rename = "ox-data")]
    _format: u32,
    file: Option<String>,
    executable: Option<bool>,
    folder: Option<String>,
    listing: Option<(String, u64)>,
    files: Option<u64>,
    size: u64,
}

pub fn path_of(data: &[u8]) -> BString {
    [data, SUFFIX.as_bytes()].concat().into()
}

/// The path that a file of this name would be the pointer of.
pub fn data_of(file: &[u8]) -> Option<&[u8]> {
    file.strip_suffix(SUFFIX.as_bytes()).filter(|data| !matches!(path::split(data).1, b"" | b"." | b".."))
}

impl Version {
    /// The name by which `ox get` knows it.
    pub fn digest(&self) -> Digest {
        self.content.digest().unwrap_or_default()
    }

    /// The version that the pointer of `data` names. None if there is no such pointer.
    pub fn read(workspace: &Workspace, data: &[u8]) -> Result<Option<Self>> {
        let file = path_of(data);
        let stat = workspace.stat(&file)?;
        if stat.kind != Kind::File || stat.stamp.size > limits::POINTER.most as u64 {
            return Ok(None);
        }
        Self::parse(&file, &workspace.read_whole(&file, limits::POINTER)?)
    }

    /// None if these are not the bytes of a pointer. `name` is for messages.
    pub fn parse(name: &[u8], bytes: &[u8]) -> Result<Option<Self>> {
        let Ok(decode::Decoded { text, .. }) = decode::decode(name, bytes, None) else { return Ok(None) };
        let format = text.lines().find_map(|line| line.trim().strip_prefix(MARK)?.trim_start().strip_prefix('='));
        let (Some(format), name) = (format, name.as_bstr()) else { return Ok(None) };
        if let Some(format) = format.trim().parse::<u32>().ok().filter(|format| *format > FORMAT) {
            let error = Error::new(format!("the pointer `{name}` has format {format}, and this ox reads {FORMAT}"));
            return Err(error.hint("upgrade ox").of_kind(crate::error::ErrorKind::Unsupported));
        }
        if text.lines().any(|line| line.starts_with("<<<<<<<") || line.starts_with(">>>>>>>")) {
            let hint = "choose a side with `git checkout --ours` or `--theirs`, or let `ox track` record what is here";
            return Err(Error::invalid(format!("a merge conflict is left in the pointer `{name}`")).hint(hint));
        }
        let damaged = |why: &str| Error::invalid(format!("the pointer `{name}` is damaged: {why}")).hint(AGAIN);
        let text: Text = toml::from_str(&text).map_err(|error| damaged(error.message()))?;
        let digest = |hex: &String| Digest::from_hex(hex).ok_or_else(|| damaged("a digest has 64 hexadecimal digits"));
        let (content, files, listing) = match &text {
            Text { file: Some(file), executable, folder: None, listing: None, files: None, .. } => {
                (Content::File { digest: digest(file)?, executable: executable.unwrap_or(false) }, 1, None)
            }
            Text {
                folder: Some(folder),
                listing: Some(list),
                files: Some(files),
                file: None,
                executable: None,
                ..
            } => (Content::Tree(digest(folder)?), *files, Some((digest(&list.0)?, list.1))),
            _ => return Err(damaged("it needs either `file`, or `folder`, `listing` and `files`")),
        };
        Ok(Some(Self { content, size: text.size, files, listing }))
    }
}

/// The text of its pointer.
impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "# Written by `ox track`. `ox pull` fetches the data.\n{MARK} = {FORMAT}")?;
        match (self.listing, self.content) {
            (Some((listing, size)), _) => writeln!(
                f,
                "folder = \"{}\"\nlisting = [\"{listing}\", {size}]\nfiles = {}",
                self.digest(),
                self.files
            )?,
            (_, Content::File { digest, executable: true }) => writeln!(f, "file = \"{digest}\"\nexecutable = true")?,
            _ => writeln!(f, "file = \"{}\"", self.digest())?,
        }
        writeln!(f, "size = {}", self.size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pointer_reads_back_as_written_and_no_other_file_passes_for_one() {
        let digest = Digest::of(b"data");
        let file =
            |executable| Version { content: Content::File { digest, executable }, size: 4, files: 1, listing: None };
        let folder = Version { content: Content::Tree(digest), size: 9, files: 3, listing: Some((digest, 70)) };
        for version in [file(false), file(true), folder] {
            for text in [version.to_string(), format!("\u{feff}{}", version.to_string().replace('\n', "\r\n"))] {
                assert!(Version::parse(b"a.ox", text.as_bytes()).unwrap() == Some(version), "{text}");
            }
        }
        for other in [&b"main() { println(\"ox-data\"); }"[..], b"", b"\xff\0\x01"] {
            assert!(Version::parse(b"a.ox", other).unwrap().is_none());
        }
    }
}
