//! A plugin reaches its job and what `allow` grants, and nothing else.

use super::Project;
use std::io::ErrorKind;
use std::net::TcpListener;

const SECRET: &str = "hunter2";

/// The probe, granted `echo`, `cat` and the folder `notes`, with a secret beside that folder and one outside.
fn probing(action: &str, target: &str) -> Project {
    let project = Project::probing(r#"allow = { run = ["echo", "cat"], read = ["notes"] }"#, "");
    let target = target.replace("OUTSIDE/", project.outside("").to_str().unwrap());
    project.edit("with = {  }", &format!(r#"with = {{ do = "{action}", target = "{target}" }}"#));
    for path in ["secret", "notes-private/secret", "../secret"] {
        project.write(path, SECRET);
    }
    project.write("notes/open", "open");
    project.sh(
        "ln -s ../secret notes/link; ln -s ../.. notes/up; ln -s \"$PWD/../secret\" notes/far; ln -s open notes/near",
    );
    project
}

const BEYOND: [&str; 8] = [
    "secret",
    "notes-private/secret",
    "../secret",
    "OUTSIDE/secret",
    "notes/../secret",
    "notes/link",
    "notes/far",
    "notes/up/secret",
];

#[test]
fn a_plugin_reads_its_inputs_and_its_granted_folders() {
    for (target, content) in [("in.txt", "input"), ("notes/open", "open"), ("notes/near", "open")] {
        let project = probing("read", target);
        project.ox("run").assert_ok();
        assert_eq!(project.read("out.txt"), content);
    }
}

#[test]
fn an_input_that_is_a_symlink_to_elsewhere_can_be_read() {
    let project = probing("read", "in.txt");
    project.sh("echo -n linked > ../data; ln -sf ../data in.txt");
    project.ox("run").assert_ok();
    assert_eq!(project.read("out.txt"), "linked");
}

#[test]
fn reading_beyond_the_grant_fails_also_through_dots_and_symlinks() {
    for target in BEYOND {
        probing("read", target)
            .assert_probe_fails([target.rsplit('/').next().unwrap(), "allow"])
            .assert_silent_on(SECRET);
    }
}

#[test]
fn a_plugin_cannot_learn_what_exists_beyond_the_grant() {
    for (action, target) in [("list", "."), ("list", "notes/up"), ("list", "notes/.."), ("read", "absent")] {
        probing(action, target).assert_probe_fails(["allow"]);
    }
}

#[test]
fn a_grant_that_cannot_be_checked_is_refused() {
    let project = probing("read", &format!("notes/{}", "x".repeat(300)));
    project.assert_probe_fails(["cannot tell whether", "File name too long"]);
}

#[test]
fn a_link_that_changes_after_the_check_does_not_lead_beyond_the_grant() {
    let project = probing("stdin-after", "notes/near");
    project.edit(r#""cat""#, r#""cat", "meanwhile""#);
    project.stand_in("meanwhile", "ln -sf ../secret notes/near");
    project.ox("run").assert_fails(["notes/near"]).assert_silent_on(SECRET);
    assert!(!project.exists("out.txt"));
}

#[test]
fn a_link_that_keeps_changing_never_leads_beyond_the_grant() {
    let project = probing("read-often", "notes/flip");
    let flip = |text: &str| {
        std::os::unix::fs::symlink(text, project.path("notes/next")).unwrap();
        std::fs::rename(project.path("notes/next"), project.path("notes/flip")).unwrap();
    };
    flip("open");
    std::thread::scope(|threads| {
        let runs = threads
            .spawn(|| (0..10).for_each(|_| drop(project.ox("run -v out.txt --forcerun try").assert_silent_on(SECRET))));
        while !runs.is_finished() {
            ["../secret", "open"].into_iter().for_each(flip);
        }
    });
}

#[test]
fn a_listing_does_not_tell_what_lies_behind_a_link_out_of_the_grant() {
    let project = probing("list-folders", "notes");
    project.sh("mkdir notes/sub; ln -s sub notes/within");
    project.ox("run").assert_ok();
    assert_eq!(project.read("out.txt"), "subwithin");
}

#[test]
fn a_fingerprint_has_the_same_bounds() {
    let early = probing("read", "secret");
    early.edit("with = {", "with = { early = true,");
    for project in [early, probing("key-file", "secret")] {
        project.ox("run out.txt").assert_fails(["stranger", "secret", "allow"]).assert_silent_on(SECRET);
    }
}

#[test]
fn a_command_is_fed_only_what_the_plugin_may_read() {
    let project = probing("stdin", "in.txt");
    project.ox("run").assert_ok();
    assert_eq!(project.read("out.txt"), "input");

    for target in BEYOND {
        probing("stdin", target).assert_probe_fails([]).assert_silent_on(SECRET);
    }
}

#[test]
fn a_commands_output_goes_only_to_an_output_of_the_job() {
    for target in ["in.txt", "notes/open", "../secret", "out.txt/../secret", "OUTSIDE/secret"] {
        let project = probing("stdout", target);
        project.assert_probe_fails([target.rsplit('/').next().unwrap()]);
        let contents = ["in.txt", "notes/open", "secret", "../secret"].map(|path| project.read(path));
        assert_eq!(contents, ["input", "open", SECRET, SECRET]);
    }
}

#[test]
fn a_scratch_files_name_is_not_a_path() {
    for target in ["../../../secret", "OUTSIDE/secret"] {
        let project = probing("scratch", target);
        project.assert_probe_fails(["secret"]);
        assert_eq!([project.read("secret"), project.read("../secret")], [SECRET; 2]);
    }
}

#[test]
fn only_a_hermetic_job_writes_files_itself() {
    probing("write", "out.txt").assert_probe_fails(["hermetic"]);
}

#[test]
fn an_ungranted_program_does_not_start_however_it_is_asked_for() {
    for action in ["spawn", "set-up", "stop-with", "worker", "run", "find"] {
        let project = probing(action, "forbidden");
        project.stand_in("forbidden", "");
        project.assert_probe_fails(["allow", "run", "\"forbidden\""]);
        assert_eq!(project.take_calls("forbidden"), [""; 0], "{action}");
    }
}

#[test]
fn a_grant_is_for_the_program_on_path_and_not_for_any_file_of_that_name() {
    let project = probing("spawn", "notes/echo");
    project.sh(r#"printf '#!/bin/sh\ntouch marker\n' > notes/echo; chmod +x notes/echo"#);
    project.assert_probe_fails(["notes/echo"]);
    assert!(!project.exists("marker"));
}

#[test]
fn the_line_that_the_hint_asks_for_lets_the_plugin_through() {
    for grant in [r#""greet""#, r#""*""#] {
        let project = probing("run", "greet world");
        project.stand_in("greet", r#"echo -n "hello $1""#);
        project.assert_probe_fails(["\"greet\""]);

        project.edit(r#""cat""#, grant);
        project.ox("run").assert_ran(["try"]);
        assert_eq!(project.read("out.txt"), "hello world");
    }
}

#[test]
fn an_ungranted_variable_is_neither_read_nor_set() {
    for (action, name) in [("variable", "TOKEN"), ("set-variable", "TOKEN"), ("set-variable", "PATH")] {
        let mut project = probing(action, name);
        project.set("TOKEN", SECRET);
        project.assert_probe_fails(["allow", "env", name]).assert_silent_on(SECRET);
    }
}

#[test]
fn the_standard_library_finds_no_files_and_no_variables() {
    for (action, target) in [
        ("std-read", "in.txt"),
        ("std-read", "OUTSIDE/secret"),
        ("std-write", "secret"),
        ("std-write", "OUTSIDE/secret"),
        ("std-variable", "TOKEN"),
    ] {
        let mut project = probing(action, target);
        project.set("TOKEN", SECRET);
        project.assert_probe_fails([]).assert_silent_on(SECRET);
        assert_eq!([project.read("secret"), project.read("../secret")], [SECRET; 2]);
    }
}

#[test]
fn a_plugin_has_no_sockets() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    probing("connect", &server.local_addr().unwrap().to_string()).assert_probe_fails([]);
    assert_eq!(server.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}
