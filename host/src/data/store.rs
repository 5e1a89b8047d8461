//! The store of tracked data, in `.oxymake/data`: whole blobs, a log of the versions that they belong to, and the remote.

use super::listing::{Listing, Member};
use super::pointer::Version;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::invocation::Invocation;
use crate::key::{Content, Digest};
use crate::limits;
use crate::remote::{Blob, DataRemote, DataSettings, Download, Set};
use crate::store::{Blobs, Hold, LockFile, Node, decode_row, is_damaged};
use crate::sync::lock;
use crate::sys;
use crate::workspace::{Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

pub const FOLDER: &str = ".oxymake/data";
const VERSIONS: &[u8] = b".oxymake/data/versions";
const UNPUSHED: &[u8] = b".oxymake/data/unpushed";
const FORMAT: &str = "ox-data 1\n";

/// Up to so many files are flushed one by one. For more, it is quicker to flush their whole file system.
const FLUSHED_SINGLY: usize = 64;

/// The byte of the lock file that stands for the whole store. Each tracked path has one after it.
const WHOLE: i64 = 0;

pub struct Store {
    pub invocation: Arc<Invocation>,
    /// The workspace as it is, without the overlay.
    pub workspace: Workspace,
    pub blobs: Blobs,
    remote: OnceLock<Option<DataRemote>>,
    /// The remote was needed before it was known.
    missed_remote: AtomicBool,
    /// The listing that was read last. Most commands ask for one several times in a row.
    latest: Mutex<Option<(Blob, Arc<Listing>)>>,
    /// Threads take turns at the files that several of them may write, since each is staged under one name.
    writing: Mutex<()>,
}

fn named(folder: &[u8], version: &Version) -> BString {
    path::join(folder, version.digest().to_string().as_bytes())
}

impl Store {
    /// Nothing is read or written until it is used.
    pub fn new(invocation: Arc<Invocation>) -> Self {
        let (workspace, (remote, missed_remote, latest, writing)) = (invocation.workspace.bare(), Default::default());
        let blobs = Blobs { is_durable: true, ..Blobs::new(workspace.os_path(format!("{FOLDER}/blobs").as_bytes())) };
        Self { invocation, workspace, blobs, remote, missed_remote, latest, writing }
    }

    /// Only the first call counts.
    pub fn set_remote(&self, settings: Option<DataSettings>) {
        self.remote.get_or_init(|| settings.map(|settings| DataRemote::new(self.invocation.clone(), settings)));
    }

    pub fn has_missed_remote(&self) -> bool {
        self.missed_remote.load(Relaxed)
    }

    pub fn remote(&self) -> Result<&DataRemote> {
        self.missed_remote.fetch_or(self.remote.get().is_none(), Relaxed);
        self.remote.get().and_then(Option::as_ref).ok_or_else(|| {
            let hint = "set `remote` in `[cache]` or in `[data]`, or pass `--cache-remote`";
            Error::new("there is no remote").hint(hint).of_kind(ErrorKind::NotFound)
        })
    }

    fn open_lock(&self) -> Result<LockFile> {
        let (place, _turn) = (self.workspace.own_place("data/format")?, lock(&self.writing));
        match self.workspace.read(&place.path).unwrap_or_default() {
            found if found.is_empty() => place.write(FORMAT.as_bytes())?,
            found if found == FORMAT.as_bytes() => {}
            found => {
                let error = Error::new(format!("`{FOLDER}` has the format `{}`", found.trim().as_bstr()));
                return Err(error.hint("upgrade ox").of_kind(ErrorKind::Unsupported));
            }
        }
        LockFile::open(&self.workspace, &self.workspace.os_path(format!("{FOLDER}/lock").as_bytes()))
    }

    /// Keeps `gc` out of the store, and with `data` everybody else away from that path.
    pub fn enter(&self, data: Option<&[u8]>) -> Result<LockFile> {
        let file = self.open_lock()?;
        file.wait(WHOLE, Hold::Shared)?;
        let byte = |data| 1 + Digest::of(data).0.first_chunk().map_or(0, |start| i64::from(u32::from_le_bytes(*start)));
        data.map_or(Ok(()), |data| file.wait(byte(data), Hold::Exclusive)).map(|()| file)
    }

    pub fn enter_alone(&self) -> Result<LockFile> {
        let file = self.open_lock()?;
        file.wait(WHOLE, Hold::Exclusive).map(|()| file)
    }

    /// Logs that the store has blobs of this version, and gives the file that says so.
    pub fn log(&self, data: &[u8], version: &Version) -> Result<PathBuf> {
        let (file, _turn) = (named(VERSIONS, version), lock(&self.writing));
        if self.workspace.read(&file).ok().and_then(|row| decode_row::<(BString, Version)>(&row)).is_none() {
            self.workspace.place(&file)?.write(&postcard::to_stdvec(&(data.as_bstr(), version)).unwrap_or_default())?;
        }
        Ok(self.workspace.os_path(&file))
    }

    /// The logged versions whose digests start with `prefix`, each with the path that it was first seen at.
    pub fn versions(&self, prefix: &str) -> Result<Vec<(BString, Version)>> {
        let names = self.workspace.list(VERSIONS)?.into_iter().map(|(name, _)| name);
        let names = names.filter(|name| name.starts_with_str(prefix) && Digest::from_hex(name).is_some());
        Ok(names.filter_map(|name| decode_row(&self.workspace.read(&path::join(VERSIONS, &name)).ok()?)).collect())
    }

    pub fn forget(&self, version: &Version) -> Result<()> {
        self.mark_pushed(version)?;
        self.workspace.place(&named(VERSIONS, version))?.remove()
    }

    pub fn mark_unpushed(&self, version: &Version) -> Result<()> {
        self.workspace.place(&named(UNPUSHED, version))?.write(b"")
    }

    pub fn mark_pushed(&self, version: &Version) -> Result<()> {
        let file = named(UNPUSHED, version);
        if self.workspace.exists(&file) { self.workspace.place(&file)?.remove() } else { Ok(()) }
    }

    /// The versions that were recorded here, and have not been pushed since.
    pub fn unpushed(&self) -> Result<Vec<(BString, Version)>> {
        let names = self.workspace.list(UNPUSHED)?.into_iter();
        Ok(names.filter_map(|(name, _)| decode_row(&self.workspace.read(&path::join(VERSIONS, &name)).ok()?)).collect())
    }

    /// Waits until these files are on the disk, with the names that lead to them.
    pub fn make_durable(&self, files: &[PathBuf]) -> Result<()> {
        let root = path::os(&self.workspace.root);
        let is_inside = |above: &&Path| above.starts_with(root);
        let folders: HashSet<_> =
            files.iter().flat_map(|file| file.ancestors().skip(1).take_while(is_inside)).collect();
        let failed = |file: &Path| format!("cannot write `{}`", self.workspace.shown(file).display());
        if files.len() <= FLUSHED_SINGLY || !files.iter().take(1).all(|file| sys::is_on_local_disk(file)) {
            let mut all = files.iter().map(PathBuf::as_path).chain(folders);
            return all.try_for_each(|file| File::open(file).and_then(|open| open.sync_all()).context(|| failed(file)));
        }
        let mut devices = HashSet::default();
        folders.into_iter().try_for_each(|folder| {
            let flush = |open: File| match devices.insert(std::os::unix::fs::MetadataExt::dev(&open.metadata()?)) {
                true => sys::sync_file_system(&open),
                false => Ok(()),
            };
            File::open(folder).and_then(flush).context(|| failed(folder))
        })
    }

    /// Opens a blob that is as its digest says. One that is not is set aside.
    pub fn open_intact(&self, digest: &Digest) -> Result<Option<File>> {
        let failed = || format!("cannot read `{}`", self.workspace.shown(&self.blobs.path(digest)).display());
        let Some(blob) = self.blobs.open(digest).context(failed)? else { return Ok(None) };
        if is_damaged(&blob, digest).context(failed)? { self.set_aside(digest).map(|()| None) } else { Ok(Some(blob)) }
    }

    /// Moves a damaged blob out of the way. Most of it may still be of use to its owner.
    pub fn set_aside(&self, digest: &Digest) -> Result<()> {
        let target = self.workspace.own_place(format!("data/damaged/{digest}"))?;
        if std::fs::rename(self.blobs.path(digest), self.workspace.os_path(&target.path)).is_ok() {
            let warning =
                Error::damaged(format!("a stored copy of tracked data was damaged; it is in {}", target.path));
            self.invocation.warn(&warning.hint("`ox track` or `ox pull` stores a sound one"));
        }
        Ok(())
    }

    /// The members of a version, if the store has their listing.
    pub fn local_listing(&self, version: &Version) -> Result<Option<Arc<Listing>>> {
        let blob @ (digest, size) = match (version.listing, version.content) {
            (Some(blob), _) => blob,
            (_, Content::File { digest, executable }) => {
                return Ok(Some(Listing::of_file(digest, version.size, executable).into()));
            }
            _ => return Ok(None),
        };
        if let Some((_, listing)) = lock(&self.latest).as_ref().filter(|(known, _)| *known == blob) {
            return Ok(Some(listing.clone()));
        }
        limits::LISTING.check(size.try_into().unwrap_or(usize::MAX))?;
        let (mut bytes, failed) = (Vec::new(), || format!("cannot read `{FOLDER}`"));
        let Some(file) = self.blobs.open(&digest).context(failed)? else { return Ok(None) };
        file.take(limits::LISTING.most as u64).read_to_end(&mut bytes).context(failed)?;
        if Digest::of(&bytes) != digest {
            return self.set_aside(&digest).map(|()| None);
        }
        let listing = Listing::decode(&bytes, version.content).map(Arc::new).ok_or_else(|| {
            Error::damaged("its pointer does not fit the listing that it names").hint("take the pointer from git again")
        })?;
        *lock(&self.latest) = Some((blob, listing.clone()));
        Ok(Some(listing))
    }

    /// The members of a version of `data`. Their listing is downloaded if need be, and none of their bytes.
    pub fn listing(&self, data: &[u8], version: &Version, earlier: Option<&Version>) -> Result<Arc<Listing>> {
        if let Some(listing) = self.local_listing(version)? {
            return Ok(listing);
        }
        let seed = |_: &Digest| self.blobs.open(&earlier?.listing?.0).ok()?;
        let wanted = version.listing.iter().map(|(digest, _)| *digest).collect();
        let download = Download { into: &self.blobs, wanted: &wanted, is_executable: &|_| false, seed: &seed };
        self.download(data, version, &Set::new(version.listing), download)?;
        self.local_listing(version)?.ok_or_else(|| Error::damaged("its listing has gone again").hint("try again"))
    }

    fn download(&self, data: &[u8], version: &Version, set: &Set, download: Download) -> Result<()> {
        let remote = self.remote().map_err(|error| error.within("it is not on this machine"))?;
        let _turn = self.enter(None)?;
        self.log(data, version)?;
        remote.fetch(set, download)
    }

    /// Brings the blobs of these members of a version into the store. Each shares what it can with the file that is in
    /// the workspace at its path, or else with that of the `earlier` version.
    pub fn obtain<'m>(
        &self,
        (data, version): (&[u8], &Version),
        members: impl Iterator<Item = &'m Member>,
        earlier: Option<&Version>,
    ) -> Result<()> {
        let blobs = members.filter_map(|member| Some((member.blob()?.0, member)));
        let lacking: HashMap<_, _> = blobs.filter(|(digest, _)| !self.blobs.has(digest)).collect();
        if lacking.is_empty() {
            return Ok(());
        }
        let old = OnceLock::new();
        let seed = |digest: &Digest| {
            let member = &lacking.get(digest)?.path;
            let old = old.get_or_init(|| self.local_listing(earlier?).ok()?).as_ref();
            let stored = old.and_then(|old| self.blobs.open(&old.get(member)?.blob()?.0).ok()?);
            stored.or_else(|| sys::open_without_waiting(&self.workspace.os_path(&path::join(data, member))).ok())
        };
        let (set, wanted) = (self.listing(data, version, earlier)?.set(), lacking.keys().copied().collect());
        let download = Download { into: &self.blobs, wanted: &wanted, is_executable: &|_| false, seed: &seed };
        self.download(data, version, &set, download)
    }

    /// Opens a file of a version, which is downloaded if need be.
    pub fn open(&self, (data, version): (&[u8], &Version), member: &Member) -> Result<File> {
        let Node::File { digest, .. } = member.node else { return Err(Error::invalid("it is a folder")) };
        if let Some(file) = self.open_intact(&digest)? {
            return Ok(file);
        }
        self.obtain((data, version), [member].into_iter(), None)?;
        self.open_intact(&digest)?.ok_or_else(|| Error::damaged("it arrived damaged").hint("try again"))
    }
}
