//! The `snakemake` object that the scripts of a workflow in TOML get.

use crate::support::{Workspace, have};

const WORKFLOW: &str = r#"
config = { used = { depth = 3 }, other = 1, samples = ["a"] }
rule.all.input = "out/{sample}"

[rule.port]
input = { first = "in/{sample}", rest = ["in/x", "in/y"] }
output = "out/{sample}"
params = { size = 2, words = ["it's", "b"] }
resources = { disk = 5 }
threads = 1
script = "SCRIPT"
"#;

fn check(script: &str, text: &str) {
    let ws = Workspace::new(&WORKFLOW.replace("SCRIPT", script));
    ws.sh("mkdir in; touch in/a in/x in/y");
    ws.write(script, text);
    ws.ox("run").assert_ran(["port-a"]);
    assert_eq!(ws.read("out/a").trim(), "in/a in/y 3 a 3 it's 5 1 port 3");
    ws.ox("run --set other=2").assert_ran_nothing();
    ws.ox("run --set used.depth=4").assert_ran(["port-a"]).assert_silent_on("warning");
    ws.replace("Oxymakefile.toml", "disk = 5", "disk = 6");
    ws.ox("run --set used.depth=4").assert_ran(["port-a"]);
    assert_eq!(ws.read("out/a").trim(), "in/a in/y 3 a 3 it's 6 1 port 4");
}

#[test]
fn a_python_script_gets_the_object_and_is_keyed_on_what_it_shows() {
    let script = r#"
files, params = snakemake.input, snakemake.params
print(files.first, files["rest"][1], len(files), snakemake.wildcards.sample, params.size + 1, params.words[0],
      snakemake.resources.disk, snakemake.threads, snakemake.rule, snakemake.config["used"]["depth"],
      file=open(snakemake.output[0], "w"))
"#;
    check("port.py", script);
}

#[test]
fn an_r_script_gets_the_object_and_is_keyed_on_what_it_shows() {
    let script = r#"
files <- snakemake@input
cat(files[["first"]], files$rest[2], sum(names(files) == ""), snakemake@wildcards$sample, snakemake@params$size + 1,
    snakemake@params[["words"]][1], snakemake@resources$disk, snakemake@threads, snakemake@rule,
    snakemake@config$used$depth, file = snakemake@output[[1]])
"#;
    if have("Rscript") {
        check("port.R", script);
    }
}

#[test]
fn a_helper_gets_the_config_and_is_never_left_out_of_the_key() {
    let ws = Workspace::new("config.word = 'one'\n[rule.a]\noutput = 'out'\nscript = 'a.py'\n");
    ws.write("a.py", "from helper import WORD\nopen(snakemake.output[0], 'w').write(WORD)\n");
    ws.write("helper.py", "from __main__ import snakemake\nWORD = snakemake.config.get('word')\n");
    ws.ox("run out").assert_ran(["a"]);
    ws.ox("run out --set word=two").assert_ran(["a"]);
    assert_eq!(ws.read("out"), "two");
    if have("Rscript") {
        ws.replace("Oxymakefile.toml", "a.py", "a.R");
        ws.write("a.R", "snakemake@source('helper.R')\nwriteLines(word, snakemake@output[[1]])\n");
        ws.write("helper.R", "word <- 'six'\n");
        ws.ox("run out").assert_fails(["helper.R` is no input of this job"]);
        ws.append("Oxymakefile.toml", "param_files = ['helper.R']\n");
        ws.ox("run out").assert_ran(["a"]);
        assert_eq!(ws.read("out"), "six\n");
    }
}
