//! Stamps, and when one proves that a file is unchanged.

use super::path;
use crate::error::{Context, Result};
use bstr::ByteSlice;
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags};
use rustix::io::Errno;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

const SECOND: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub size: u64,
    #[serde(with = "postcard::fixint::le")]
    pub mtime: i64,
    #[serde(with = "postcard::fixint::le")]
    pub ctime: i64,
    pub inode: u64,
}

/// A reading of the clock that the kernel stamps files with. It moves in ticks of a few milliseconds.
#[derive(Clone, Copy)]
pub struct Time(i64);

impl Time {
    pub fn now() -> Self {
        let now = clock_gettime(ClockId::RealtimeCoarse);
        Self(now.tv_sec.saturating_mul(SECOND).saturating_add(now.tv_nsec))
    }

    /// Now, to the nanosecond. A stamp that is later than this is surely of a later change.
    pub fn exact() -> Self {
        let now = clock_gettime(ClockId::Realtime);
        Self(now.tv_sec.saturating_mul(SECOND).saturating_add(now.tv_nsec))
    }

    pub fn is_before(self, stamp: &Stamp) -> bool {
        self.0 < stamp.ctime
    }

    /// This time, `elapsed` later: if the clock was set back meanwhile, what it would have read.
    pub fn despite_setbacks(self, elapsed: Duration) -> Self {
        let counted_back = Self::now().0.saturating_sub(elapsed.as_nanos() as i64);
        if counted_back < self.0 - SECOND / 20 { Self(counted_back) } else { self }
    }

    /// Whether a write from this time on must change `stamp`. Within the tick of its last change, it need not.
    pub fn is_past(self, stamp: &Stamp) -> bool {
        // A time without a fraction comes from a file system that counts in seconds, or in twos.
        let tick = if stamp.ctime % SECOND == 0 { 2 * SECOND } else { 0 };
        self.0 > stamp.ctime.saturating_add(tick)
    }

    /// Waits for a time that is past all that has been written so far.
    pub fn next_tick() -> Self {
        Self::after(&Stamp { ctime: Self::exact().0, ..Stamp::default() })
    }

    /// Now, or for a large file a moment later, if that spares reading it twice.
    pub fn before_reading(stamp: &Stamp) -> Self {
        if stamp.size >= super::LARGE_FILE { Self::after(stamp) } else { Self::now() }
    }

    /// The time once it is past `stamp`, or now if that would take more than a moment.
    pub fn after(stamp: &Stamp) -> Self {
        loop {
            let now = Self::now();
            if now.is_past(stamp) || !Self(now.0 + SECOND / 50).is_past(stamp) {
                return now;
            }
            std::thread::sleep(Duration::from_micros(500));
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Absent,
    File,
    Folder,
    Special,
}

/// What a path leads to, through any links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stat {
    pub stamp: Stamp,
    pub kind: Kind,
    pub mode: u16,
    /// Whether the path itself is a symbolic link. If it leads nowhere, the kind is `Absent`.
    pub is_link: bool,
    /// How many hard links it has, modulo 256.
    pub twins: u8,
}

impl Stat {
    pub fn of(path: &[u8]) -> Result<Self> {
        Self::at(CWD, path, path)
    }

