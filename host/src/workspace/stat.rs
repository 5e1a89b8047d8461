//! Stamps, and when one proves that a file is unchanged.

use super::hash::LARGE_FILE;
use crate::key::Content;
use crate::sys::{self, SECOND, Stamp};
use rustix::fs::FileType;
use std::time::Duration;

/// A reading of the clock that the kernel stamps files with. It moves in ticks of a few milliseconds.
#[derive(Clone, Copy)]
pub struct Time(i64);

impl Time {
    pub fn now() -> Self {
        Self(sys::stamp_time())
    }

    /// Now, to the nanosecond. A stamp that is later than this is surely of a later change.
    pub fn exact() -> Self {
        Self(sys::exact_time())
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
        if stamp.size >= LARGE_FILE { Self::after(stamp) } else { Self::now() }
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
    pub links: u8,
    /// Whether it is only in the workspace's overlay.
    pub is_virtual: bool,
}

impl Stat {
    /// The stamp of a virtual file differs with its content.
    pub fn of_virtual(content: Content, size: u64, mtime: i64) -> Self {
        let inode = content.digest().unwrap_or_default().0.first_chunk().map_or(0, |start| u64::from_le_bytes(*start));
        let (kind, mode) = match content {
            Content::File { executable, .. } => (Kind::File, if executable { 0o755 } else { 0o644 }),
            _ => (Kind::Folder, 0o755),
        };
        Self { stamp: Stamp { size, mtime, ctime: 0, inode }, kind, mode, is_link: false, links: 1, is_virtual: true }
    }

    pub fn of_file(file: &std::fs::File) -> std::io::Result<Self> {
        Ok(rustix::fs::fstat(file)?.into())
    }

    /// Whether anything is at the path, if only a link to nowhere.
    pub fn is_there(&self) -> bool {
        self.kind != Kind::Absent || self.is_link
    }

    /// Whether the path itself is only in the overlay, and is no link to something that is.
    pub fn is_only_virtual(&self) -> bool {
        self.is_virtual && !self.is_link
    }

    /// As `is_there`, without what only the overlay has.
    pub fn is_on_disk(&self) -> bool {
        self.is_there() && !self.is_only_virtual()
    }

    /// Whether the path itself is a folder, and not a link to one.
    pub fn is_real_folder(&self) -> bool {
        self.kind == Kind::Folder && !self.is_link
    }

    pub fn is_executable(&self) -> bool {
        self.mode & 0o100 != 0
    }

    /// Whether all that happened since `old` may be that a hard link to the file came or went. If their number is
    /// the same, one must have come and another gone, and that is believed only of a read-only file such as a blob.
    pub fn may_be_relinked(&self, old: &Self) -> bool {
        let same = Stamp { ctime: 0, ..self.stamp } == Stamp { ctime: 0, ..old.stamp };
        same && self.mode == old.mode
            && (self.links != old.links || (self.mode & 0o222 == 0 && (self.links != 1 || self.is_link)))
    }
}

impl From<rustix::fs::Stat> for Stat {
    // The widths of these fields differ between platforms.
    #[allow(clippy::unnecessary_cast)]
    fn from(stat: rustix::fs::Stat) -> Self {
        let stamp = Stamp::from(&stat);
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => Kind::File,
            FileType::Directory => Kind::Folder,
            _ => Kind::Special,
        };
        Self { stamp, kind, mode: (stat.st_mode & 0o777) as u16, links: stat.st_nlink as u8, ..Self::default() }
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
