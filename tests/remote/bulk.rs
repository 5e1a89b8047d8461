//! Results in the second format: what moves, and what a team with several releases sees.

use super::mock::{Act, Mock};
use super::{Store, files_below, one_rule};
use crate::support::noise;

const MANY: &str = "mkdir out; for n in $(seq 300); do echo $n > out/$n; done; cp in.txt out/own";

#[test]
fn an_insertion_into_a_large_output_moves_only_its_neighbourhood() {
    let (mock, workflow) = (Mock::new(), one_rule("out", "cp in.txt out"));
    let (ann, bob, mut bytes) = (mock.user(&workflow), mock.user(&workflow), noise(1, 24 << 20));
    for is_second in [false, true] {
        let before = mock.size();
        [&ann, &bob].iter().for_each(|user| user.write("in.txt", &bytes));
        ann.ox("run").assert_ran(["make"]).assert_calm();
        mock.act(|_| Act::Serve);
        bob.ox("run").assert_restored(["make"]).assert_calm();
        bob.sh("cmp in.txt out; rm out");
        for moved in [mock.size() - before, mock.downloaded()] {
            assert_eq!(moved < 4 << 20, is_second, "{moved}");
        }
        bytes.splice(9_000_000..9_000_000, [7; 100]);
    }
}

#[test]
fn small_files_travel_in_packs_and_a_new_version_keeps_the_old_ones() {
    let (mock, workflow) = (Mock::new(), one_rule("out", MANY));
    let ann = mock.user(&workflow);
    for text in ["one", "two"] {
        mock.act(|_| Act::Serve);
        ann.write("in.txt", text);
        ann.ox("run").assert_ran(["make"]).assert_calm();
        let bob = mock.user(&workflow);
        bob.write("in.txt", text);
        bob.ox("run").assert_restored(["make"]).assert_calm();
        assert_eq!(bob.sh("cat out/own out/300; ls out | wc -l"), format!("{text}300\n301\n"));
        assert!(mock.count("PUT", "/packs/") == 1 && mock.count("", "") < 40, "{}", mock.count("", ""));
    }
}

#[test]
fn a_store_that_refuses_the_new_folder_still_shares_all_results() {
    let (mock, workflow) = (Mock::new(), one_rule("out", &format!("{MANY}; head -c 5M /dev/zero > out/large")));
    mock.act(|head| if head.contains("/v1/") { Act::Serve } else { Act::Status(403) });
    mock.user(&workflow).ox("run").assert_ran(["make"]).assert_calm();
    let bob = mock.user(&workflow);
    bob.ox("run").assert_restored(["make"]).assert_calm();
    bob.ox("push").assert_calm().assert_says("There already: 1 result");

    // A result is replaced where it is, or the old one would hide the new.
    mock.act(|_| Act::Serve);
    bob.ox("invalidate --all").assert_ok();
    bob.ox("run").assert_ran(["make"]).assert_calm();
    assert_eq!([mock.count("PUT", "/v1/dev/records/"), mock.count("PUT", "/v2/")], [1, 0]);
}

#[test]
fn a_damaged_pack_is_a_miss_and_is_replaced_and_gc_keeps_the_packs_that_a_later_result_shares() {
    let (store, workflow) = (Store::folder(), one_rule("out", MANY));
    let ann = store.user(&workflow);
    ann.ox("run").assert_ran(["make"]);
    files_below(store.path("v2/scopes/dev/packs")).iter().for_each(|pack| std::fs::write(pack, "junk").unwrap());
    store.user(&workflow).ox("run").assert_ran(["make"]).assert_warned_once("gone or damaged");
    store.user(&workflow).ox("run").assert_restored(["make"]).assert_calm();

    ann.write("in.txt", "two");
    ann.ox("run").assert_ran(["make"]);
    store.home.sh("find data -type f -exec touch -d yesterday {} +");
    ann.ox("gc --remote --older-than 0s").assert_calm().assert_says("Removed 1 result");
    let bob = store.user(&workflow);
    bob.write("in.txt", "two");
    bob.ox("run").assert_restored(["make"]).assert_calm();
    ann.ox("gc --remote --max-cache-size 0").assert_calm().assert_says("Removed 1 result");
    assert_eq!(files_below(store.path("")), [store.path("v2/scopes/dev/used")]);
}
