//! The keys of all tables but a rule's own.

use super::{CHANGE, Case, FAIL, PLAN, Place, RERUN, RESTORE, RULES, RUN, SUBMIT};

const fn place(table: &'static str, workflow: &'static str, base: &'static str, cases: &'static [Case]) -> Place {
    Place { table, workflow, base, cases, reported: "" }
}

impl Place {
    const fn reporting(self, reported: &'static str) -> Self {
        Self { reported, ..self }
    }
}

const TOP_BASE: &str = "config_from = 'a.yaml'; config = { n = [1] }; rule = { part = { output = 'part-{n}', shell = \
                        'work {config.word} > {output}' }, r = { input = 'part-{n}', output = 'out.json', shell = 'work > {output}' } }";
const TOP: &[Case] = &[
    Case("tasks_from = 'package.json'", "", RULES),
    Case("include = 'more.toml'", "", RULES),
    Case("config = { n = [2] }", "", RUN),
    Case("config_from = 'b.yaml'", "", RUN),
    Case("table = { t = { source = 'a.csv', key = 'n' } }", "config = {}", RUN),
    Case("defaults = { threads = 2 }", "", RUN),
    Case("rule = { r = { shell = 'work' } }", "", RULES),
    Case("environment = { uv = 'a.yaml' }", "", "ox run :r | grep -c 'no uv'"),
    Case("cache = false", "", RESTORE),
    Case("data = { remote = '../remote' }", "", "ox track in; ox push in | head -1"),
    Case("lock = { update = true }", "", LOCK),
    Case("module = { empty = { tasks_from = '../package.json' } }", "", RULES),
    Case("profile = { p = { verbose = true } }", "", "ox run :r --profile p"),
    Case("plugin = { v = { path = 'in' } }", "", "ox plugin list --json | wc -c"),
    Case("executor = { slurm = { qos = 'low' } }", "", SUBMIT),
    Case("gate = { g = {} }", "", RUN),
];

const LOCK: &str = "ox lock generate :r; ox run :r; grep -c ^key ox.lock";
const PLOT: &str = "ox run r; ox report -o page > /dev/null; grep -o '\"charts\":.*' page | cut -c-90";

const DATA: &[Case] = &[
    Case("remote = '../other'", "", "ox track in; ox push in | head -1; ls .."),
    Case("remote_may_evict = true", "", "ox track in; ox push in | grep -v ^Remote"),
    Case(
        "keep_stamps_above = 1",
        "",
        "touch -d 2000-01-01 in; ox run r > /dev/null; ox run r; OX_LOG=debug ox run r | grep -c 'hashed in$'",
    ),
];

const PLOTS: &[Case] = &[Case("path = 'other.csv'", "", PLAN), Case("x = 'm'", "", PLOT), Case("y = 'n'", "", PLOT)];

const INPUT: &[Case] = &[
    Case("path = 'extra'", "path = 'in'", PLAN),
    Case("glob = 'b.*'", "glob = 'a.*'", PLAN),
    Case("exclude = '*.csv'", "glob = 'a.*'", PLAN),
    Case("name = 'n'", "path = 'package.json'", RERUN),
    Case("format = 'path'", "path = 'in'", RERUN),
];

const OUTPUT: &[Case] = &[
    Case("path = 'other.json'", "", RUN),
    Case("name = 'n'", "", RERUN),
    Case("format = 'text'", "", RERUN),
    Case("lifecycle = 'protected'", "", "ox run r; ox run r --forcerun r | tail -1"),
    Case("materialize = 'never'", "", RESTORE),
];

/// The keys that tables share with lists.
macro_rules! sheet {
    ($($case:expr),*) => {
        &[
            Case("source = 'b.csv'", "source = 'a.csv'; key = 'n'", PLAN),
            Case("after = 'other'", "source = 'a.csv'; key = 'n'", RUN),
            Case("where = \"m == '3'\"", "source = 'a.csv'; key = 'n'", PLAN),
            Case("comment = '%'", "source = 'odd.csv'; key = 'n'; encoding = 'latin1'", PLAN),
            Case("header = ['m', 'n']", "source = 'a.csv'; key = 'n'", PLAN),
            Case("section = 'B'", "source = 'sections.csv'; key = 'n'; section = 'A'", PLAN),
            Case("encoding = 'koi8-r'", "source = 'odd.csv'; key = 'n'; encoding = 'latin1'", PLAN),
            $($case),*
        ]
    };
}

