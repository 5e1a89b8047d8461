//! What the file cache remembers, and for how long.

use super::cache::FileCache;
use super::probe::{Probe, Strictness};
use crate::action::Interner;
use crate::engine::results::PendingWrites;
use crate::error::ErrorKind;
use crate::invocation::Invocation;
use crate::key::{Content, Digest};
use crate::store::{Access, Snapshot, State};
use crate::workspace::LARGE_FILE;
use std::sync::Arc;

/// Gives the test a cache on an empty folder, and a way to write there behind its back.
fn with_cache(test: impl FnOnce(&FileCache, &dyn Fn(&[u8]))) {
    let root = tempfile::tempdir().unwrap();
    let invocation = Arc::new(Invocation::for_test(&root));
    let (state, paths, snapshot) = (
        State::new(invocation.clone(), crate::store::DEFAULT_STATE, Access::Read),
        Interner::default(),
        Snapshot::default(),
    );
    let pending = PendingWrites::new(&state);
    let files = FileCache::new(&invocation, (&paths, Vec::new()), (&snapshot, &pending), Default::default()).unwrap();
    test(&files, &|bytes| std::fs::write(root.path().join("a"), bytes).unwrap());
}

fn digest(files: &FileCache, probe: &mut Probe) -> Option<Digest> {
    files.input(b"a", &[], probe).unwrap().digest()
}

#[test]
fn a_file_is_read_again_after_a_writer_and_not_before() {
    with_cache(|files, write| {
        let probe = &mut Probe::new(Strictness::Normal);
        write(b"one");
        assert_eq!(digest(files, probe), Some(Digest::of(b"one")));
        write(b"three");
        assert_eq!(digest(files, probe), Some(Digest::of(b"one")));
        let writer = files.writer();
        assert_eq!(digest(files, probe), Some(Digest::of(b"three")));
        write(b"eleven");
        let (start, probe) = (writer.finish(), &mut Probe::new(Strictness::Strict));
        assert_eq!(digest(files, probe), Some(Digest::of(b"eleven")));
        assert_eq!(files.changed_since(start, probe).unwrap().unwrap(), "a");
    });
}

#[test]
fn a_quick_probe_gives_up_on_a_large_file_unless_that_is_deferred() {
    with_cache(|files, write| {
        let probe = &mut Probe::new(Strictness::Quick);
        write(&vec![0; LARGE_FILE as usize]);
        assert_eq!(files.input(b"a", &[], probe).unwrap_err().kind(), ErrorKind::WouldBlock);
        let version = files.version();
        files.defer(b"a", Some(Content::Tree(Digest::of(b"later"))));
        assert_ne!(files.version(), version);
        assert_eq!(digest(files, probe), Some(Digest::of(b"later")));
    });
}
