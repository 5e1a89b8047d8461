//! The digests of the files and folders that calls take as arguments. A file is read again only if its stamp has changed.

use super::request::HexPath;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Content, Digest};
use crate::project::Project;
use crate::store::{FileRow, Update};
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, LARGE_FILE, Stat, path};
use bstr::BString;
use serde_json::Value;

/// Opening a file takes about as long as hashing so many bytes.
const COST_OF_OPENING: u64 = 16 << 10;

#[derive(Default)]
pub struct Files {
    known: foldhash::HashMap<BString, FileRow>,
    /// The rows that the state lacks, and how many bytes of reading they would spare the next session.
    unsaved: (Update, u64),
}

impl Files {
    pub fn hash(&mut self, project: &Project, paths: &[HexPath]) -> Result<Value> {
        let digests = paths.iter().map(|HexPath(file)| {
            let file = project.workspace.localize(file);
            Ok(self.content(project, file)?.digest().unwrap_or_default().to_string())
        });
        let digests = digests.collect::<Result<Vec<_>>>()?;
        // A state that cannot be written only costs time.
        if self.unsaved.1 >= LARGE_FILE
            && let Err(error) = project.state.write(&std::mem::take(&mut self.unsaved).0)
        {
            log::debug!("{error}");
        }
        Ok(digests.into())
    }

    fn content(&mut self, project: &Project, file: &[u8]) -> Result<Content> {
        let (workspace, name) = (&project.workspace, BString::from(file));
        let stat = workspace.stat(file)?;
        match stat.kind {
            Kind::File => self.entry(project, file, &stat),
            Kind::Folder => {
                let members = workspace.walk(file, View::Glob, &|_| false)?;
                let entries = members.iter().map(|(member, stat)| {
                    Ok((path::below(file, member).unwrap_or(member), self.entry(project, member, stat)?))
                });
                Ok(Content::Tree(tree::digest(entries.collect::<Result<Vec<_>>>()?)))
            }
            Kind::Absent => Err(Error::new(format!("`{name}` does not exist")).of_kind(ErrorKind::NotFound)),
            Kind::Special => Err(Error::invalid(format!("`{name}` is a pipe, a socket or a device"))
                .hint("read it first, and pass what it gave")),
        }
    }

    fn entry(&mut self, project: &Project, file: &[u8], stat: &Stat) -> Result<Content> {
        Ok(match stat.kind {
            Kind::File => Content::File { digest: self.digest(project, file, stat)?, executable: false },
            Kind::Folder => tree::FOLDER,
            Kind::Absent => Content::Absent,
            Kind::Special => Content::Special,
        })
    }

    fn digest(&mut self, project: &Project, file: &[u8], stat: &Stat) -> Result<Digest> {
        let stored = || project.snapshot().ok()?.file(file);
        let known = self.known.get(file).copied().or_else(stored);
        if let Some(row) = known.filter(|row| row.stamp == stat.stamp) {
            return Ok(row.digest);
        }
        let (digest, is_proven) = project.workspace.hash_file(file, stat)?;
        if is_proven {
            let row = FileRow { stamp: stat.stamp, digest };
            self.unsaved.0.file(file, &row);
            self.unsaved.1 += stat.stamp.size + COST_OF_OPENING;
            self.known.insert(file.into(), row);
        }
        Ok(digest)
    }
}
