//! What `ox` could guess at or pass over, and does not: joined paths, links, slips, overrides, and files of other tools.

use super::{one_rule, out_after, sources};
use crate::support::Workspace;

const LABELS: &str = r#"
    [config]
    tissues = ["liver"]
    genotypes = ["wild_type"]
    [rule.label]
    output = "out/{tissue}_{genotype}"
    shell = "echo {tissue} {genotype} > {output}"
"#;

#[test]
fn a_path_is_divided_as_it_was_built_whatever_asks_for_it() {
    let gather = "[rule.table]\ninput = 'out/{tissue}_{genotype}'\noutput = 'table'\nshell = 'touch table'";
    for target in ["table", "label", "label-wild_type-liver", "out/liver_wild_type", "out/{tissue}_{genotype}"] {
        let ws = Workspace::new(&format!("{LABELS}{gather}"));
        ws.ox(&format!("run {target}")).assert_ok();
        assert_eq!(ws.read("out/liver_wild_type"), "liver wild_type\n", "{target}");
    }
}

#[test]
fn a_jobs_own_values_divide_its_inputs_even_under_other_names() {
    let ws = Workspace::new(&format!(
        "{LABELS}[rule.copy]\ninput = 'out/{{a}}_{{b}}'\noutput = 'c/{{a}}/{{b}}'\nshell = 'cp {{input}} {{output}}'"
    ));
    ws.ox("run c/skin/knock_out").assert_ok();
    assert_eq!(ws.read("c/skin/knock_out"), "skin knock_out\n");
}

#[test]
fn two_sets_of_values_that_give_one_path_are_refused() {
    let ws = Workspace::new(LABELS);
    ws.ox("run --set tissues=a,a_b --set genotypes=b_c,c").assert_fails(["`out/a_b_c` is made for", "also wanted for"]);
}

#[test]
fn dots_after_a_link_lead_where_they_do_for_the_kernel() {
    let inputs = ["'data/../ref'", "[{ glob = 'data/../r*' }]", "'{config.folder}/../ref'", "'{way}'"];
    for input in inputs {
        let ws = one_rule(&format!(
            "input = {input}\nshell = 'cat {{input}} > out'\n[config]\nfolder = 'data'\nways = ['data/../ref']"
        ));
        sources(&ws, ["ref", "study/ref", "study/data/x"]);
        ws.sh("ln -s study/data data");
        assert_eq!(out_after(&ws, "run"), "study/ref\n", "{input}");
        ws.write("study/ref", "edited");
        assert_eq!(out_after(&ws, "run"), "edited");
    }
}

#[test]
fn paths_are_spelt_from_where_a_linked_folder_really_is() {
    let ws = one_rule("input = 'ref'\ncwd = 'data'\nshell = 'cat {input} > {output}'");
    sources(&ws, ["ref", "study/ref", "study/data/x"]);
    ws.sh("ln -s study/data data");
    assert_eq!(out_after(&ws, "run"), "ref\n");
}

#[test]
fn a_double_star_follows_every_link_but_a_loop() {
    let ws = one_rule("input = [{ glob = 'data/**/*.txt' }]\nshell = 'echo {input} > out'");
    sources(&ws, ["store/f.txt", "data/real/g.txt", "store/.git/h.txt"]);
    ws.sh("ln -s ../store data/a; ln -s ../store data/b; ln -s real data/c; ln -s ../data store/back; ln -s . data/real/self");
    assert_eq!(out_after(&ws, "run"), "data/a/f.txt data/b/f.txt data/c/g.txt data/real/g.txt\n");
}

#[test]
fn a_run_points_out_each_placeholder_that_names_nothing() {
    let cases = [
        ("{params.rtae}", "did you mean `rate`"),
        ("{param.rate}", "did you mean `params`"),
        ("{params.rate:word}", "did you mean `words`"),
        ("{config.ref.biuld}", "did you mean `ref.build`"),
        ("{inptu}", "did you mean `{input}`"),
        ("{log}", "`log`"),
        ("{n}", "no one value"),
        ("{input[2]}", "fewer files"),
        ("{config.whole}", "gives `2` for the float 2.0"),
    ];
    for (written, hint) in cases {
        let ws = one_rule(&format!(
            "input = '{{n}}'\nparams = {{ rate = 1 }}\nshell = \"echo '{written}' > out\"\n\
             [config]\nns = ['a']\nwhole = 2.0\nref.build = 1"
        ));
        sources(&ws, ["a"]);
        ws.ox("run").assert_ok().assert_says(written).assert_says(hint);
    }
    one_rule("params = { a = '{config.nope}' }\nshell = 'touch out'")
        .ox("run")
        .assert_says("`{config.nope}` names nothing");
    one_rule("shell = \"awk '{print}' /dev/null > out; echo {a,b} ${HOME:-x}\"").ox("run").assert_silent_on("warning");
}

