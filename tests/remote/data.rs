//! Tracked data on its way to and from a remote.

use super::mock::{Act, Mock};
use super::{Store, User, first_cut};
use crate::support::noise;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Gives `to` the pointers of `from`, as git would.
fn share_pointers(from: &User, to: &User) {
    to.sh(&format!("cp '{}'/*.ox .", from.root.display()));
}

/// A part of the suite for every store.
pub fn tracked_data_travels_and_is_trimmed_only_by_name(store: &Store) {
    let workflow = "data.remote_may_evict = false";
    let (ann, bob, large) = (store.user(workflow), store.user(workflow).scope("other"), noise(2, 3 << 20));
    ann.sh("mkdir -p set/empty; for n in $(seq 20); do echo $n > set/$n; done; : > set/nothing; chmod +x set/1");
    ann.write("large", &large);
    ann.ox("track set large").assert_calm();
    ann.ox("push").assert_calm().assert_says("2 pushed");
    ann.ox("gc --remote --max-cache-size 0 --older-than 0s").assert_calm();
    share_pointers(&ann, &bob);
    store.tamper(&first_cut("v2/data", &large), Some("junk"));
    bob.ox("pull").assert_fails(["`large`", "has it damaged"]);
    ann.ox("push").assert_says("0 pushed");
    ann.ox("push --verify").assert_calm().assert_says("1 pushed");
    bob.ox("pull").assert_calm();
    bob.sh(&format!("diff -r '{0}/set' set; cmp '{0}/large' large; test -x set/1", ann.root.display()));

    ann.sh("rm large large.ox");
    ann.commit();
    ann.ox("gc --remote --data --keep-refs HEAD").assert_says("Removed 0 objects");
    let removed = ann.ox("gc --remote --data --keep-refs HEAD --older-than 0s --json").assert_calm().json();
    assert!(removed["freed_size"].as_u64() > Some(3 << 20), "{removed}");
    let carol = store.user(workflow);
    share_pointers(&bob, &carol);
    carol.ox("pull set").assert_calm();
    carol.ox("pull large").assert_fails(["lacks it"]);
}

#[test]
fn an_insertion_and_a_few_edited_files_move_little_either_way() {
    let (mock, mut large) = (Mock::new(), noise(3, 24 << 20));
    let (ann, bob) = (mock.user(""), mock.user(""));
    (0..2000).for_each(|n| ann.write(format!("set/{n}"), noise(n, 4000)));
    for is_second in [false, true] {
        ann.write("large", &large);
        ann.ox("track large set").assert_ok();
        let before = mock.size();
        mock.act(|_| Act::Serve);
        ann.ox("push").assert_warned_once("may drop what it holds");
        assert!(mock.count("", "") < 150 && mock.downloaded() < 100_000, "{}", mock.count("", ""));
        share_pointers(&ann, &bob);
        bob.ox("pull").assert_calm();
        bob.sh(&format!("diff -r '{0}/set' set; cmp '{0}/large' large; rm large", ann.root.display()));
        for moved in [mock.size() - before, mock.downloaded()] {
            assert_eq!(moved < 4 << 20, is_second, "{moved}");
        }
        large.splice(9_000_000..9_000_000, [7; 100]);
        (0..2000).step_by(50).for_each(|n| ann.write(format!("set/{n}"), format!("new {n}")));
    }
}

/// Serves so many requests of this kind, and refuses the rest.
fn fail_after(mock: &Mock, method: &'static str, most: usize) {
    let count = AtomicUsize::new(0);
    mock.act(move |head| {
        let is_counted = head.starts_with(method) && head.contains("/chunks/") && !head.contains("\nrange: ");
        if is_counted && count.fetch_add(1, Relaxed) >= most { Act::Status(400) } else { Act::Serve }
    });
}

#[test]
fn a_transfer_that_was_cut_off_fails_loudly_and_goes_on_where_it_stopped() {
    let mock = Mock::new();
    let (ann, bob) = (mock.user(""), mock.user(""));
    ann.write("large", noise(4, 24 << 20));
    ann.ox("track large").assert_ok();
    share_pointers(&ann, &bob);
    fail_after(&mock, "PUT", 12);
    ann.ox("push").assert_fails(["`large` is not pushed", "status 400"]);
    bob.ox("pull").assert_fails(["lacks it"]);
    mock.act(|_| Act::Serve);
    ann.ox("push").assert_ok();
    let rest = mock.count("PUT", "/chunks/");

    fail_after(&mock, "GET", 12);
    bob.ox("pull").assert_fails(["`large`", "status 400"]);
    assert!(!bob.exists("large"));
    mock.act(|_| Act::Serve);
    bob.ox("pull").assert_calm();
    assert!(rest > 0 && mock.count("GET", "/chunks/") == rest, "{rest}, {}", mock.count("GET", "/chunks/"));
    bob.sh(&format!("cmp '{}/large' large", ann.root.display()));
}

#[test]
fn a_copy_on_a_remote_that_may_evict_is_no_second_copy() {
    let Some(store) = Store::redis(false, "") else { return };
    let ann = store.user("");
    for text in ["one", "two"] {
        ann.write("raw", text);
        ann.ox("track raw").assert_ok();
        ann.ox("push").assert_warned_once("no backup");
    }
    ann.ox("gc --data").assert_says("Removed 0 files").assert_says("Kept 1 version");
    ann.write("Oxymakefile.toml", "data.remote_may_evict = false");
    ann.ox("gc --data").assert_says("Removed 1 file");
}

#[test]
fn a_terminal_shows_how_far_a_transfer_is() {
    if !crate::support::have("script") {
        return;
    }
    let mock = Mock::new();
    let ann = mock.user("");
    ann.write("large", noise(5, 3 << 20));
    ann.ox("track large").assert_ok();
    let (screen, log) = (ann.outside("screen"), ann.outside("screen"));
    let is_shown = move || std::fs::read_to_string(&screen).is_ok_and(|text| text.contains("of 3.0 MiB (0%)"));
    // The server takes no chunk until the line is there.
    mock.act(move |head| {
        let start = std::time::Instant::now();
        while head.starts_with("PUT") && !is_shown() && start.elapsed().as_secs() < 20 {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        if head.starts_with("PUT") && !is_shown() { Act::Status(400) } else { Act::Serve }
    });
    let mut script = ann.command("script");
    let push = format!("stty cols 100; {} push", crate::support::binary().display());
    ann.prepare(&mut script).args(["-qefc", &push]).arg(log).env_remove("CI").env("TERM", "xterm");
    assert!(script.stdin(std::process::Stdio::null()).output().unwrap().status.success());
}
