//! `ox gc` and `ox clean --cache`.

use super::fixtures::*;
use crate::support::Workspace;

/// Builds one result of 1 MiB for each letter, in order.
fn versions(letters: &str) -> Workspace {
    let ws = one_rule("cp {input} {output}");
    letters.chars().for_each(|letter| switch_to(&ws, letter));
    ws
}

fn content(letter: char) -> String {
    letter.to_string().repeat(1 << 20)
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
    for (size, left) in
        [("10G", "abcd"), ("4608KiB", "abcd"), ("4M", "acd"), ("3145728", "ad"), ("2MB", "d"), ("0", "")]
    {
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
    ws.ox("gc --max-cache-size 3M").assert_ok();
    assert_eq!(cached(&ws), "ac");
}

#[test]
fn a_dry_run_names_what_would_go_and_removes_nothing() {
    let ws = versions("abc");
    ws.ox("gc --max-cache-size 2M --dry-run").assert_ok().assert_says("out.txt");
    let mut planned = ws.ox("gc --max-cache-size 2M --dry-run --json").assert_ok().json();
    assert_eq!(cached(&ws), "abc");
    assert_eq!([&planned["size_before"], &planned["size_after"], &planned["removed_blobs"]], [3 << 20, 1 << 20, 2]);
    assert_eq!(planned["evicted"][0], serde_json::json!({ "job_id": "make", "files": ["out.txt"], "size": 1 << 20 }));

    planned["dry_run"] = false.into();
    let done = ws.ox("gc --max-cache-size 2M --json").assert_ok().json();
    // The room that the index takes is known only once it has been written.
    planned["disk_after"] = done["disk_after"].clone();
    assert_eq!(done, planned);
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
    ws.ox("gc --max-cache-size 1500K").assert_ok();
    assert_eq!(cached(&ws), "b");
    ws.sh("rm out.txt same");
    ws.ox("run").assert_ran_nothing().assert_restored(["pair"]);
}

#[test]
fn a_run_keeps_the_cache_within_its_max_size() {
    let ws = one_rule_with("[cache]\nmax_size = '3M'", "cp {input} {output}");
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
    ws.append(WORKFLOW, "\n[cache]\nmax_size = '3M'\n");
    ws.ox("gc").assert_ok();
    assert_eq!(cached(&ws), "bc");
}

/// What `du` reports for the cache, in KiB.
fn du(ws: &Workspace) -> u64 {
    ws.sh("du -sk .oxymake/cache | cut -f1").trim().parse().unwrap()
}

/// Each result has a record of about 100 KB, and a blob of a few bytes.
fn many_inputs(keys: &str) -> Workspace {
    let ws = project(&format!(
        "{keys}\nrule.list = {{ input = [{{ glob = 'd/*' }}], output = 'out', shell = 'cat d/0 > out' }}"
    ));
    ws.sh("mkdir d; cd d; seq -f %0200.0f 400 | xargs touch");
    ws
}

fn build_version(ws: &Workspace, version: usize) {
    ws.write("d/0", version.to_string());
    ws.ox("run").assert_ran(["list"]).assert_silent_on("warning");
}

#[test]
fn max_size_bounds_what_du_reports_when_records_outweigh_files() {
    let ws = many_inputs("cache.max_size = '500K'");
    for version in 0..10 {
        build_version(&ws, version);
        assert!(du(&ws) <= 500, "after run {version} it takes {} KiB", du(&ws));
    }
    ws.remove("out");
    ws.ox("run").assert_ran_nothing().assert_restored(["list"]);
}

#[test]
fn gc_gives_back_the_room_of_evicted_records_and_reports_what_du_does() {
    let ws = many_inputs("");
    (0..10).for_each(|version| build_version(&ws, version));
    let before = du(&ws);
    assert_eq!(ws.ox("stats --json").json()["caches"][0]["disk_size"], before << 10);
    let done = ws.ox("gc --max-cache-size 400K --json").assert_ok().json();
    assert!(before > 900 && (200..=400).contains(&du(&ws)), "it went from {before} to {} KiB", du(&ws));
    assert_eq!([&done["disk_before"], &done["disk_after"]], [before << 10, du(&ws) << 10]);
    assert_eq!(done["over_limit"], serde_json::json!([]));
}

#[test]
fn small_files_count_by_the_blocks_and_the_folders_that_they_take() {
    let ws = one_rule_with(
        "[cache]\nmax_size = '1500K'",
        "mkdir out.txt; seq -f $(cat in.txt)%g 100 | split -l 1 - out.txt/",
    );
    for word in ["a", "b", "c", "d"] {
        ws.write("in.txt", word);
        ws.ox("run").assert_ran(["make"]).assert_silent_on("warning");
        assert!(du(&ws) <= 1500, "after `{word}` it takes {} KiB", du(&ws));
    }
    ws.ox("gc --max-cache-size 100K").assert_ok().assert_silent_on("cannot");
    assert!(du(&ws) <= 100, "it takes {} KiB", du(&ws));
}

#[test]
fn blobs_that_a_lost_index_had_counted_still_count() {
    let ws = versions("abc");
    ws.remove(".oxymake/cache/index");
    ws.append(WORKFLOW, "\n[cache]\nmax_size = '3M'\n");
    switch_to(&ws, 'd');
    assert_eq!(cached(&ws), "cd");
}

#[test]
fn a_limit_that_cannot_be_met_is_explained() {
    let ws = one_rule_with("[cache]\nmax_size = '500K'\ncheckout = ['symlink']", "cp {input} {output}");
    ws.write("in.txt", content('a'));
    let cause = "cannot shrink to 500.0 KiB: it still takes 1.0 MiB for files that symlinked outputs lead to";
    ws.ox("run").assert_ran(["make"]).assert_says("warning").assert_says(cause);
    ws.ox("gc").assert_ok().assert_says(cause);
    assert_eq!(ws.ox("gc --json").json()["over_limit"][0]["linked"], 1 << 20);
    assert_eq!(ws.read("out.txt"), content('a'));

    ws.remove("out.txt");
    ws.ox("gc --max-cache-size 1K").assert_ok().assert_says("for its index and folders").assert_silent_on("symlink");
}
