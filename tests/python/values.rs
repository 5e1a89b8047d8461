//! How files and params become arguments, and what a function returns becomes files.

use super::{JOB, Project, install};

const ECHO: (&str, &str) = ("steps.py", "def job(*args, **named): return [args, named]");

#[test]
fn inputs_arrive_by_position_or_by_name_and_gathered_ones_as_lists() {
    let files = [ECHO, ("a.json", "1"), ("b.json", "2"), ("c.json", "3")];
    let Some(project) = Project::new("", &files) else { return };
    for (input, expected) in [
        ("['b.json', 'a.json']", "[[2,1],{}]"),
        ("{ y = 'a.json', x = 'b.json' }", r#"[[],{"x":2,"y":1}]"#),
        ("['c.json', { path = '{two}.json', name = 'x' }]", r#"[[3],{"x":[1,2]}]"#),
        ("['{two}.json', '{one}.json']", "[[[1,2],[3]],{}]"),
        ("['{none}.json', '{two}.json', '{one}.json']", "[[[],[1,2],[3]],{}]"),
        ("['{two}.json', '{none}.json', '{one}.json']", "[[[1,2],[],[3]],{}]"),
        ("{ x = ['a.json'], y = '{none}.json' }", r#"[[],{"x":[1],"y":[]}]"#),
        ("{ x = 'a.json', y = '{none}.json' }", r#"[[],{"x":1,"y":[]}]"#),
        ("[{ glob = '[ab].json' }]", "[[[1,2]],{}]"),
    ] {
        let lists = "config = { twos = ['a', 'b'], ones = ['c'], nones = [] }";
        project.write("Oxymakefile.toml", format!("{lists}\n{JOB}input = {input}"));
        project.assert_gives(expected);
    }
}

#[test]
fn a_function_that_takes_its_files_one_by_one_gets_them_so() {
    let workflow = format!("config.xs = ['a', 'b']\n{JOB}input = '{{x}}.json'");
    let Some(project) = Project::new(&workflow, &[("a.json", "1"), ("b.json", "2")]) else { return };
    for code in ["def job(*all): return sum(all)", "def job(a, b): return a + b", "def job(all): return sum(all)"] {
        project.write("steps.py", code);
        project.assert_gives("3");
    }
}

#[test]
fn several_outputs_take_a_tuple_or_a_dict() {
    let Some(project) = Project::new("", &[]) else { return };
    for (output, value) in [
        ("['a.json', 'b.json']", "1, 2"),
        ("{ y = 'a.json', x = 'b.json' }", "{'x': 2, 'y': 1}"),
        ("{ both = ['a.json', 'b.json'] }", "[1, 2]"),
    ] {
        project.write("Oxymakefile.toml", format!("rule.job = {{ output = {output}, call = 'steps:job' }}"));
        project.write("steps.py", format!("def job(): return {value}"));
        project.ox("run").assert_ran(["job"]);
        assert_eq!([project.read("a.json"), project.read("b.json")], ["1", "2"]);
    }
}

#[test]
fn params_keep_their_types_and_each_type_has_its_own_result() {
    let Some(project) = Project::new("", &[("steps.py", "def job(x): return repr(x)")]) else { return };
    for (value, shown) in [
        ("1", "1"),
        ("1.0", "1.0"),
        ("'1'", "'1'"),
        ("true", "True"),
        ("-inf", "-inf"),
        ("[1, { a = 'b' }]", "[1, {'a': 'b'}]"),
        ("'{config.rate}'", "0.5"),
        ("'{config.rate:q}'", "'0.5'"),
        ("'{config.id}'", "'007'"),
    ] {
        project.write("Oxymakefile.toml", format!("config = {{ rate = 0.5, id = '007' }}\n{JOB}params.x = {value}"));
        project.assert_gives(&format!("\"{shown}\""));
    }
}

#[test]
fn equal_content_shares_one_result_under_any_path() {
    let workflow = "rule.job = { input = 'in/{x}.json', output = 'out/{x}.json', call = 'steps:job' }";
    let files = [ECHO, ("in/a.json", "1"), ("in/b.json", "1"), ("in/c.json", "2")];
    let Some(project) = Project::new(workflow, &files) else { return };
    project.ox("run out/a.json").assert_ran(["job-a"]);
    project.ox("run out/b.json out/c.json").assert_ran(["job-c"]).assert_restored(["job-b"]);
    assert_eq!([project.json("out/b.json"), project.json("out/c.json")], ["[[1],{}]", "[[2],{}]"]);
}

#[test]
fn the_extension_still_counts_as_it_chooses_the_codec() {
    let workflow = "rule.job = { output = ['a.json', 'b.pkl'], call = 'steps:job' }";
    let Some(project) = Project::new(workflow, &[("steps.py", "def job(): return 1, 1")]) else { return };
    project.ox("run").assert_ran(["job"]);
    project.replace("Oxymakefile.toml", "'a.json', 'b.pkl'", "'c.pkl', 'd.json'");
    project.ox("run").assert_ran(["job"]);
    assert_eq!(project.read("d.json"), "1");
}

const SAMPLES: &str = r#"
import numpy, pandas, pyarrow

def make(kind):
    plain, table = {"a": [1, 2], "b": ["x", "é"]}, pandas.DataFrame({"a": [1, 2], "b": ["x", "é"]})
    values = {
        "json yaml YML pickle pkl": plain,
        "csv tsv parquet pq": table,
        "arrow feather ipc": pyarrow.table(plain),
        "npy": numpy.eye(2),
        "npz": {"a": numpy.eye(2)},
    }
    return next(value for kinds, value in values.items() if kind in kinds.split())

def check(value, kind):
    return type(value) is type(make(kind)) and repr(value) == repr(make(kind))
"#;

#[test]
fn every_codec_gives_back_what_it_was_given() {
    let kinds: Vec<_> = "json yaml YML pickle pkl csv tsv parquet pq arrow feather ipc npy npz".split(' ').collect();
    let workflow = format!(
        "config.kinds = {kinds:?}\nrule.all.input = '{{kind}}.ok'\n\
         rule.make = {{ output = 'value.{{kind}}', params.kind = '{{kind}}', call = 'steps:make' }}\n\
         [rule.check]\ninput = 'value.{{kind}}'\noutput = [{{ path = '{{kind}}.ok', format = 'JSON' }}]\n\
         params.kind = '{{kind}}'\ncall = 'steps:check'"
    );
    let Some(project) = Project::new(&workflow, &[("steps.py", SAMPLES)]).and_then(Project::with_science) else {
        return;
    };
    project.ox("run").assert_ok().assert_silent_on("Warning");
    kinds.iter().for_each(|kind| assert_eq!(project.read(format!("{kind}.ok")), "true", "{kind}"));
    assert_eq!([project.read("value.csv"), project.read("value.tsv")], ["a,b\n1,x\n2,é\n", "a\tb\n1\tx\n2\té\n"]);
    assert!(project.read("value.json").starts_with("{\n  \"a\": [\n    1,"));
}

#[test]
fn text_and_bytes_pass_unchanged() {
    let workflow = "[rule.job]\ninput = ['in.txt', { path = 'in.txt', format = 'bytes' }]\ncall = 'steps:job'\n\
                    output = [{ path = 'text', format = 'text' }, { path = 'bytes', format = 'bytes' }, 'out.json']";
    let text = "\u{feff}é\r\nb\rc\n";
    let files = [("steps.py", "def job(text, data): return text, data, [len(text), len(data)]"), ("in.txt", text)];
    let Some(project) = Project::new(workflow, &files) else { return };
    project.assert_gives("[8,11]");
    assert_eq!([project.read("text"), project.read("bytes")], [text, text]);
}

#[test]
fn compressed_files_are_read_and_written_and_hold_no_name_or_time() {
    let workflow = "rule.a = { input = 'in.csv.gz', output = 'a.tsv.bz2', call = 'steps:same' }\n\
                    rule.b = { input = 'a.tsv.bz2', output = [{ path = 'b', format = 'csv.xz' }], call = 'steps:same' }\n\
                    rule.c = { input = [{ path = 'b', format = 'csv.xz' }], output = 'c.tsv.gz', call = 'steps:same' }";
    let files = [("steps.py", "def same(table): return table"), ("in.csv", "a,b\n1,x\n")];
    let Some(project) = Project::new(workflow, &files).and_then(Project::with_science) else { return };
    project.sh("gzip in.csv");
    project.ox("run c.tsv.gz").assert_ran(["a", "b", "c"]).assert_silent_on("warning");
    assert_eq!(project.sh("gzip -dc c.tsv.gz"), "a\tb\n1\tx\n");
    let start = |file| std::fs::read(project.path(file)).unwrap();
    assert!(start("a.tsv.bz2").starts_with(b"BZh") && start("b").starts_with(b"\xfd7zXZ"));
    assert_eq!(start("c.tsv.gz")[3..8], [0; 5]);
}

#[test]
fn what_is_inside_a_compressed_file_counts_as_it_chooses_the_codec() {
    let workflow = "rule.job = { input = ['a.{x}.gz', 'a.{y}.gz'], output = '{x}-{y}.json', call = 'steps:job' }";
    let Some(project) = Project::new(workflow, &[ECHO]) else { return };
    project.sh("printf 1 | gzip > a.json.gz; cp a.json.gz a.txt.gz");
    project.ox("run json-txt.json").assert_ok();
    project.ox("run txt-json.json").assert_ok();
    assert_eq!([project.json("json-txt.json"), project.json("txt-json.json")], [r#"[[1,"1"],{}]"#, r#"[["1",1],{}]"#]);
}

#[test]
fn the_package_behind_a_compressed_codec_counts() {
    let workflow = "rule.job = { input = [{ glob = '*.yaml.gz' }], output = 'out.json', call = 'steps:job' }";
    let Some(mut project) = Project::new(workflow, &[ECHO]) else { return };
    let site = project.activate_venv();
    for version in ["1", "2"] {
        install(&site, "yaml", version, "", "");
        project.assert_gives("[[[]],{}]");
    }
}

#[test]
fn a_constant_that_only_a_query_names_counts() {
    let code =
        "import pandas\nLIMIT = 1\ndef job(): return len(pandas.DataFrame({'a': [1, 2, 3]}).query('a > @LIMIT'))";
    let Some(project) = Project::new(JOB, &[("steps.py", code)]).and_then(Project::with_science) else { return };
    project.assert_gives("2");
    project.replace("steps.py", "LIMIT = 1", "LIMIT = 2");
    project.assert_gives("1");
}

#[test]
fn a_users_codec_reads_and_writes_and_its_code_counts() {
    let workflow = "[rule.job]\ncall = 'builtins:sorted'\ninput = [{ path = 'in', format = 'text.lines:Lines' }]\n\
                    output = [{ path = 'out', format = 'text.lines:Lines' }]";
    let codec = "END = '\\n'\nclass Lines:\n    def dumps(self, lines): return END.join(lines).encode()\n    \
                 @staticmethod\n    def loads(data): return data.decode().split()";
    let Some(project) = Project::new(workflow, &[("text/lines.py", codec), ("in", "b\na\n")]) else { return };
    project.ox("run").assert_ran(["job"]);
    assert_eq!(project.read("out"), "a\nb");
    project.replace("text/lines.py", "'\\n'", "';'");
    project.ox("run").assert_ran(["job"]).assert_says("code changed: text.lines.END");
    assert_eq!(project.read("out"), "a;b");
}

#[test]
fn safe_pickle_loads_only_the_allowed_types() {
    let workflow = "rule.all.input = 'out.json'\nrule.make = { output = 'value.pkl', call = 'models:make' }\n\
                    [rule.job]\ninput = [{ path = 'value.pkl', format = 'safe-pickle' }]\noutput = 'out.json'\n\
                    call = 'builtins:len'\n";
    let models = "import datetime\nclass Model: pass\ndef make(): return [{1}, datetime.date(2000, 1, 1)]";
    let Some(project) = Project::new(workflow, &[("models.py", models)]) else { return };
    project.ox("run").assert_ran(["make", "job"]);
    project.replace("models.py", "{1},", "{1}, Model(),");
    project.ox("run").assert_fails(["value.pkl", "`models.Model` is not an allowed type", "allow_types"]);
    for allowed in ["models.Model", "models.*"] {
        project.write("Oxymakefile.toml", format!("{workflow}with.allow_types = ['{allowed}']"));
        project.assert_gives("3");
    }
    project.replace("models.py", "Model(),", "make,");
    project.ox("run").assert_fails(["`models.make` is not an allowed type"]);
}

const PASSING: &str = r#"
rule.all.input = "out.json"
rule.first = { output = [{ path = "mid/value.json", materialize = "never" }], call = "steps:first" }
rule.job = { input = "mid/value.json", output = "out.json", call = "steps:job" }
"#;

#[test]
fn a_never_value_passes_between_calls_without_touching_the_disk() {
    let code = "import subprocess\ndef first(): return 'sec' + 'ret'\ndef job(value):\n    \
                return [len(value), subprocess.run(['grep', '-rl', value, '.'], capture_output=True, text=True).stdout]";
    let Some(project) = Project::new(PASSING, &[("steps.py", code)]) else { return };
    project.ox("run").assert_ran(["first", "job"]);
    assert_eq!(project.json("out.json"), r#"[6,""]"#);
    assert!(!project.exists("mid/value.json"));
    project.ox("run").assert_ran_nothing();

    project.replace("steps.py", "len(value)", "len(value) + 1");
    project.ox("run").assert_ran(["first", "job"]);
    assert_eq!(project.json("out.json"), r#"[7,""]"#);
    project.ox("run mid/value.json").assert_ran(["first"]);
    assert_eq!(project.read("mid/value.json"), "\"secret\"");
}

#[test]
fn a_never_value_is_a_file_if_a_command_reads_it_too() {
    let workflow = format!(
        "{PASSING}rule.copy = {{ input = 'mid/value.json', output = 'copy', shell = 'cp mid/value.json copy' }}"
    );
    let Some(project) = Project::new(&workflow, &[("steps.py", "def first(): return 1\ndef job(x): return x")]) else {
        return;
    };
    project.ox("run out.json copy").assert_ran(["first", "job", "copy"]);
    assert_eq!([project.read("out.json"), project.read("copy")], ["1", "1"]);
}

#[test]
fn a_never_value_that_went_with_a_killed_ox_is_made_again() {
    let code = "import os, signal\ndef first(): return 1\ndef job(x):\n    \
                if not os.path.exists('started'): open('started', 'w'); signal.pause()\n    return x";
    let Some(project) = Project::new(PASSING, &[("steps.py", code)]) else { return };
    let running = project.start("run");
    project.wait_for("started");
    drop(running);
    project.ox("run").assert_ran(["first", "job"]).assert_silent_on("rescued");
    assert!(project.read("out.json") == "1" && !project.exists("mid/value.json"));
}
