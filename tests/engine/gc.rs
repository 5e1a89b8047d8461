//! `ox gc` and `ox clean --cache`.

use super::fixtures::*;
use crate::support::Workspace;

/// Builds one result of 1 KiB for each letter, in order.
fn versions(letters: &str) -> Workspace {
    let ws = one_rule("cp {input} {output}");
    letters.chars().for_each(|letter| switch_to(&ws, letter));
    ws
}

fn content(letter: char) -> String {
    letter.to_string().repeat(1024)
}

fn switch_to(ws: &Workspace, letter: char) {
    ws.write("in.txt", content(letter));
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("out.txt"), content(letter));
}

/// The letters whose results the cache holds.
fn cached(ws: &Workspace) -> String {
    ('a'..='z').filter(|letter| ws.exists(blob(&content(*letter)))).collect()
}

#[test]
fn gc_evicts_the_least_recently_used_results_until_the_rest_fit() {
    let ws = versions("abcad");
    for (size, left) in [("10G", "abcd"), ("4KiB", "abcd"), ("3K", "acd"), ("3071", "ad"), ("1KB", "d"), ("0", "")] {
        ws.ox(&format!("gc --max-cache-size {size}")).assert_ok();
        assert_eq!(cached(&ws), left, "with room for {size}");
    }
    ws.ox("run").assert_ran_nothing();
    ws.write("in.txt", content('a'));
    ws.ox("run").assert_ran(["make"]);
}

#[test]
fn current_outputs_go_last_however_old_they_are() {
    let ws = versions("a");
    ws.append(WORKFLOW, "[rule.other]\ninput = 'in.txt'\noutput = 'other.txt'\nshell = 'cp {input} {output}'\n");
    for letter in ['b', 'c'] {
        ws.write("in.txt", content(letter));
        ws.ox("run other.txt").assert_ran(["other"]);
    }
    ws.ox("gc --max-cache-size 2K").assert_ok();
    assert_eq!(cached(&ws), "ac");
}

#[test]
fn a_dry_run_names_what_would_go_and_removes_nothing() {
    let ws = versions("abc");
    ws.ox("gc --max-cache-size 1K --dry-run").assert_ok().assert_says("out.txt");
    let mut planned = ws.ox("gc --max-cache-size 1K --dry-run --json").assert_ok().json();
    assert_eq!(cached(&ws), "abc");
    assert_eq!([&planned["size_before"], &planned["size_after"], &planned["removed_blobs"]], [3072, 1024, 2]);
    assert_eq!(planned["evicted"][0], serde_json::json!({ "job_id": "make", "files": ["out.txt"], "size": 1024 }));

    planned["dry_run"] = false.into();
    assert_eq!(ws.ox("gc --max-cache-size 1K --json").assert_ok().json(), planned);
    assert_eq!(cached(&ws), "c");
}

#[test]
fn gc_removes_orphans_and_by_age_only_what_is_old() {
    let ws = versions("ab");
    ws.write(blob(&content('z')), content('z'));
    ws.ox("gc --older-than 1h").assert_ok();
    assert_eq!(cached(&ws), "ab");
    ws.ox("gc --older-than 0").assert_ok();
    assert!(!cached(&ws).contains('a'));
}

#[test]
fn a_blob_stays_while_any_kept_result_needs_it() {
    let ws = project(
        "[rule.pair]\ninput = 'in.txt'\noutput = ['out.txt', 'same']\nshell = 'cp in.txt out.txt; seq 9 > same'",
    );
    "ab".chars().for_each(|letter| switch_to(&ws, letter));
    ws.ox("gc --max-cache-size 1500").assert_ok();
    assert_eq!(cached(&ws), "b");
    ws.sh("rm out.txt same");
    ws.ox("run").assert_ran_nothing().assert_restored(["pair"]);
}

#[test]
fn a_run_keeps_the_cache_within_its_max_size() {
    let ws = one_rule_with("[cache]\nmax_size = '2K'", "cp {input} {output}");
    "abcde".chars().for_each(|letter| switch_to(&ws, letter));
    let left = cached(&ws);
    assert!(left.len() <= 2 && left.ends_with('e'), "the cache holds {left}");
}

#[test]
fn gc_and_clean_succeed_before_anything_was_built() {
    let ws = project(CHAIN);
    assert_eq!(ws.ox("gc --json").assert_ok().json()["size_before"], 0);
    ws.ox("clean --cache").assert_ok();
}

#[test]
fn clean_empties_the_cache_and_turns_symlinked_outputs_into_copies() {
    let ws = built_chain("--checkout-mode symlink");
    let built = snapshot(&ws, ".");
    ws.ox("clean --cache").assert_ok();
    assert_eq!(ws.sh("find . -type l -o -path './.oxymake/cache/??/*'"), "");
    assert_eq!(snapshot(&ws, "."), built);

    ws.ox("run").assert_ran_nothing();
    ws.remove("out.txt");
    ws.ox("run").assert_ran(["twice"]);
}

#[test]
fn the_symlinks_of_another_project_survive_gc_and_clean() {
    let ws = built_chain("--checkout-mode symlink");
    let other = project(CHAIN);
    other.write("in.txt", "two\n");
    ox_env(&other, "OX_CACHE_DIR", ws.path(".oxymake/cache"), "run --checkout-mode symlink").assert_ok();
    assert!(stat(&other, "out.txt").is_symlink());

    other.remove("mid.txt");
    ws.ox("gc --max-cache-size 0").assert_ok();
    assert_eq!([ws.read("out.txt"), other.read("out.txt")], ["ONE\nONE\n", "TWO\nTWO\n"]);
    assert!(!ws.exists(blob("TWO\n")), "no link holds this blob any more");

    ws.ox("clean --cache").assert_ok();
    assert_eq!(other.read("out.txt"), "TWO\nTWO\n");
}

#[test]
fn gc_in_a_loop_never_breaks_a_running_build() {
    let ws = project(&format!("config.ns = {:?}\n", Vec::from_iter(0..12)));
    ws.append(
        WORKFLOW,
        r#"
rule.all.input = "out.txt"
rule.part = { input = "in.txt", output = "parts/{n}", shell = "echo {n} $(cat in.txt) > {output}" }
rule.join = { input = "parts/{n}", output = "out.txt", shell = "cat {input} > {output}" }
"#,
    );
    std::thread::scope(|scope| {
        let builds = scope.spawn(|| {
            for (mode, word) in ["symlink", "symlink", "hardlink", "copy", "symlink"].iter().zip("ababa".chars()) {
                ws.write("in.txt", word.to_string());
                ws.ox(&format!("run -j 4 --checkout-mode {mode}")).assert_ok();
                assert_eq!(ws.read("out.txt"), String::from_iter((0..12).map(|n| format!("{n} {word}\n"))));
            }
        });
        while !builds.is_finished() {
            ws.ox("gc --max-cache-size 0").assert_ok();
        }
    });
    assert_eq!(ws.read("parts/11"), "11 a\n");
}

#[test]
fn without_a_flag_gc_takes_its_size_from_the_workflow() {
    let ws = versions("abc");
    ws.append(WORKFLOW, "\n[cache]\nmax_size = '2K'\n");
    ws.ox("gc").assert_ok();
    assert_eq!(cached(&ws), "bc");
}
