//! Reading the arguments of a thread that is stopped in a system call.

use bstr::{BString, ByteSlice};
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;

/// Where a call has its path: the positions of its arguments.
#[derive(Clone, Copy)]
pub enum Name {
    Plain(usize),
    /// A folder's handle, and then the path.
    At(usize),
    /// A handle alone.
    Handle,
}

pub struct Caller {
    pub id: u32,
    pub number: libc::c_long,
    pub arguments: [u64; 6],
}

impl From<&libc::seccomp_notif> for Caller {
    fn from(held: &libc::seccomp_notif) -> Self {
        Self { id: held.pid, number: held.data.nr.into(), arguments: held.data.args }
    }
}

impl Caller {
    /// Up to `length` bytes of its memory. A bad address gives none, and the call itself will fail.
    pub fn memory(&self, address: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let local = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: length };
        let remote = libc::iovec { iov_base: address as *mut _, iov_len: length };
        // SAFETY: `local` describes `bytes`, and `remote` is only read, by the kernel, in the other process.
        let read = unsafe { libc::process_vm_readv(self.id as i32, &local, 1, &remote, 1, 0) };
        if read < 0 && io::Error::last_os_error().raw_os_error() != Some(libc::EFAULT) {
            return Err(io::Error::last_os_error());
        }
        bytes.truncate(read.max(0) as usize);
        Ok(bytes)
    }

    fn text(&self, argument: usize) -> io::Result<Vec<u8>> {
        let (address, mut text) = (self.arguments[argument], Vec::new());
        while address != 0 && text.len() < libc::PATH_MAX as usize {
            // No piece crosses into another page, which may not be there.
            let next = address.wrapping_add(text.len() as u64);
            let piece = self.memory(next, 512 - (next % 512) as usize)?;
            let end = piece.find_byte(0);
            text.extend(&piece[..end.unwrap_or(piece.len())]);
            if end.is_some() || piece.is_empty() {
                break;
            }
        }
        Ok(text)
    }

    pub fn handle_path(&self, handle: u64) -> String {
        match handle as i32 {
            libc::AT_FDCWD => format!("/proc/{}/cwd", self.id),
            handle => format!("/proc/{}/fd/{handle}", self.id),
        }
    }

    /// What a handle stands for, if that has a path.
    pub fn handle(&self, handle: u64) -> io::Result<Option<BString>> {
        match std::fs::read_link(self.handle_path(handle)) {
            Ok(target) => {
                Ok(Some(target.into_os_string().into_vec().into()).filter(|target: &BString| target.starts_with(b"/")))
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The absolute path, as it was written. None if it is empty, since the handle was seen when it was opened.
    pub fn path(&self, name: Name) -> io::Result<Option<BString>> {
        let (folder, text) = match name {
            Name::Plain(position) => (libc::AT_FDCWD as u64, self.text(position)?),
            Name::At(position) => (self.arguments[position], self.text(position + 1)?),
            Name::Handle => return self.handle(self.arguments[0]),
        };
        if text.is_empty() || text.starts_with(b"/") {
            return Ok((!text.is_empty()).then(|| text.into()));
        }
        Ok(self.handle(folder)?.map(|folder| [&folder[..], b"/", &text].concat().into()))
    }

    pub fn address(&self) -> io::Result<Vec<u8>> {
        self.memory(self.arguments[1], self.arguments[2].min(128) as usize)
    }

    /// The inode of the socket that is its first argument.
    pub fn socket(&self) -> Option<u64> {
        std::fs::metadata(self.handle_path(self.arguments[0])).ok().map(|socket| socket.ino())
    }
}
