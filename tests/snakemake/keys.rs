//! What runs a job of a Snakefile again, and what does not.

use super::{Flow, UPPER};
use crate::support::have;

#[test]
fn a_comment_another_rule_and_the_cores_run_nothing() {
    let Some(flow) = Flow::new(&UPPER.replace("    shell: \"cat", "    threads: 4\n    shell: \": {threads}; cat"))
    else {
        return;
    };
    flow.ox("run --cores 1").assert_ok();
    flow.edit("rule upper:", "# A comment.\nrule other:\n    output: 'x'\n    shell: 'true'\n\nrule upper:");
    flow.ox("run --cores 3").assert_ran_nothing();
    flow.edit("cat {input}", "tac {input}");
    flow.ox("run").assert_ran(["join"]);
}

#[test]
fn a_run_block_counts_with_the_helpers_and_globals_that_it_reaches() {
    let snakefile = r#"
import functools, helper
MARK, OTHER, TEMPLATE = "!", 1, "echo {LAST} >> {output}"
LAST = "one"
config = {"a": {"used": 1, "unused": 1}}
class Case:
    def apply(self, text):
        return text.upper()
@functools.cache
def shout(text):
    return Case().apply(text) + MARK + helper.end()
rule shout:
    output: "out"
    run:
        open(output[0], "w").write(shout("a") + str(config["a"]["used"]) + os.environ.get("WORD", ""))
        shell(TEMPLATE)
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.write("helper.py", "def end():\n    return '.'\ndef unused():\n    return 1\n");
    flow.ox("run").assert_ran(["shout"]);
    flow.edit("\"!\", 1", "\"!\", 2");
    flow.edit("\"unused\": 1", "\"unused\": 2");
    flow.edit("def shout(text):", "def shout(text):\n    \"Shouts.\"\n    # Loudly.\n");
    flow.replace("helper.py", "return 1", "return 2");
    flow.ox("run").assert_ran_nothing();
    for (file, from, to) in [
        ("Snakefile", "\"!\"", "\"?\""),
        ("Snakefile", "upper()", "title() * 2"),
        ("Snakefile", "\"used\": 1", "\"used\": 2"),
        ("Snakefile", "\"one\"", "\"two\""),
        ("helper.py", "'.'", "';'"),
    ] {
        flow.replace(file, from, to);
        flow.ox("run").assert_ran(["shout"]);
    }
    flow.ox_with("run", |command| command.env("WORD", "x")).assert_ran(["shout"]);
    assert_eq!(flow.read("out"), "AA?;2xtwo\n");
}

#[test]
fn a_script_counts_with_its_object_and_the_config_that_it_reads() {
    let rule = |name: &str| {
        let (rule, values) = (name.replace('.', "_"), "params: word='p'\n    resources: size=1\n    threads: 2");
        format!("\nrule {rule}:\n    output: '{name}.out'\n    {values}\n    script: 'scripts/{name}'")
    };
    let all =
        "\nconfigfile: 'config.yaml'\nrule all:\n    input: expand('{name}.out', name=['a.py', 'b.R', 'c.sh', 'd.py'])";
    let Some(flow) = Flow::new(&[all.into(), rule("a.py"), rule("b.R"), rule("c.sh"), rule("d.py")].concat()) else {
        return;
    };
    if !have("Rscript") {
        return;
    }
    flow.write("config.yaml", "used: one\nother: 1\n");
    flow.write("scripts/helper.py", "END = '.'\n");
    flow.write(
        "scripts/a.py",
        "import helper\nopen(snakemake.output[0], 'w').write(snakemake.config['used'] + helper.END)\n",
    );
    flow.write("scripts/b.R", "cat(snakemake@config[['used']], snakemake@params$word, file = snakemake@output[[1]])\n");
    flow.write(
        "scripts/c.sh",
        "echo ${snakemake_config[used]} ${snakemake_resources[size]} > ${snakemake_output[0]}\n",
    );
    flow.write(
        "scripts/d.py",
        "def main(job):\n    open(job.output[0], 'w').write(str(len(job.config)))\nmain(snakemake)\n",
    );
    flow.ox("run").assert_ran(["a_py", "b_R", "c_sh", "d_py"]);
    assert_eq!(flow.sh("cat *.out"), "one.one pone 1\n2");
    flow.append("scripts/a.py", "# A comment.\n");
    flow.ox("run --cores 1 --set other=2").assert_ran(["d_py"]);
    flow.replace("scripts/helper.py", ".", "!");
    flow.ox("run").assert_ran(["a_py"]);
    flow.write("more.yaml", "used: two\n");
    flow.ox("run --configfile more.yaml").assert_ran(["a_py", "b_R", "c_sh", "d_py"]);
    flow.sh("sed -i s/size=1/size=2/ Snakefile");
    flow.ox("run --configfile more.yaml").assert_ran(["a_py", "b_R", "c_sh", "d_py"]);
    assert_eq!(flow.sh("cat *.out"), "two!two ptwo 2\n2");
}