#[test]
fn a_comma_in_an_override_is_a_part_of_a_scalar() {
    let ws = one_rule(
        "shell = 'echo x {config.flags} > out'\n[config]\nflags = '-O'\n[profile.p]\nset = { flags = '-Wl,-O1' }",
    );
    assert_eq!(out_after(&ws, "run --set flags=-Wl,-z,now"), "x -Wl,-z,now\n");
    assert_eq!(out_after(&ws, "run --profile p"), "x -Wl,-O1\n");
}

#[test]
fn an_override_that_no_rule_uses_is_pointed_out() {
    let ws =
        one_rule("shell = 'echo {config.train.depth} > out'\n[config]\nspare = 1\ntrain = { depth = 1, rate = 1 }");
    for key in ["spare", "train.rate", "new"] {
        ws.ox(&format!("run --set {key}=2")).assert_ok().assert_says(&format!("`--set {key}` has no effect"));
    }
    ws.ox("run --set train.dpth=2").assert_says("did you mean `train.depth`");
    ws.ox("run --set train.depth=2").assert_silent_on("warning");
}

#[test]
fn a_salt_and_a_guards_path_take_the_config_and_wildcards() {
    let ws = one_rule("salt = '{config.round}'\nshell = 'touch out'\n[config]\nround = 1");
    ws.ox("run").assert_ok();
    ws.ox("run --set round=2").assert_ran(["job"]);
    let ws = Workspace::new(
        "config.ns = [1, 2]\n[rule.job]\noutput = 'o/{n}'\nshell = 'touch {output}'\nwhen = { op = 'file_exists', path = 'in/{n}' }",
    );
    sources(&ws, ["in/2"]);
    ws.ox("run").assert_ran(["job-2"]);
}

#[test]
fn a_yaml_file_or_an_included_snakefile_gets_one_sentence() {
    let ws = Workspace::new("include = ['rules.smk']");
    ws.write("rules.smk", "rule all:\n    input: \"a\"\n");
    ws.ox("run").assert_fails(["`rules.smk` is a Snakefile"]).assert_silent_on("invalid TOML");
    ws.write("dvc.yaml", "stages:\n  a:\n    cmd: x\n");
    ws.ox("run -f dvc.yaml").assert_fails(["`dvc.yaml` is YAML"]).assert_silent_on("invalid TOML");
}

#[test]
fn each_log_has_a_placeholder_and_one_that_nothing_writes_draws_a_warning() {
    let ws = one_rule("log = { stdout = 'a.log', stderr = 'b.log' }\nshell = 'echo {log.stdout} {log.stderr} > out'");
    ws.ox("run").assert_ok().assert_silent_on("warning");
    assert_eq!(ws.read("out"), "a.log b.log\n");
    ws.replace("Oxymakefile.toml", " {log.stderr}", "");
    ws.ox("lint").assert_says("`log` has no effect");
}

#[test]
fn inline_code_that_takes_a_param_for_a_boolean_draws_a_warning() {
    let ws = one_rule("params.on = false\nrun = 'if params.on: pass'");
    ws.ox("lint").assert_says("gets the param `on` as text");
    ws.replace("Oxymakefile.toml", "params.on:", "params.on == \"true\":");
    ws.ox("lint").assert_silent_on("as text");
}

#[test]
fn each_flag_of_a_run_that_has_no_effect_draws_a_warning() {
    let ws = one_rule("shell = 'touch out'\n[rule.other]\noutput = 'other'\nshell = 'touch other'");
    for (flag, named) in [
        ("--memory-budget 1G", "--memory-budget"),
        ("--warm-workers fork", "--warm-workers"),
        ("--open-dashboard", "--open-dashboard"),
        ("--ray-address here", "--ray-address"),
        ("--qos low", "--qos"),
        ("--resources licence=1", "--resources licence"),
        ("--remote-mode read", "--remote-mode"),
        ("--set size=1", "--set size"),
        ("--tag slow", "slow"),
        ("--exclude-tag slow", "slow"),
        ("--where size=1", "size=1"),
        ("--rule other", "other"),
        ("--forcerun other", "other"),
    ] {
        ws.ox(&format!("run {flag}")).assert_ok().assert_says("warning").assert_says(&format!("`{named}`"));
    }
}

#[test]
fn a_plain_run_says_that_it_leaves_out_the_command_of_the_first_task() {
    let ws = one_rule("shell = 'touch out'\n[rule.all]\ninput = 'out'\nshell = 'echo done'");
    ws.ox("run").assert_ran(["job"]).assert_says("use `ox run all`");
    ws.ox("run all").assert_ran(["all"]).assert_silent_on("warning");
}

#[test]
fn a_plain_run_runs_no_step_of_the_first_task() {
    Workspace::new("rule.t.shell = 'touch a && touch b'").ox("run").assert_ran_nothing().assert_says("`ox run t`");
}
