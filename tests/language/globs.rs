//! Inputs and lists that come from the files present.

use super::{one_rule, out_after, place_of, sources};
use crate::support::Workspace;

fn listing(input: &str) -> Workspace {
    let ws = one_rule(&format!("input = {input}\nshell = 'echo {{input}} > out'"));
    sources(&ws, ["src/b.rs", "src/a.rs", "src/deep/c.rs", "src/gen/d.rs", "src/notes.md"]);
    ws
}

#[test]
fn a_star_stays_in_one_folder_and_two_stars_descend() {
    assert_eq!(out_after(&listing("[{ glob = 'src/*.rs' }]"), "run"), "src/a.rs src/b.rs\n");
    assert_eq!(
        out_after(&listing("[{ glob = 'src/**/*.rs' }]"), "run"),
        "src/a.rs src/b.rs src/deep/c.rs src/gen/d.rs\n"
    );
}

#[test]
fn excluded_files_are_no_inputs() {
    let ws = listing("['src/notes.md', { glob = 'src/**/*.rs', exclude = ['src/gen/**', '**/b.rs'] }]");
    assert_eq!(out_after(&ws, "run"), "src/notes.md src/a.rs src/deep/c.rs\n");
    sources(&ws, ["src/gen/new.rs"]);
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn a_file_that_appears_changes_is_renamed_or_goes_is_a_change() {
    let ws = listing("[{ glob = 'src/**/*.rs' }]");
    ws.replace("Oxymakefile.toml", "echo {input}", "ls -R src");
    ws.ox("run").assert_ran(["job"]);
    for change in ["touch src/deep/new.rs", "echo more >> src/a.rs", "mv src/b.rs src/e.rs", "rm -r src/gen"] {
        ws.sh(change);
        ws.ox("run").assert_ran(["job"]);
    }
}

#[test]
fn a_glob_can_be_named_and_take_wildcards_which_stay_literal() {
    let ws = Workspace::new(
        r#"
        [rule.pack]
        input = [{ glob = "pkg/{name}/*.c", name = "code" }]
        output = "{name}.tar"
        shell = "cat {input.code} > {output}"
        "#,
    );
    sources(&ws, ["pkg/[ab]/x.c", "pkg/a/y.c"]);
    ws.ox("run [ab].tar").assert_ok();
    assert_eq!(ws.read("[ab].tar"), "pkg/[ab]/x.c\n");
}

#[test]
fn a_glob_takes_neither_the_rules_own_output_nor_the_state_of_tools() {
    let ws = one_rule("input = [{ glob = '**/*' }]\nshell = 'echo {input} > out'");
    sources(&ws, ["a", ".git/HEAD", "__pycache__/a.pyc"]);
    assert_eq!(out_after(&ws, "run"), "Oxymakefile.toml a\n");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn a_glob_survives_a_link_that_loops() {
    let ws = listing("[{ glob = 'src/**/c.rs' }]");
    ws.sh("ln -s .. src/deep/up");
    assert_eq!(out_after(&ws, "run"), "src/deep/c.rs\n");
}

#[test]
fn a_star_follows_a_link_that_loops_as_a_shell_does() {
    let ws = listing("[{ glob = 'src/*/*/[ac].rs' }]");
    ws.sh("ln -s . src/here; ln -s .. src/deep/up; ln -s self src/self");
    assert_eq!(out_after(&ws, "run"), ws.sh("LC_ALL=C; echo src/*/*/[ac].rs"));
}

#[test]
fn many_links_in_a_loop_give_an_answer_without_trying_every_way_through_them() {
    let stars = "*/".repeat(12);
    for links in ["for n in {0..9}; do ln -s . d/$n; done", "mkdir d/{0..9}; for n in d/*; do ln -rs d/? $n; done"] {
        let with = |entry: String| {
            let ws = listing(&format!("[{{ {entry} }}]"));
            ws.sh(&format!("mkdir d; {links}; touch d/a.h d/0/a.h"));
            ws
        };
        with(format!("glob = 'd/{stars}*.c'")).ox("run").assert_ok().assert_says("matches nothing");
        with(format!("glob = 'd/{stars}*.c', exclude = ['3']")).ox("run").assert_ok();
        with(format!("glob = 'd/{stars}*.h'")).ox("run").assert_fails(["the number of entries", "through links"]);
        with(format!("glob = 'd/**/{stars}*.h'")).ox("run").assert_ok();
        with("path = 'd'".into()).ox("run").assert_ran(["job"]);
    }
}

#[test]
fn a_match_that_appears_in_a_large_folder_during_the_run_is_seen() {
    // The folder has been searched several times by the time that `late` adds to it.
    let ws = Workspace::new(
        r#"
        config.x = ["a", "b", "c"]
        rule.all.input = "out"
        rule.first = { output = "first", shell = ": > first" }
        rule.each = { input = ["first", { glob = "d/{x}.*" }], output = "o/{x}", shell = ": > {output}" }
        rule.late = { input = "o/{x}", output = "late", shell = ": > d/z.new; : > late" }
        rule.last = { input = ["late", { glob = "d/z.*" }], output = "out", shell = "echo {input} > out" }
        "#,
    );
    ws.sh("mkdir d; touch d/{a..z}.{1..3}");
    assert_eq!(out_after(&ws, "run"), "late d/z.1 d/z.2 d/z.3 d/z.new\n");
}

#[test]
fn a_glob_that_matches_nothing_warns() {
    listing("[{ glob = 'scr/*.rs' }]").ox("run").assert_ran(["job"]).assert_says("warning").assert_says("scr/*.rs");
}

#[test]
fn a_malformed_glob_is_refused_at_its_line() {
    let ws = listing("[{ glob = 'src/[a.rs' }]");
    ws.ox("run").assert_fails([&place_of(&ws, "glob")]);
}

#[test]
fn a_list_from_a_glob_is_sorted_and_follows_the_files() {
    let ws = one_rule(
        "input = 'raw/{sample}.csv'\nshell = 'cat {input} > out'\n[config]\nsamples = { glob = 'raw/{sample}.csv' }",
    );
    sources(&ws, ["raw/c.csv", "raw/a.csv", "raw/notes.txt", "raw/old/z.csv"]);
    assert_eq!(out_after(&ws, "run"), "raw/a.csv\nraw/c.csv\n");
    sources(&ws, ["raw/b.csv"]);
    ws.remove("raw/c.csv");
    assert_eq!(out_after(&ws, "run"), "raw/a.csv\nraw/b.csv\n");
    assert_eq!(out_after(&ws, "run --set samples=b"), "raw/b.csv\n");
}

#[test]
fn a_list_from_a_glob_can_range_over_folders_below_a_configured_one() {
    let ws = one_rule(
        r#"
        input = "{config.data}/{run}/reads"
        shell = "cat {input} > out"
        [config]
        data = "old"
        runs = { glob = "{config.data}/{run}/reads" }
        "#,
    );
    sources(&ws, ["old/r1/reads", "new/r2/reads", "new/r3/reads", "new/r4/other"]);
    assert_eq!(out_after(&ws, "run --set data=new"), "new/r2/reads\nnew/r3/reads\n");
}