    /// Of `path`, which is `name` in `folder`.
    fn at(folder: BorrowedFd, name: &[u8], path: &[u8]) -> Result<Self> {
        let found = rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
        let is_link = found.as_ref().is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode) == FileType::Symlink);
        match if is_link { rustix::fs::stat(path) } else { found } {
            Ok(stat) => Ok(Self { is_link, ..Self::from(stat) }),
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::NAMETOOLONG) => {
                Ok(Self { is_link, ..Self::default() })
            }
            Err(errno) => Err(errno).context(|| format!("cannot examine `{}`", path.as_bstr())),
        }
    }

    pub fn of_file(file: &std::fs::File) -> std::io::Result<Self> {
        Ok(rustix::fs::fstat(file)?.into())
    }

    /// Whether anything is at the path, if only a link to nowhere.
    pub fn is_there(&self) -> bool {
        self.kind != Kind::Absent || self.is_link
    }

    pub fn is_executable(&self) -> bool {
        self.mode & 0o100 != 0
    }

    /// Whether all that happened since `old` may be that a hard link to the file came or went. If their number is
    /// the same, one must have come and another gone, and that is believed only of a read-only file such as a blob.
    pub fn may_be_relinked(&self, old: &Self) -> bool {
        let same = Stamp { ctime: 0, ..self.stamp } == Stamp { ctime: 0, ..old.stamp };
        same && self.mode == old.mode
            && (self.twins != old.twins || (self.mode & 0o222 == 0 && (self.twins != 1 || self.is_link)))
    }

    /// The text of the link at `path`.
    pub fn link_text(path: &[u8]) -> Result<Vec<u8>> {
        let text =
            std::fs::read_link(path::os(path)).context(|| format!("cannot read the link `{}`", path.as_bstr()))?;
        Ok(path::bytes(&text).to_vec())
    }
}

/// Takes many stats in a row. A folder that comes up again is held open, which spares the kernel the way there.
#[derive(Default)]
pub struct Examiner<'a> {
    /// The latest last.
    folders: Vec<(&'a [u8], Option<OwnedFd>)>,
}

impl<'a> Examiner<'a> {
    const FOLDERS: usize = 4;

    pub fn stat(&mut self, path: &'a [u8]) -> Result<Stat> {
        let (folder, name) = path::split(path);
        let Some((_, handle)) = self.folders.iter_mut().find(|(known, _)| *known == folder) else {
            self.folders.drain(..self.folders.len().saturating_sub(Self::FOLDERS - 1));
            self.folders.push((folder, None));
            return Stat::of(path);
        };
        if handle.is_none() && folder != b"." {
            *handle = rustix::fs::open(folder, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty()).ok();
        }
        match handle {
            Some(handle) if !name.is_empty() && path.len() < libc::PATH_MAX as usize => {
                Stat::at(handle.as_fd(), name, path)
            }
            _ => Stat::of(path),
        }
    }
}

impl From<rustix::fs::Stat> for Stat {
    // The widths of these fields differ between platforms.
    #[allow(clippy::unnecessary_cast)]
    fn from(stat: rustix::fs::Stat) -> Self {
        let time = |seconds: i64, nanos: i64| seconds.saturating_mul(SECOND).saturating_add(nanos);
        let stamp = Stamp {
            size: stat.st_size as u64,
            mtime: time(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            ctime: time(stat.st_ctime as i64, stat.st_ctime_nsec as i64),
            inode: stat.st_ino as u64,
        };
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => Kind::File,
            FileType::Directory => Kind::Folder,
            _ => Kind::Special,
        };
        Self { stamp, kind, mode: (stat.st_mode & 0o777) as u16, is_link: false, twins: stat.st_nlink as u8 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_was_set_back_hides_no_change() {
        let (now, elapsed) = (Time::now(), Duration::from_secs(5));
        let edited = Stamp { ctime: now.0 - SECOND + 1, ..Stamp::default() };
        let before_the_jump = Time(now.0 + 3600 * SECOND);
        assert!(before_the_jump.is_past(&edited));
        assert!(!before_the_jump.despite_setbacks(elapsed).is_past(&edited));
    }

    #[test]
    fn a_stamp_proves_nothing_within_its_own_tick() {
        let changed = |ctime| Stamp { ctime, ..Stamp::default() };
        assert!(!Time(5 * SECOND + 7).is_past(&changed(5 * SECOND + 7)));
        assert!(Time(5 * SECOND + 8).is_past(&changed(5 * SECOND + 7)));
        assert!(!Time(6 * SECOND + 8).is_past(&changed(5 * SECOND)));
        assert!(Time(7 * SECOND + 1).is_past(&changed(5 * SECOND)));
    }
}
