//! Config from YAML, JSON and TOML files: nested values, their types, overrides, and param files with `keys`.

use super::{one_rule, out_after, sources, utf16};
use crate::support::{Workspace, have};

const YAML: &str = "ref:\n  build: GRCh38\n  chroms: [1, X]\ntrain:\n  depth: 4\n  share: 1.0\n\
                    filters:\n  snv: {min: 10}\n  indel: {min: 30}\nsamples: [007, no, 1.10, '12']\nextra:\n";

/// A workflow that takes `YAML`, with these tables.
fn configured(tables: &str) -> Workspace {
    let ws = Workspace::new(&format!("config_from = 'config.yaml'\n{tables}\n"));
    ws.write("config.yaml", YAML);
    ws
}

fn echoing(words: &str) -> Workspace {
    configured(&format!("[rule.job]\noutput = 'out'\nshell = 'echo {words} > out'"))
}

/// A rule whose function writes the `repr` of its params.
fn calling(params: &str, more: &str) -> Option<Workspace> {
    let ws =
        configured(&format!("[rule.job]\noutput = 'out/{{sample}}.json'\ncall = 'm:f'\nparams = {params}\n{more}"));
    ws.write("m.py", "def f(**params): return ' '.join(repr(params[name]) for name in sorted(params))");
    have("python3").then_some(ws)
}

#[test]
fn a_nested_value_is_pasted_as_it_is_written() {
    let ws =
        echoing("{config.ref.build} {config.train.share} {config.ref.chroms} {config.ref.chroms[1]} x{config.extra}");
    assert_eq!(out_after(&ws, "run"), "GRCh38 1.0 1 X X x\n");
    ws.replace("config.yaml", "depth: 4", "depth: 5");
    ws.ox("run").assert_ran_nothing();
    ws.replace("config.yaml", "[1, X]", "[1, Y]");
    ws.ox("run").assert_ran(["job"]);
}

#[test]
fn later_files_and_the_workflow_win_key_by_key() {
    let ws = echoing("{config.train.depth} {config.train.share} {config.ref.build}");
    ws.replace(
        "Oxymakefile.toml",
        "'config.yaml'",
        "['config.yaml', 'site.json', 'mine.toml']\nconfig.ref.build = 'own'",
    );
    ws.write("site.json", "{\n\t\"train\": {\"depth\": 6, \"share\": 0.1}\n}");
    ws.write("mine.toml", "[train]\nshare = 2.0\n[ref]\nbuild = 'mine'");
    assert_eq!(out_after(&ws, "run"), "6 2.0 own\n");
    assert_eq!(out_after(&ws, "run --set train.depth=7 --set ref.build=a,b"), "7 2.0 a,b\n");
    ws.append("Oxymakefile.toml", "[profile.deep]\nset = { train.depth = 9 }");
    assert_eq!(out_after(&ws, "run --profile deep"), "9 2.0 own\n");
}

#[test]
fn the_yaml_reads_the_same_however_it_is_saved() {
    let flow = "%YAML 1.2\n---\n# Settings\nbase: &base {depth: 4, share: 0}\ntrain: {<<: *base, share: 1.0}\n\
                \"ref\":\n    build: >-\n        GRCh38\n...\n";
    let forms = [
        YAML.replace('\n', "\r\n").into(),
        format!("\u{feff}{YAML}").into(),
        utf16(YAML, u16::to_le_bytes),
        flow.into(),
    ];
    for form in forms {
        let ws = echoing("{config.ref.build} {config.train.depth} {config.train.share}");
        ws.write("config.yaml", form);
        assert_eq!(out_after(&ws, "run"), "GRCh38 4 1.0\n");
    }
}

#[test]
fn a_file_that_could_be_misread_is_refused_with_its_line() {
    let bomb: String = (1..30).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)).collect();
    let cases = [
        ("a: 1\nb: é\na: 2\n", "config.yaml:3", "stands twice"),
        ("a: 1\n---\na: 2\n", "config.yaml:3", "second document"),
        ("a:\n\tb: 1\n", "config.yaml:2", "invalid YAML"),
        ("a: !include other.yaml\n", "config.yaml:1", "`include`"),
        ("- a\n", "config.yaml:1", "give each value a name"),
        (&format!("a0: &a0 x\n{bomb}"), "config.yaml", "5 million"),
        (&format!("a: {}{}", "[".repeat(200), "]".repeat(200)), "config.yaml:1", "nesting"),
    ];
    for (text, place, said) in cases {
        let ws = echoing("x");
        ws.write("config.yaml", text);
        ws.ox("run").assert_fails([place, said]);
    }
    let ws = echoing("{config.a}");
    ws.replace("Oxymakefile.toml", "config.yaml", "c.json");
    ws.write("c.json", "{\n// note\n\"a\": 1}");
    ws.ox("run").assert_fails(["c.json:2", "invalid JSON"]);
    ws.write("c.json", r#"{"a": "\ud83d\ude00\u00e9", "b": NaN, "c": "C:\\udata"}"#);
    assert_eq!(out_after(&ws, "run"), "😀é\n");
}

