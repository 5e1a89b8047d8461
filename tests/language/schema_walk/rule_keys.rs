//! The keys of a rule, in each kind of rule and in `[defaults]`.

use super::{CHANGE, Case, FAIL, PLAN, Place, RERUN, RESTORE, RULES, RUN, SUBMIT};

/// The rule `r`, or its defaults, and all that its keys refer to.
macro_rules! around {
    ($rule:literal) => {
        concat!(
            "config = { n = [1, 2], m = [3, 4] }\n",
            "plugin.upper = { path = '../executor.wasm', allow = { env = ['WRAPPED'] } }\n",
            "include = 'rule.toml'\n",
            "rule.other = { output = 'other', priority = 1, shell = 'work other > {output}' }\n",
            "rule.part = { output = 'part-{n}-{m}', shell = 'touch {output}' }\n",
            "--- rule.toml\n",
            $rule
        )
    };
}

const MOVE: &str = "export OX_CACHE_DIR=$PWD/../cache; ox run r; mv ../ws ../moved; mkdir ../ws; cp extra ../ws; \
                    rm -rf .oxymake out.json; cd -P .; ox run r";

const CASES: &[Case] = &[
    Case("description = 'Words'", "", RULES),
    Case("input = 'extra'", "", PLAN),
    Case("output = ['out.json', 'more.json']", "", PLAN),
    Case("shell = 'work 2 > out.json'", "", RUN),
    Case("run = 'pass'", "", RUN),
    Case("script = 'job.sh wrong'", "", RUN),
    Case("call = 'steps:other'", "", RUN),
    Case("lang = 'false'", "", RUN),
    Case("params = { n = 1 }", "", RERUN),
    Case("param_files = 'extra'", "", CHANGE),
    Case("wildcard_constraints = { n = '2' }", "input = 'part-{n}-{m}'", PLAN),
    Case("expand = 'zip'", "input = 'part-{n}-{m}'", PLAN),
    Case("when = false", "", PLAN),
    Case("priority = 5", "", "ox run other r -j1"),
    Case("needs = 'other'", "input = 'a.yaml'", RUN),
    Case("tags = ['t']", "", "ox run r --tag t"),
    Case("resources = { gpu = 1 }", "", "ox run r --resources gpu=1"),
    Case("threads = 2", "", "ox run r -j2"),
    Case("group = 2", "", RUN),
    Case("environment = { upper = 'x' }", "", RUN),
    Case("executor = 'local'", "", SUBMIT),
    Case("with = { allow_types = ['x'] }", "", RERUN),
    Case("error_strategy = 'ignore'", "", "touch fail; ox run r | tail -1"),
    Case("retries = 1", "", FAIL),
    Case("timeout = '20ms'", "timeout = '10ms'", "touch hang; ox run r"),
    Case("log = 'logs/r'", "", RUN),
    Case("benchmark = 'times.tsv'", "", RUN),
    Case("shell_executable = '/bin/false'", "", RUN),
    Case("jobserver = true", "", RUN),
    Case("relocatable = true", "", MOVE),
    Case("strict = true", "", RERUN),
    Case("cwd = 'sub'", "", RUN),
    Case("trace = true", "", CHANGE),
    Case("depfile = 'deps'", "", CHANGE),
    Case("metrics = 'scores.json'", "", RUN),
    Case("plots = 'curve.csv'", "", RUN),
    Case("tools = 'tool'", "", CHANGE),
    Case("envs = 'WALK'", "", CHANGE),
    Case("pass_through_envs = []", "", RUN),
    Case("cache = false", "", CHANGE),
    Case("salt = 1", "", RERUN),
    Case("materialize = 'never'", "", RESTORE),
    Case("source_line = 77", "input = 'absent'", RUN),
];

const fn rule(base: &'static str, reported: &'static str) -> Place {
    Place { table: "/definitions/rule", workflow: around!("[rule.r]\n@"), base, cases: CASES, reported }
}

pub const PLACES: &[Place] = &[
    rule("output = 'out.json'; shell = 'work > {output}'", "run script call lang with log group"),
    rule("output = 'out.json'; script = 'job.sh {output}'", "shell run call with group"),
    rule("output = 'out.json'; call = 'steps:job'", "shell run script lang group"),
    rule(
        r#"output = 'out.json'; run = 'assert __import__("os").system(f"work > {output}") == 0'"#,
        "shell script call with group",
    ),
    rule("input = 'in'; shell = 'work'", "run script call lang with log group materialize relocatable"),
    rule("input = 'other'", "all but description input shell run script call expand when needs source_line"),
    Place {
        workflow: around!("rule.r = { output = 'out.json', shell = 'work > {output}' }\n[defaults]\n@"),
        ..rule("", "output shell run script call lang with log group")
    },
];