#[test]
fn a_script_that_a_command_names_counts_although_it_is_no_input() {
    let Some(flow) = Flow::new("\nrule a:\n    output: 'out'\n    shell: 'python -B tools/a.py > {output}'") else {
        return;
    };
    flow.write("tools/a.py", "import b\n");
    flow.write("tools/b.py", "print(1)\n");
    flow.ox("run").assert_ran(["a"]);
    flow.write("tools/b.py", "print(2)\n");
    flow.ox("run").assert_ran(["a"]);
    assert_eq!(flow.read("out"), "2\n");
}

#[test]
fn a_script_counts_however_its_path_is_put_together() {
    let (shell, python, r) = ("#!/bin/sh\necho first\n", "print('first')\n", "word <- 'first'\n");
    let cases = [
        ("shell: 'a/tool > {output}'", "a/tool", shell, ""),
        ("shell: 'bash -e b/tool > {output}'", "b/tool", shell, ""),
        ("shell: 'cd c && python t.py > ../{output}'", "c/t.py", python, ""),
        ("shell: 'D=d; python $D/t.py > {output}'", "d/t.py", python, ""),
        ("shell: 'PYTHONPATH=e python -B -m tool > {output}'", "e/tool.py", python, ""),
        ("shell: 'for f in f/*.sh; do sh $f; done > {output}'", "f/t.sh", shell, ""),
        ("script: 'g/s.R'", "g/R/u.R", r, "source(file.path(snakemake@scriptdir, 'R', 'u.R'))"),
        ("script: 'h/s.R'", "h/R/u.R", r, "source(paste0(snakemake@scriptdir, '/R/u.R'))"),
        ("script: 'i/s.R'", "i/R/u.R", r, "for (f in list.files('i/R', full.names = TRUE)) source(f)"),
        ("script: 'j/s.py'", "j/pk/a.py", "word = 'first'\n", "word = __import__('pk.' + str('a')).a.word"),
    ];
    let rules = cases.map(|(action, file, ..)| format!("\nrule {0}:\n    output: '{0}.out'\n    {action}", &file[..1]));
    let Some(flow) = Flow::new(&rules.concat()).filter(|_| have("Rscript")) else { return };
    for (action, file, text, start) in cases {
        flow.write(file, text);
        if let Some(script) = action.strip_prefix("script: ").map(|quoted| quoted.trim_matches('\'')) {
            let is_r = script.ends_with('R');
            let end =
                if is_r { "writeLines(word, snakemake@output[[1]])" } else { "print(word, file=open('j.out', 'w'))" };
            flow.write(script, format!("{start}\n{end}\n"));
        }
    }
    flow.sh("chmod +x a/tool");
    let run = "run a b c d e f g h i j";
    flow.ox(run).assert_ok();
    cases.iter().for_each(|(_, file, ..)| flow.replace(file, "first", "second"));
    flow.ox(run).assert_ok();
    assert_eq!(flow.sh("grep -c second *.out | grep :0 || true"), "");
    flow.ox(run).assert_ran_nothing();
    flow.write("i/R/v.R", "word <- 'new'\n");
    flow.append("g/s.R", "1\n");
    flow.ox(run).assert_ran(["g", "i"]);
}