/// A rule that gathers `n`, after this line.
macro_rules! gathering {
    ($line:literal) => {
        concat!(
            $line,
            "\nrule.r.input = 'part-{n}'\n",
            "rule.part = { output = 'part-{n}', shell = 'work {n} > {output}' }\n",
            "rule.other = { output = 'other', shell = 'work other > {output}' }"
        )
    };
}

const LIST: &[Case] = sheet![
    Case("key = 'm'", "source = 'a.csv'; key = 'n'", PLAN),
    Case("glob = '{n}.yaml'", "glob = '{n}.csv'", PLAN),
    Case("columns = 'm'", "source = 'a.csv'; key = 'n'", "ox plan 'part-{m}' --json | grep -c part-3")
];

const GUARD: &[Case] = &[
    Case("op = 'not_eq'", "op = 'eq'; field = 'n'; value = 1", PLAN),
    Case("field = 'm'", "op = 'eq'; field = 'n'; value = 1", PLAN),
    Case("value = 2", "op = 'eq'; field = 'n'; value = 1", PLAN),
    Case("values = [2]", "op = 'in'; field = 'n'; values = [1]", PLAN),
    Case("pattern = '2'", "op = 'regex'; field = 'n'; pattern = '1'", PLAN),
    Case("key = 'a'", "op = 'config_eq'; key = 'b'; value = 1", PLAN),
    Case("var = 'WALK'", "op = 'env_set'; var = 'WALK_NOT'", PLAN),
    Case("path = 'in'", "op = 'file_exists'; path = 'absent'", PLAN),
    Case("conditions = [true]", "op = 'and'; conditions = [false]", PLAN),
    Case("condition = false", "op = 'not'; condition = true", PLAN),
];

const ENVIRONMENT: &[Case] = &[
    Case("uv = 'a.yaml'", "", "ox run r | grep -c 'no uv'"),
    Case("conda = 'a.yaml'", "", "ox run r | grep -c 'no conda'"),
    Case("docker = 'image'", "", "OX_CONTAINER_ENGINE=docker ox run r | grep -c 'no docker'"),
    Case("apptainer = 'in'", "", "ox run r | grep -c 'no apptainer'"),
    Case("singularity = 'in'", "", "ox run r | grep -c 'no singularity'"),
    Case("engine = 'singularity'", "apptainer = 'in'", "ox run r | grep -c 'no singularity'"),
    Case("entrypoint = true", "apptainer = 'in'", "ox run r | grep -c 'no apptainer run'"),
    Case("flags = '--new'", "apptainer = 'in'", "ox run r | grep -c 'no apptainer.* --new'"),
    Case("nix = 'in'", "", "ox run r | grep -c 'no nix'"),
];

/// Another scope has made the result, in a cache that is gone.
const SHARE: &str = "ox run :r --trust-scope main > /dev/null; rm -rf .oxymake out.json m/out.json; \
                     ox run :r | grep -v -e ^Remote -e '^warning'; ls ../remote/*";
const REMOTE: &str = "remote = '../remote'";
const CACHE: &[Case] = &[
    Case("dir = '../store'", "", "ox run :r; ls -d ../store store"),
    Case("max_size = '1G'", "max_size = '2G'", "ox run :r; ox stats --json | grep -o 'max_size\":[12][0-9]\\{9\\},'"),
    Case("checkout = 'symlink'", "", RESTORE),
    Case("salt = 1", "", RERUN),
    Case(REMOTE, "", SHARE),
    Case("remote_mode = 'read'", REMOTE, SHARE),
    Case("trust_scope = 'mine'", "remote = '../remote'; trusted_scopes = []", SHARE),
    Case("trusted_scopes = []", REMOTE, SHARE),
    Case(
        "trusted_keys = { main = 'ed25519:a34a2c1f8b67786024eb2e855ebdf5d3fbe03c772ecb884f031dd707dd25ba1e' }",
        REMOTE,
        SHARE,
    ),
];

