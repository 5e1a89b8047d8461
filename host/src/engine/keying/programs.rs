//! Finding the programs that a job runs, and what they hold.

use crate::engine::files::{FileCache, Probe};
use crate::error::Result;
use crate::key::{Content, Frame, Purpose};
use crate::workspace::path;
use bstr::BString;

/// The file that a command in `folder` would run for `name`, with its content.
pub fn program(files: &FileCache, folder: &[u8], name: &[u8], probe: &mut Probe) -> Result<Option<(BString, Content)>> {
    let Some(file) = files.disk.find_program(folder, name).map(|file| files.disk.localize(&file)) else {
        return Ok(None);
    };
    files.input(&file, &[], probe).map(|content| Some((file, content)))
}

/// What stands for a program that a traced job found on `PATH`. All virtual environments have the same Python, so the
/// program's path counts too if it lies in one, or in the workspace.
pub fn traced_program(files: &FileCache, name: &[u8], probe: &mut Probe) -> Result<Content> {
    let Some((file, content)) = program(files, b".", name, probe)? else { return Ok(Content::Absent) };
    if path::is_absolute(&file) && !files.stat(&path::join(&file, b"../../pyvenv.cfg"))?.is_there() {
        return Ok(content);
    }
    Ok(Content::File { digest: Frame::new(Purpose::Layout).field(&file).content(&content).finish(), executable: true })
}
