//! What `ox` and Ninja keep in a build folder, and how each learns that the other has been at work.
//!
//! Ninja trusts its log for the command that made each output. So `ox` empties that log before it changes anything, and
//! Ninja then builds all again. A log that has entries tells `ox` in turn that its own last results may be gone.

use super::manifest::Manifest;
use crate::engine::Runtime;
use crate::error::{Error, Result};
use crate::limits;
use crate::workspace::{Kind, Workspace, path};
use bstr::{BString, ByteSlice};
use std::io::Read;
use std::path::Path;

pub const DEFAULT_MANIFEST: &str = "build.ninja";

/// The state of the edges. It is apart from that of a workflow in the same folder.
pub const STATE_FOLDER: &str = ".oxymake/ninja";

/// Holds the name of the manifest that was last built, unless that was the usual one.
const OTHER_MANIFEST: &str = ".oxymake/ninja-manifest";

/// The manifest that commands such as `ox status` are about, if the folder has one.
pub fn manifest_in(folder: &Path) -> Option<BString> {
    let named = std::fs::read(folder.join(OTHER_MANIFEST)).unwrap_or(DEFAULT_MANIFEST.into());
    folder.join(path::os(&named)).is_file().then(|| named.into())
}

/// Reads a manifest or a dyndep file. An error is only the cause, in the system's words.
pub fn read(workspace: &Workspace, file: &[u8]) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    let opened = workspace.open_file(file).map_err(cause)?;
    text.reserve(opened.metadata().map_or(0, |found| found.len() as usize).min(limits::MANIFEST.most));
    opened.take(limits::MANIFEST.most as u64 + 1).read_to_end(&mut text).map_err(cause)?;
    limits::MANIFEST.check(text.len()).map(|()| text)
}

pub fn cause(error: std::io::Error) -> Error {
    let text = error.to_string();
    Error::new(text.split(" (os error").next().unwrap_or(&text))
}

/// Makes the folder that of `ox`, before a build.
pub fn take_over(runtime: &Runtime, manifest: &Manifest, file: &[u8]) -> Result<()> {
    let (workspace, folder) = (&runtime.invocation.workspace, manifest.variable("builddir").unwrap_or(b"."));
    let log = path::join(&path::normalize(folder), b".ninja_log");
    let stat = workspace.stat(&log)?;
    let has_entries = stat.stamp.size > 0 && read(workspace, &log).map_or(true, |text| text.lines().nth(1).is_some());
    if has_entries {
        runtime.state.clear()?;
        runtime.refresh();
        workspace.place(&path::join(path::split(&log).0, b".ninja_deps"))?.remove()?;
        workspace.place(&log)?.create()?;
    } else if stat.kind == Kind::Absent {
        // Meson asks for dead outputs to be removed only where it finds a log.
        let _ = workspace.place(&log).and_then(|place| place.create());
    }
    let noted = workspace.read(OTHER_MANIFEST.as_bytes()).unwrap_or(DEFAULT_MANIFEST.into());
    if noted != file {
        workspace.claim();
        workspace.place(OTHER_MANIFEST.as_bytes())?.write(file)?;
    }
    Ok(())
}