#[test]
fn a_value_counts_wherever_a_run_block_finds_it() {
    let cases = [
        ("LIMIT = VALUE", "pandas.DataFrame({'a': [1, 2]}).query('a == @LIMIT').a.sum()"),
        ("def f(): return f.k\nf.k = VALUE", "f()"),
        ("T = pandas.DataFrame({'a': [0]}); T.attrs['k'] = VALUE", "T.attrs['k']"),
        ("class C:\n    def __init__(self, k): self.k = k\nc = C(VALUE)", "c.k"),
        ("N = VALUE", "pandas.eval('N + 0')"),
        ("from dataclasses import *\n@dataclass\nclass D:\n    k: int = field(default_factory=lambda: VALUE)", "D().k"),
        ("import typing\nclass B(typing.NamedTuple):\n    k: int = VALUE", "B().k"),
        ("import collections\nA = collections.namedtuple('A', 'k', defaults=[VALUE])", "A().k"),
        ("class S(str): pass\ns = S(); s.k = VALUE", "s.k"),
    ];
    let rules = cases.iter().enumerate().map(|(at, (start, value))| {
        format!("\n{start}\nrule r{at}:\n    output: 'out{at}'\n    run: open(output[0], 'w').write(str({value}))")
    });
    let Some(flow) = Flow::new(&format!("\nimport pandas{}", String::from_iter(rules).replace("VALUE", "+1"))) else {
        return;
    };
    let run = format!("run{}", String::from_iter((0..cases.len()).map(|at| format!(" r{at}"))));
    flow.ox(&run).assert_ok();
    flow.sh("sed -i s/+1/+2/ Snakefile");
    flow.ox(&run).assert_ok();
    assert_eq!(flow.sh("cat out?"), "2".repeat(cases.len()));
    flow.append("Snakefile", "\n# A comment.\n");
    flow.ox(&run).assert_ran_nothing();
}

#[test]
fn what_a_job_finds_through_source_path_a_param_or_a_helper_counts() {
    let snakefile = r#"
configfile: "config.yaml"
rule all:
    input: expand("{name}.out", name=["a", "b", "c", "d", "e"])
rule a:
    output: "a.out"
    params: workflow.source_path("a.txt")
    shell: "cat {params} > {output}"
rule b:
    output: "b.out"
    run: open(output[0], "w").write(open(workflow.source_path("b.txt")).read())
rule c:
    output: "c.out"
    run:
        sys.path.insert(0, "lib")
        from late import WORD
        open(output[0], "w").write(WORD)
rule d:
    output: "d.out"
    params: lib="lib"
    script: "d.py"
rule e:
    output: "e.out"
    script: "e.py"
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    let end = "open(snakemake.output[0], 'w').write(WORD)\n";
    flow.write("d.py", format!("import sys\nsys.path.insert(0, snakemake.params[0])\nfrom late import WORD\n{end}"));
    flow.write("e.py", format!("from helper import WORD\n{end}"));
    flow.write("helper.py", "from __main__ import snakemake as job\nWORD = job.config['word']\n");
    for word in ["one", "three"] {
        ["a.txt", "b.txt"].iter().for_each(|file| flow.write(file, word));
        flow.write("lib/late.py", format!("WORD = '{word}'\n"));
        flow.write("config.yaml", format!("word: {word}\n"));
        flow.ox("run").assert_ok();
        assert_eq!(flow.sh("cat *.out"), word.repeat(5));
    }
    flow.ox("run").assert_ran_nothing();
}

#[test]
fn a_flag_for_other_work_is_never_restored_and_cuts_nothing_off() {
    let snakefile = r#"
rule look_up:
    input: "index.done"
    output: "out"
    shell: "cp index {output}"
rule index:
    input: "data/a.txt"
    output: touch("index.done")
    shell: "cp {input} index"
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.ox("run").assert_ok();
    flow.ox("run").assert_ran_nothing();
    flow.write("data/a.txt", "x\n");
    flow.ox("run").assert_ran(["index", "look_up"]);
    flow.write("data/a.txt", "a\n");
    flow.ox("run").assert_ran(["index"]);
    assert_eq!(flow.sh("cat index out"), "a\na\n");
}

#[test]
fn a_clone_at_another_path_takes_the_results_from_a_remote() {
    let rule = "rule size:\n    input: workflow.source_path('data/a.txt'), 'all.txt'\n    output: 'size'\n    params: workflow.basedir\n    script: 'size.py'";
    let (Some(one), Some(other)) = (Flow::new(&format!("{UPPER}{rule}")), Flow::new(&format!("{UPPER}{rule}"))) else {
        return;
    };
    let run = format!("run size --cache-remote {}", one.outside("remote").display());
    [&one, &other].iter().for_each(|flow| flow.write("size.py", "open(snakemake.output[0], 'w').write('1')"));
    one.ox(&run).assert_ok();
    other.ox(&run).assert_ran_nothing().assert_restored(["upper-a", "upper-b", "join", "size"]);
}