#[test]
fn a_wildcard_chooses_an_entry_and_ranges_over_the_keys() {
    let ws = configured("[rule.job]\noutput = 'out/{filter}'\nshell = 'echo {config.filters[filter].min} > {output}'");
    ws.ox("run").assert_ran(["job-snv", "job-indel"]);
    ws.replace("config.yaml", "min: 30", "min: 31");
    ws.ox("run").assert_ran(["job-indel"]);
    assert_eq!(ws.read("out/snv") + &ws.read("out/indel"), "10\n31\n");
    ws.ox("run out/snp").assert_fails(["finds no `snp` in `config.filters`", "did you mean `snv`"]);
    ws.replace("Oxymakefile.toml", "].min", "].mni");
    ws.ox("lint").assert_says("did you mean `min`");
}

#[test]
fn a_list_inside_a_table_gives_paths_and_wildcards() {
    let ws = configured(
        "[rule.job]\ninput = ['a/{config.ref.chroms}', 'b/{chrom}']\noutput = 'out'\nshell = 'echo {input} > out'",
    );
    sources(&ws, ["a/1", "a/X", "b/1", "b/X"]);
    assert_eq!(out_after(&ws, "run"), "a/1 a/X b/1 b/X\n");
    assert_eq!(out_after(&ws, "run --set ref.chroms=X"), "a/X b/X\n");
    assert_eq!(out_after(&ws, "run --set ref.chroms=[X,1]"), "a/X a/1 b/X b/1\n");
}

#[test]
fn guards_take_nested_values() {
    let holds = [
        "config.ref.build == 'GRCh38' and config.train.share == 1",
        "chrom in @ref.chroms and chrom in config.ref.chroms",
        "config.train.depth and not config.extra",
        "config.ref.build =~ '^GRC' and 'no' in @samples",
        "config.filters[kind].min == 10",
    ];
    for test in holds {
        for (when, code) in [(test.to_owned(), 0), (format!("not ({test})"), 1)] {
            let rule =
                format!("[rule.job]\noutput = '{{chrom}}.{{kind}}'\nwhen = \"{when}\"\nshell = 'touch {{output}}'");
            configured(&rule).ox("run X.snv").assert_code(code).assert_silent_on("warning");
        }
    }
}

#[test]
fn types_survive_on_the_way_to_a_function() {
    let params = "{ a = '{sample}', b = '{config.train.share}', c = '{config.ref}', d = { e = '{config.extra}' }, f = '{config.top}' }";
    let Some(ws) = calling(params, "[config]\ntop = 1.0") else { return };
    ws.ox("run")
        .assert_ran(["job-007", "job-no", "job-1.10", "job-12"])
        .assert_says("turns `1.10` into the number 1.1");
    let rest = "1.0 {'build': 'GRCh38', 'chroms': [1, 'X']} {'e': None} 1.0\"";
    for (sample, value) in [("007", "'007'"), ("no", "'no'"), ("12", "'12'")] {
        assert_eq!(ws.read(format!("out/{sample}.json")), format!("\"{value} {rest}"));
    }
    ws.replace("config.yaml", "'12'", "12");
    ws.ox("run").assert_ran(["job-12"]);
}

#[test]
fn a_float_in_a_list_stays_a_float_and_a_cell_stays_text() {
    let more = "[config]\nsamples = [1.0]\n[table.runs]\nsource = 'runs.csv'\nkey = 'run'";
    let Some(ws) = calling("{ a = '{sample}', b = '{runs.size}' }", more) else { return };
    ws.write("runs.csv", "run,size\nx,5\n");
    ws.ox("run").assert_ran(["job-1"]);
    assert_eq!(ws.read("out/1.json"), "\"1.0 ['5']\"");
}

#[test]
fn a_word_that_older_yaml_takes_for_a_boolean_is_pointed_out() {
    let Some(ws) = calling("{ trim = '{config.trim}' }", "") else { return };
    ws.append("config.yaml", "trim: no\n");
    ws.ox("lint").assert_says("is the text `no`");
}

#[test]
fn words_pastes_a_list_as_quoted_words() {
    let ws = configured(
        r#"
        [rule.job]
        output = "out"
        params = { own = ["a b", "{config.ref.chroms}", "$c"], named = "{config.names}", none = [] }
        shell = "printf '[%s]' {params.own:words} {params.named:words} {params.none:words} {config.names:words} > out"
        "#,
    );
    ws.append("config.yaml", "names: [x y, \"it's\"]\n");
    assert_eq!(out_after(&ws, "run"), "[a b][1][X][$c][x y][it's][x y][it's]");
}