const PROFILE: &[Case] = &[
    Case("jobs = 2", "jobs = 1", "ox run r --profile p"),
    Case("keep_going = true", "jobs = 1", "touch fail; ox run r other --profile p"),
    Case("no_cache = true", "", "ox run r; ox run r --profile p"),
    Case("cache_validation = 'mtime'", "", "ox run r --profile p; rm out.json; ox run r --profile p"),
    Case("verbose = true", "", "ox run r --profile p"),
    Case("executor = 'slurm'", "", "ox run r --profile p"),
    Case("partition = 'p'", "executor = 'slurm'", "ox run r --profile p"),
    Case("account = 'a'", "executor = 'slurm'", "ox run r --profile p"),
    Case("qos = 'q'", "executor = 'slurm'", "ox run r --profile p"),
    Case("set = { word = 'b' }", "", "ox run r --profile p"),
    Case("open_dashboard = true", "", "ox run r --profile p"),
];

const SHOUT: &str = "plugin.upper = { @ }\nrule.r = { executor = 'upper', input = 'in', output = 'out' }";
const STATUS: &str = "ox run r | tail -1";
const PIN: &str = "blake3 = '0000000000000000000000000000000000000000000000000000000000000000'";

pub const PLACES: &[Place] = &[
    place("", "@", TOP_BASE, TOP).reporting("gate"),
    place("", "include = 'part.toml'\n--- part.toml\n@", TOP_BASE, TOP).reporting("gate profile executor data lock"),
    place("", "module.m = {}\n--- m/Oxymakefile.toml\n@", TOP_BASE, TOP).reporting("gate executor data lock"),
    place(
        "/properties/data",
        "data = { @ }\ncache.remote = '../remote'\nrule.r = { input = 'in', output = 'out', shell = 'cp in out' }",
        "",
        DATA,
    ),
    place(
        "/properties/lock",
        "lock = { @ }\nrule.r = { output = 'out', shell = 'touch out' }",
        "",
        &[Case("update = true", "", LOCK)],
    ),
    place(
        "/definitions/plot/anyOf/1",
        "rule.r = { plots = [{ @ }], shell = 'cp a.csv {output}' }",
        "path = 'curve.csv'",
        PLOTS,
    ),
    place("/definitions/input", "rule.r = { input = [{ @ }], output = 'out.json', call = 'steps:job' }", "", INPUT),
    place("/definitions/input", "rule.r = { input = [{ @ }], output = 'out', shell = 'work > out' }", "", INPUT)
        .reporting("format"),
    place("/definitions/output", "rule.r = { output = [{ @ }], call = 'steps:job' }", "path = 'out.json'", OUTPUT),
    place(
        "/definitions/output",
        "rule.r = { output = [{ @ }], shell = 'work > {output}' }",
        "path = 'out.json'",
        OUTPUT,
    )
    .reporting("format"),
    place(
        "/definitions/param_file",
        "rule.r = { param_files = [{ @ }], output = 'out', shell = 'work > out' }",
        "path = 'b.yaml'",
        &[
            Case("path = 'extra'", "", CHANGE),
            Case("keys = 'word'", "", "ox run r; echo 'more: 1' >> b.yaml; ox run r"),
        ],
    ),
    place(
        "/definitions/tool",
        "rule.r = { tools = [{ @ }], output = 'out', shell = 'work > out' }",
        "run = 'true'",
        &[Case("run = 'cat extra'", "", CHANGE)],
    ),
    place(
        "/definitions/rule/properties/trace/oneOf/1",
        "rule.r = { trace = { @ }, output = 'out', shell = 'cat extra > out' }",
        "",
        &[Case("exclude = 'extra'", "", CHANGE)],
    ),
    place(
        "/definitions/log",
        "rule.r = { log = { @ }, output = 'out', shell = 'work logs > out' }",
        "",
        &[Case("stdout = 'logs/out'", "", RUN), Case("stderr = 'logs/err'", "", RUN)],
    ),
    place(
        "/definitions/retry",
        "rule.r = { error_strategy = { @ }, output = 'out', shell = 'work > out' }",
        "",
        &[Case("retry = 2", "", FAIL), Case("backoff = 'constant'", "retry = 3", FAIL)],
    ),
    place(
        "/definitions/table",
        gathering!("table.t = { @ }"),
        "",
        sheet![Case(
            "key = 'm'",
            "source = 'a.csv'; key = 'n'",
            "printf 'n,m\\n1,3\\n1,4\\n' > a.csv; ox plan r | tail -1"
        )],
    ),
    place("/definitions/list", gathering!("config.n = { @ }"), "", LIST),
    place(
        "/definitions/guard",
        "config = { n = [1, 2], m = [1, 2], a = 1, b = 2 }\nrule.r.input = 'part-{n}-{m}'\n\
         rule.part = { when = { @ }, output = 'part-{n}-{m}', shell = 'work > {output}' }",
        "",
        GUARD,
    ),
    place(
        "/definitions/environment",
        "rule.r = { environment = { @ }, output = 'out', shell = 'work' }",
        "",
        ENVIRONMENT,
    ),
    place(
        "/definitions/environment",
        "environment = { @ }\nrule.r = { output = 'out', shell = 'work' }",
        "",
        ENVIRONMENT,
    ),
    place(
        "/definitions/cache",
        "cache = { @ }\nrule.r = { output = 'out.json', shell = 'echo > {output}' }",
        "",
        CACHE,
    ),
    place(
        "/definitions/cache",
        "module.m.cache = { @ }\n--- m/Oxymakefile.toml\nrule.r = { output = 'out.json', shell = 'echo > {output}' }",
        "",
        CACHE,
    ),
    place(
        "/definitions/module",
        "module.m = { @ }\nmodule.lib.path = 'sub/lib.toml'\n--- sub/lib.toml\nrule.s = { input = 'lib.toml', shell = 'work' }\n\
         --- m/Oxymakefile.toml\nconfig.word = 'a'\nrule.r = { needs = '^s', output = 'out.json', shell = 'work {config.word} > {output}' }",
        "",
        &[
            Case("path = 'empty'", "", RULES),
            Case("needs = 'lib'", "", RUN),
            Case("tasks_from = 'package.json'", "", RULES),
            Case("config = { word = 'b' }", "", RUN),
            Case("cache = false", "", RESTORE),
        ],
    ),
    place(
        "/definitions/profile",
        "profile.p = { @ }\nconfig.word = 'a'\nrule.other = { output = 'other', shell = 'work > other' }\n\
         rule.r = { threads = 2, output = 'out.json', shell = 'work {config.word} > {output}' }",
        "",
        PROFILE,
    )
    .reporting("open_dashboard"),
    place(
        "/definitions/plugin",
        SHOUT,
        "",
        &[
            Case("path = '../validator.wasm'", "path = '../executor.wasm'", STATUS),
            Case(
                "url = 'ftp://b'",
                "url = 'ftp://a'; blake3 = '0000000000000000000000000000000000000000000000000000000000000000'",
                RUN,
            ),
            Case(PIN, "path = '../executor.wasm'", STATUS),
            Case(
                "allow = { run = 'cat' }",
                "path = '../executor.wasm'",
                "sed -i \"s/output =/with.program = 'cat', &/\" Oxy*; ox run r | tail -1",
            ),
            Case("limits = { memory = 1 }", "path = '../executor.wasm'", STATUS),
        ],
    ),
    place(
        "/definitions/grants",
        "plugin.probe = { path = '../probe.wasm', allow = { @ } }\n\
         rule.run = { executor = 'probe', output = 'ran', with = { do = 'run', target = 'true' } }\n\
         rule.read = { executor = 'probe', output = 'got', with = { do = 'read', target = 'm/in' } }\n\
         rule.env = { executor = 'probe', output = 'set', with = { do = 'variable', target = 'WALK' } }",
        "run = 'echo'",
        &[
            Case("run = ['echo', 'true']", "", "ox run run | tail -1"),
            Case("read = 'm'", "", "ox run read | tail -1"),
            Case("env = 'WALK'", "", "ox run env | tail -1; cat set"),
        ],
    ),
    place(
        "/definitions/limits",
        "plugin.probe = { path = '../probe.wasm', limits = { @ } }\n\
         rule.memory = { executor = 'probe', output = 'a', with = { hermetic = 1, do = 'allocate', target = '20' } }\n\
         rule.time = { executor = 'probe', output = 'b', with = { hermetic = 1, do = 'loop' } }",
        "",
        &[
            Case("memory = '10M'", "", "ox run memory | tail -1"),
            Case("time = '200ms'", "time = '100ms'", "ox run time | grep -o '[12]00 \\?ms'"),
        ],
    ),
];
