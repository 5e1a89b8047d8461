//! Bundles: runs of reads that many jobs have in common, such as those of the compiler and the system's headers.
//!
//! The state keeps each bundle once, and a run examines each once, however many rows name it. Where a bundle ends depends
//! only on the path of its last read, so two lists that differ in a few reads share their other bundles.

use super::record::{Aspect, Read};
use crate::key::{Digest, Frame, Purpose};

/// About so many reads go into a bundle.
const USUAL_LENGTH: u32 = 32;

/// Whether a read means the same for every job, and by itself.
fn can_hold(read: &Read) -> bool {
    matches!(read.aspect, Aspect::Content | Aspect::Entry | Aspect::Program | Aspect::Time | Aspect::Variable)
}

/// The folders of the system, whose files most jobs of a build have in common.
const SYSTEM: [&str; 7] = ["/usr/", "/lib", "/bin", "/sbin", "/etc/", "/opt/", "/nix/"];

fn is_common(read: &Read) -> bool {
    matches!(read.aspect, Aspect::Program | Aspect::Variable)
        || SYSTEM.iter().any(|folder| read.path.starts_with(folder.as_bytes()))
}

/// Puts reads in the order in which they share the most bundles.
///
/// Those that a job has reported stay first, as they are. The exception is the first of them, if the job declares it too:
/// that is its source, which no other job has. It goes last, where it stays out of the bundles.
pub fn sort(reads: &mut [Read], is_declared: impl Fn(&[u8]) -> bool) {
    reads.sort_by_cached_key(|read| match read.aspect {
        Aspect::Content => 0,
        _ if can_hold(read) => 1 + u8::from(is_common(read)),
        _ => 3,
    });
    if let [first, .., last] = reads
        && is_reported(first)
        && !is_reported(last)
        && is_declared(&first.path)
    {
        reads.rotate_left(1);
    }
}

fn is_reported(read: &Read) -> bool {
    read.aspect == Aspect::Content
}

/// The reads that a job has reported, in its own order. `bundled` and `rest` are as `split` has parted them.
pub fn reported(bundled: impl Iterator<Item = Read>, rest: &[Read]) -> impl Iterator<Item = Read> {
    rest.iter().filter(|read| is_reported(read)).cloned().chain(bundled.take_while(is_reported))
}

/// The bundles at the start of a list, and the rest of it.
pub fn split<T>(items: &[T], read: impl Fn(&T) -> &Read + Copy) -> (impl Iterator<Item = &[T]>, &[T]) {
    let reported = items.iter().take_while(|item| is_reported(read(item))).count();
    let traced = items[reported..].iter().map(read).take_while(|read| can_hold(read) && !is_reported(read)).count();
    let (bundled, rest) = items.split_at(reported + traced);
    // This is FNV-1a, which is the same in every process.
    let hash = |path: &[u8]| {
        path.iter().fold(0x811c_9dc5, |sum: u32, byte| (sum ^ u32::from(*byte)).wrapping_mul(0x0100_0193))
    };
    let goes_on = move |last: &T, next: &T| {
        let (last, next) = (read(last), read(next));
        let kind = |read| (is_common(read), is_reported(read));
        kind(last) == kind(next) && (hash(&last.path) >> 8) % USUAL_LENGTH != 0
    };
    (bundled.chunk_by(goes_on), rest)
}

pub fn id(reads: &[Read]) -> Digest {
    let mut frame = Frame::new(Purpose::Check);
    reads.iter().for_each(|read| _ = frame.field(&read.path).number(read.aspect as u64));
    frame.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_that_differ_in_one_read_share_nearly_all_bundles() {
        let ids = |left_out| {
            let read = |number| Read { path: format!("/usr/include/{number}.h").into(), aspect: Aspect::Entry };
            let reads: Vec<_> = (0..1000).filter(|number| *number != left_out).map(read).collect();
            Vec::from_iter(split(&reads, |read| read).0.map(id))
        };
        let (one, other) = (ids(10), ids(500));
        assert!((15..60).contains(&one.len()), "{}", one.len());
        assert!(one.iter().filter(|id| !other.contains(id)).count() <= 4);
    }

    #[test]
    fn a_source_is_in_no_bundle_and_is_still_reported_first() {
        let read = |path: &str, aspect| Read { path: path.into(), aspect };
        let named = ["a.c", "z.h", "a.h"].map(|path| read(path, Aspect::Content));
        let mut reads = [&[read("/usr/bin/cc", Aspect::Entry)], &named[..]].concat();
        sort(&mut reads, |path| path == b"a.c");
        let (bundles, rest) = split(&reads, |read| read);
        assert!(rest == &named[..1]);
        assert!(reported(bundles.flatten().cloned(), rest).eq(named));
    }
}
