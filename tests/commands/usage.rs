//! Help, colour, exit codes, `completions`, `schema`, and the commands that are not offered.

use super::{built_pipeline, pipeline};
use crate::support::Workspace;

#[test]
fn help_and_version_need_no_workflow() {
    let ws = Workspace::empty_in(&std::env::temp_dir(), "ws");
    ws.ox("-V").assert_ok().assert_says("ox ");
    ws.ox("-h").assert_ok().assert_says("run").assert_says("check-consistency");
    ws.ox("run --help").assert_ok().assert_says("--keep-going");
    assert_eq!(ws.ox("run --help").stdout, ws.ox("run -h").stdout);
}

#[test]
fn bad_usage_exits_with_two() {
    let ws = pipeline();
    ws.ox("").assert_code(2).assert_says("Usage");
    ws.ox("rnu").assert_code(2).assert_says("did you mean `ox run`?");
    ws.ox("stat").assert_code(2).assert_says("`ox status` or `ox stats`");
    ws.ox("run -j0").assert_code(2).assert_says("1 or more");
    ws.ox("run --keep-goign").assert_code(2).assert_says("--keep-going");
    for args in ["explain", "query", "dag --format png", "plan --level deep", "completions teletype"] {
        ws.ox(args).assert_code(2);
    }
}

#[test]
fn ox_alone_says_how_to_begin() {
    Workspace::empty_in(&std::env::temp_dir(), "ws").ox("").assert_code(2).assert_says("`ox init`");
}

#[test]
fn init_says_where_to_run_next() {
    let ws = Workspace::empty_in(&std::env::temp_dir(), "ws");
    ws.ox("init sub").assert_ok().assert_says("`ox run` in that folder");
    ws.ox("init").assert_ok().assert_says("`ox run` builds it");
}

#[test]
fn a_target_or_a_flag_without_a_command_points_to_run() {
    let ws = pipeline();
    ws.ox("counts/oslo").assert_code(2).assert_says("`ox run counts/oslo`");
    ws.ox("-j4 report").assert_code(2).assert_says("'ox run -j4 report'");
    ws.ox("--frobnicate").assert_code(2).assert_silent_on("ox run");
    ws.ox("-f other.toml status").assert_code(2).assert_says("'ox status -f other.toml'");
    ws.ox("lock verfy").assert_code(2).assert_says("'verify'").assert_silent_on("ox run");
}

#[test]
fn commands_that_take_nothing_from_a_remote_do_not_offer_one() {
    let ws = built_pipeline();
    for command in ["commit", "lock generate", "lock verify", "invalidate --all"] {
        ws.ox(&format!("{command} --help")).assert_ok().assert_silent_on("remote");
        ws.ox(&format!("{command} --cache-remote=")).assert_ok();
    }
}

#[test]
fn a_plain_run_that_finds_only_a_task_says_how_to_run_it() {
    Workspace::new("[rule.greet]\nshell = 'echo hello'").ox("run").assert_ran_nothing().assert_says("`ox run greet`");
}

#[test]
fn any_other_error_exits_with_one_and_goes_to_stderr() {
    let ws = Workspace::new("rule = 7");
    for args in ["run", "run --json", "plan", "plan --json", "dag", "explain x", "query deps(x)", "invalidate --rule x"]
    {
        let outcome = ws.ox(args).assert_code(1);
        assert!(outcome.stderr.starts_with("error:") && outcome.stdout.is_empty(), "ox {args}\n{outcome}");
    }
}

#[test]
fn a_jobs_own_exit_code_does_not_become_that_of_ox() {
    for command in ["exit 2", "exit 130", "kill -KILL $$"] {
        Workspace::new(&format!("[rule.job]\noutput = 'out'\nshell = '{command}'"))
            .ox("run")
            .assert_fails(["1 failed"]);
    }
}

#[test]
fn commands_that_are_not_offered_say_so_and_exit_with_two() {
    let ws = pipeline();
    let commands = [
        "snapshot create first -m text",
        "gate list",
        "top",
        "dashboard --port 0",
        "subscribe --replay",
        "serve --mcp",
        "translate Snakefile",
        "export snakemake",
        "guide",
        "logo",
        "run --executor ray",
    ];
    for command in commands {
        ws.ox(command).assert_code(2).assert_says("not offered");
    }
    assert!(!ws.exists("notes"));
}

#[test]
fn colour_is_off_in_a_pipe_unless_asked_for() {
    let ws = pipeline();
    ws.ox("run absent").assert_silent_on("\x1b[");
    ws.ox("run absent --color never").assert_silent_on("\x1b[");
    ws.ox_with("--color always run absent", |ox| ox.env("NO_COLOR", "1")).assert_says("\x1b[");
    ws.ox("--color=always --help").assert_ok().assert_says("\x1b[");
    ws.ox("run --json --color always").assert_ok().assert_silent_on("\x1b[");
}

#[test]
fn a_reader_that_stops_early_causes_no_crash() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let ws = pipeline();
    for args in ["--help", "plan", "dag", "schema", "completions bash", "run"] {
        assert_eq!(ws.ox_with(args, |ox| ox.stdout(writer.try_clone().unwrap())).stderr, "", "ox {args}");
    }
}

#[test]
fn completions_work_in_bash() {
    let ws = Workspace::empty_in(&std::env::temp_dir(), "ws");
    ws.write("ox.bash", ws.ox("completions bash").assert_ok().stdout);
    let offered = ws.sh(
        r#"set +eu; . ./ox.bash; COMP_WORDS=(ox run --keep) COMP_CWORD=2; _ox ox --keep run; echo "${COMPREPLY[@]}""#,
    );
    assert_eq!(offered, "--keep-going\n");
}

#[test]
fn completions_exist_for_other_shells() {
    for shell in ["zsh", "fish"] {
        pipeline().ox(&format!("completions {shell}")).assert_ok().assert_says("keep-going");
    }
}

#[test]
fn the_schema_describes_the_tables_and_every_rule_key() {
    let schema = Workspace::empty_in(&std::env::temp_dir(), "ws").ox("schema").assert_ok().json();
    assert!(schema["$schema"].as_str().unwrap().contains("json-schema.org"));
    for key in "ox_version include config rule defaults cache module profile environment".split(' ') {
        assert!(schema["properties"].get(key).is_some(), "no {key}");
    }

    let mut rule = &schema["properties"]["rule"]["additionalProperties"];
    if let Some(reference) = rule["$ref"].as_str() {
        rule = schema.pointer(reference.trim_start_matches('#')).unwrap();
    }
    let keys = "input output shell run script lang params param_files wildcard_constraints expand when priority tags \
                resources environment error_strategy retries timeout log benchmark shell_executable executor \
                reproducibility description source_line strict depfile tools envs cache needs cwd pass_through_envs";
    for key in keys.split(' ') {
        assert!(rule["properties"].get(key).is_some(), "no {key}");
    }
}
