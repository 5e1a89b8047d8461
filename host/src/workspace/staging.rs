//! The names under which files are put together beside their targets, and clearing away what a killed `ox` left.
//!
//! The names of one process share a token. Before it first stages in a folder, it adds that folder to its ledger, a
//! file that it keeps locked and removes at its end. So a ledger that is not locked tells where there is litter.

use super::tree::{self, STAGED};
use super::{Workspace, path};
use crate::error::{Context, Result};
use crate::key::Digest;
use crate::sync::lock;
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::{LazyLock, Mutex};

const LEDGERS: &str = ".oxymake/staging";

static TOKEN: LazyLock<String> = LazyLock::new(|| format!("{:016x}", RandomState::new().hash_one(std::process::id())));

/// The open ledger, and the folders in it. Each ends in a NUL there.
static LEDGER: Mutex<Option<(File, HashSet<BString>)>> = Mutex::new(None);

/// The name for staging what is to be called `name` in `folder`.
pub(super) fn name(folder: &[u8], name: &[u8]) -> BString {
    if path::below(b".oxymake", folder).is_none() {
        // Without a ledger, the worst is litter that globs and input folders pass over.
        let _ = note(folder);
    }
    format!("{STAGED}{}-{}", *TOKEN, Digest::of(name).short()).into()
}

fn note(folder: &[u8]) -> io::Result<()> {
    let mut ledger = lock(&LEDGER);
    let (file, folders) = match &mut *ledger {
        Some(open) => open,
        None => ledger.insert((create_ledger()?, HashSet::default())),
    };
    if !folders.contains(folder.as_bstr()) {
        file.write_all(&[folder, b"\0"].concat())?;
        folders.insert(folder.into());
    }
    Ok(())
}

fn create_ledger() -> io::Result<File> {
    let _ = fs::create_dir(LEDGERS);
    loop {
        let file = File::create_new(format!("{LEDGERS}/{}", *TOKEN))?;
        file.lock()?;
        // Another process may have swept it away before it was locked.
        if file.metadata()?.nlink() > 0 {
            return Ok(file);
        }
    }
}

/// For the end of the process, when nothing is staged any more.
pub fn finish() {
    if lock(&LEDGER).take().is_some() {
        let _ = fs::remove_file(format!("{LEDGERS}/{}", *TOKEN));
    }
}

/// Removes what processes that are gone have left. A ledger stays until all of its litter has gone.
pub fn sweep(workspace: &Workspace) {
    let is_token = |name: &[u8]| name.len() == TOKEN.len() && name.iter().all(u8::is_ascii_hexdigit);
    for (token, _) in tree::list(LEDGERS.as_bytes()).unwrap_or_default() {
        if is_token(&token)
            && let Err(error) = sweep_after(workspace, &token)
        {
            log::debug!("{error}");
        }
    }
}

fn sweep_after(workspace: &Workspace, token: &[u8]) -> Result<()> {
    let (ledger, mut folders) = (path::join(LEDGERS.as_bytes(), token), Vec::new());
    let failed = || format!("cannot read `{ledger}`");
    let mut file = File::open(path::os(&ledger)).context(failed)?;
    if file.try_lock().is_err() {
        return Ok(());
    }
    file.read_to_end(&mut folders).context(failed)?;
    let start = [STAGED.as_bytes(), token, b"-"].concat();
    for folder in folders.split_str("\0").filter(|folder| !folder.is_empty()) {
        for (name, _) in tree::list(folder)?.iter().filter(|(name, _)| name.starts_with(&start)) {
            workspace.place(&path::join(folder, name))?.remove()?;
        }
    }
    workspace.place(&ledger)?.remove()
}
