//! `[profile.NAME]` and the user's own file.

use super::{one_rule, out_after};
use crate::support::Workspace;

fn with_profile(keys: &str) -> Workspace {
    one_rule(&format!(
        "shell = 'echo chatter; echo {{config.mode}} > out'\n[config]\nmode = 'file'\n[profile.release]\n{keys}"
    ))
}

#[test]
fn a_profile_sets_config_only_when_chosen_and_loses_to_the_flag() {
    let ws = with_profile("set = { mode = 'profile' }");
    assert_eq!(out_after(&ws, "run"), "file\n");
    assert_eq!(out_after(&ws, "run --profile release"), "profile\n");
    assert_eq!(out_after(&ws, "run --profile release --set mode=flag"), "flag\n");
}

#[test]
fn a_profile_can_change_the_default_targets() {
    let ws = Workspace::new(
        r#"
        config.names = ["a", "b", "c"]
        profile.quick.set = { names = "b,c" }
        rule.each = { output = "{name}.txt", shell = "touch {output}" }
        "#,
    );
    ws.ox("run --profile quick").assert_ran(["each-b", "each-c"]);
}

#[test]
fn a_profile_can_switch_the_cache_off() {
    let ws = with_profile("no_cache = true");
    ws.ox("run").assert_ran(["job"]);
    ws.ox("run --profile release").assert_ran(["job"]);
}

#[test]
fn verbose_in_a_profile_is_a_boolean_or_a_level() {
    for (verbose, shows_output) in [("true", false), ("2", true)] {
        let run = with_profile(&format!("verbose = {verbose}")).ox("run --profile release").assert_ran(["job"]);
        assert_eq!(run.events("job_output").any(|event| event["line"] == "chatter"), shows_output, "{run}");
    }
}

#[test]
fn a_profile_can_keep_going_and_limit_the_jobs() {
    let ws = Workspace::new(
        r#"
        profile.ci = { jobs = 1, keep_going = true }
        rule.bad = { output = "bad", priority = 1, shell = "false" }
        rule.good = { output = "good", shell = "touch good" }
        "#,
    );
    let run = ws.ox("run --profile ci bad good").assert_code(1);
    assert!(super::position(&run, "job_failed", "bad") < super::position(&run, "job_started", "good"), "{run}");
    assert!(ws.exists("good"));
}

#[test]
fn one_job_at_a_time_on_the_command_line_beats_the_profile() {
    let ws = Workspace::new(
        r#"
        config.ns = [1, 2, 3, 4, 5, 6]
        profile.wide.jobs = 6
        rule.each = { output = "{n}.txt", shell = "touch {output}" }
        "#,
    );
    let run = ws.ox("run --profile wide -j 1").assert_ok();
    assert_eq!(super::scheduling::most_at_once(&run), 1, "{run}");
}

#[test]
fn the_remaining_profile_keys_are_accepted() {
    let ws = with_profile(
        "executor = 'local'\ncache_validation = 'hash'\nopen_dashboard = false\n\
         partition = 'p'\naccount = 'a'\nqos = 'q'",
    );
    let run = ws.ox("run --profile release").assert_ran(["job"]).assert_says("`qos` has no effect on a local run");
    assert_eq!(run.stderr.matches("warning").count(), 3, "{run}");
}

#[test]
fn a_mistyped_profile_gets_the_nearest_name() {
    with_profile("jobs = 1").ox("run --profile relaese").assert_fails(["relaese", "release"]);
}

#[test]
fn the_users_file_is_found_under_xdg_config_home_or_else_the_home_folder() {
    for (folder, by_home) in [("xdg-config", false), ("home/.config", true)] {
        let ws = one_rule("shell = 'echo 1 > out'");
        ws.write(ws.outside(folder).join("oxymake/config.toml"), "cache_validation = 'mtime'\nopen_dashboard = false");
        let run = || {
            ws.ox_with("run", |ox| match by_home {
                true => ox.env_remove("XDG_CONFIG_HOME").env("HOME", ws.outside("home")),
                false => ox,
            })
        };
        run().assert_ran(["job"]);
        // Only validation by time overlooks an edited command.
        ws.replace("Oxymakefile.toml", "echo 1", "echo 2");
        run().assert_ran_nothing();
    }
}

#[test]
fn a_broken_users_file_is_named() {
    let ws = one_rule("shell = 'touch out'");
    ws.write(ws.outside("xdg-config/oxymake/config.toml"), "cache_validation = ");
    ws.ox("run").assert_says("oxymake/config.toml");
}

#[test]
fn a_mistyped_key_in_the_users_file_is_pointed_out() {
    let ws = one_rule("shell = 'touch out'");
    ws.write(ws.outside("xdg-config/oxymake/config.toml"), "cache-validation = 'hash'");
    ws.ox("run").assert_ran(["job"]).assert_says("unknown key `cache-validation`").assert_says("`cache_validation`");
}
