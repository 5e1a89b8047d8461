//! Reading a whole file that the user names, which may turn out to be a pipe, a device, or vast.

use super::path;
use crate::error::{Context, Error, Result};
use crate::limits::Limit;
use bstr::ByteSlice;
use rustix::fs::{Mode, OFlags};
use std::io::Read;

pub fn read_whole(file: &[u8], limit: Limit) -> Result<Vec<u8>> {
    let failed = || format!("cannot read `{}`", file.as_bstr());
    let within = |size: u64| limit.check(size.try_into().unwrap_or(usize::MAX)).map_err(|error| error.within(failed()));
    let found = path::os(file).metadata().context(failed)?;
    if !found.is_file() {
        let kind = if found.is_dir() { "a folder" } else { "a pipe, a socket or a device" };
        return Err(Error::new(format!("{}: it is {kind}", failed())).hint("a plain file is needed here"));
    }
    within(found.len())?;
    // It may have become a pipe since, or have grown.
    let opened = rustix::fs::open(file, OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()).context(failed)?;
    let mut bytes = Vec::with_capacity(found.len() as usize);
    std::fs::File::from(opened).take(limit.most as u64 + 1).read_to_end(&mut bytes).context(failed)?;
    within(bytes.len() as u64).map(|()| bytes)
}