const TRAINING: &str =
    "param_files = [{ path = 'params.yaml', keys = ['train', 'seed'] }]\nshell = 'cat params.yaml > out'";

#[test]
fn only_the_named_keys_of_a_param_file_count() {
    let ws = one_rule(TRAINING);
    ws.write("params.yaml", "train: {depth: 4, flag: no}\nseed: 1\nplot: {dpi: 72}\n");
    ws.ox("run").assert_ran(["job"]);
    ws.write("params.yaml", "# Reordered\nseed: 1\nplot: {dpi: 300}\ntrain:\n  flag: no\n  depth: 4\n");
    ws.ox("run").assert_ran_nothing();
    ws.replace("params.yaml", "depth: 4", "depth: 5");
    ws.ox("run").assert_ran(["job"]).assert_says("params.yaml:train.depth 4 → 5");
    ws.replace("params.yaml", "flag: no", "flag: 'no'");
    ws.ox("run").assert_ran(["job"]);
    ws.replace("params.yaml", "seed", "sed");
    ws.ox("run").assert_fails(["params.yaml", "unknown key `seed`"]);
}

#[test]
fn a_param_file_with_keys_may_be_made_by_a_rule_or_read_by_a_traced_job() {
    let maker = "[rule.tune]\ninput = 'source'\noutput = [{ path = 'params.yaml', materialize = 'final' }]\nshell = 'cp source params.yaml'";
    for keys in [format!("{TRAINING}\n{maker}"), format!("trace = true\n{TRAINING}\n{maker}")] {
        let ws = one_rule(&keys);
        ws.write("source", "train: 4\nseed: 1\nplot: 1\n");
        ws.ox("run -n out").assert_ok();
        ws.ox("run out").assert_ran(["tune", "job"]);
        ws.ox("run out").assert_ran_nothing();
        ws.replace("source", "plot: 1", "plot: 2");
        ws.ox("run out").assert_ran(["tune"]);
        ws.replace("source", "train: 4", "train: 5");
        ws.ox("run out").assert_ran(["tune", "job"]);
    }
}

#[test]
fn the_keys_of_a_param_file_may_have_wildcards() {
    let ws = Workspace::new(
        "config.models = ['a', 'b']\n[rule.fit]\noutput = 'm/{model}'\nshell = 'touch {output}'\n\
         param_files = [{ path = 'p.json', keys = 'models.{model}' }]",
    );
    ws.write("p.json", r#"{"models": {"a": 1, "b": 2}}"#);
    ws.ox("run").assert_ran(["fit-a", "fit-b"]);
    ws.replace("p.json", "2", "3");
    ws.ox("run").assert_ran(["fit-b"]);
}

#[test]
fn a_table_reaches_a_function_in_the_order_of_its_file_and_with_its_booleans() {
    let Some(ws) = calling("{ t = '{config.steps}' }", "") else { return };
    ws.write("config.yaml", "steps: {scale: True, pca: 2}");
    ws.ox("run out/a.json --set steps.scale=False").assert_ok().assert_silent_on("warning");
    assert!(ws.read("out/a.json").contains("{'scale': False, 'pca': 2}"));
    ws.write("config.yaml", "steps: {pca: 2, scale: True}");
    ws.ox("run out/a.json --set steps.scale=False").assert_ran(["job-a"]);
}

#[test]
fn a_slip_in_an_override_below_a_look_up_draws_a_warning() {
    let ws = Workspace::new(
        "config.f = { 'a.b' = { min = 1 } }\nrule.job = { output = '{k}.txt', shell = 'echo {config.f[k].min} > {output}' }",
    );
    ws.ox("run a.b.txt --set f.a.b.min=2").assert_ok().assert_silent_on("warning");
    ws.ox("run a.b.txt --set f.a.b.mni=2").assert_says("`--set f.a.b.mni` has no effect");
}

#[test]
fn a_float_that_is_zero_is_false() {
    let ws = one_rule("when = 'config.a.rate'\nshell = 'touch out'\n[config.a]\nrate = 0.0");
    ws.ox("run").assert_ran_nothing();
    ws.ox("run --set a.rate=0.01").assert_ran(["job"]);
}

#[test]
fn a_list_in_the_config_gives_a_resource_an_amount_for_each_attempt() {
    let keys =
        "retries = 1\nresources.mem = '{config.mem}'\nshell = 'echo {resources.mem} > out; [ {resources.mem} = 2K ]'";
    assert_eq!(out_after(&one_rule(&format!("{keys}\n[config]\nmem = ['1K', '2K']")), "run"), "2K\n");
}

#[test]
fn a_value_that_the_files_lack_is_an_error() {
    echoing("{config.ref.name}").ox("run").assert_fails(["`{config.ref.name}` names nothing"]);
}
