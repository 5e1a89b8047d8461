//! Getting at the bytes of a small file of a result, by their digest. Nothing in the workspace is changed.

use super::values::Document;
use crate::data::git::Commit;
use crate::error::{Error, ErrorKind, Result};
use crate::key::Digest;
use crate::limits::METRICS;
use crate::project::{Project, fetch_result};
use crate::store::Record;
use crate::workspace::path;
use bstr::ByteSlice;

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub project: &'a Project,
    /// Where else the files may be.
    pub commit: Option<&'a Commit<'a>>,
}

impl Reader<'_> {
    pub fn warn(&self, warning: &Error) {
        self.project.invocation.warn(warning);
    }

    /// How messages name a file.
    pub fn shown(&self, file: &[u8]) -> String {
        self.commit.map_or_else(|| file.as_bstr().to_string(), |commit| commit.shown(file))
    }

    /// Looks in the workspace, in git, in the caches, and last for the result with this key in the remotes.
    fn bytes(&self, file: &[u8], digest: &Digest, key: Option<Digest>) -> Result<Option<Vec<u8>>> {
        let (project, fits) = (self.project, |bytes: &Vec<u8>| Digest::of(bytes) == *digest);
        let in_git = || self.commit?.read(file, METRICS).ok()?.filter(fits);
        if let Some(bytes) = project.workspace.read_whole(file, METRICS).ok().filter(fits).or_else(in_git) {
            return Ok(Some(bytes));
        }
        let is_wanted = |(other, size): &(Digest, u64)| other == digest && *size <= METRICS.most as u64;
        let record = key.and_then(|key| fetch_result(project, &key, |it| it.blobs().filter(is_wanted).collect()));
        let size = record.iter().flat_map(Record::blobs).find(|(other, _)| other == digest).map_or(0, |(_, size)| size);
        METRICS.check(size as usize).map_err(|error| error.within(format!("`{}`", self.shown(file))))?;
        let blobs = project.stores.caches.iter().map(|cache| cache.blob(digest));
        Ok(blobs.filter_map(|blob| project.workspace.read_whole(path::bytes(&blob), METRICS).ok()).find(fits))
    }

    pub fn document(&self, file: &[u8], digest: &Digest, key: Option<Digest>) -> Result<Document> {
        let bytes = self.bytes(file, digest, key)?.ok_or_else(|| {
            let error = Error::new(format!("`{}` is neither in the cache nor on a remote", self.shown(file)));
            error.hint("`ox push` where it was made; or commit such files to git").of_kind(ErrorKind::NotFound)
        })?;
        Document::parse(&self.shown(file), &bytes)
    }
}
