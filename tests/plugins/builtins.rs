//! The built-in plugins have no secret: built from source, they work as anyone's would.

use super::project::succeed;
use super::{Project, build};
use crate::support::{have, repository};
use std::os::unix::fs::MetadataExt;

pub const EVERYTHING: &str = r#"allow = { run = ["*"], env = ["*"], read = ["/"] }"#;

/// The rule `make`, ending in `lines`, and the named built-in as the plugin `mine`.
fn rebuilt(name: &str, lines: &str) -> Project {
    let project = Project::new(&format!("[rule.make]\ninput = \"in.txt\"\noutput = \"out.txt\"\n{lines}"));
    project.write("in.txt", "text\n");
    project.with_plugin("mine", &build::builtins().join(format!("{name}.wasm")), EVERYTHING)
}

const COPY: &str = r#"shell = "cp {input} {output}""#;

#[test]
fn the_committed_plugins_are_built_from_the_present_sources() {
    succeed(std::process::Command::new(repository("scripts/build-plugins")).arg("--check"));
}

#[test]
fn each_describes_itself_as_the_embedded_one_does() {
    let project = Project::new("");
    for file in std::fs::read_dir(build::builtins()).unwrap().map(|entry| entry.unwrap().path()) {
        let fresh = project.ox_with("plugin inspect --json", |ox| ox.arg(&file)).assert_ok().json();
        let embedded = project.ox(&format!("plugin inspect --json {}", fresh["name"].as_str().unwrap())).json();
        for key in ["kind", "summary", "interface", "asks", "abilities"] {
            assert_eq!(fresh[key], embedded[key], "{}", file.display());
        }
    }
}

#[test]
fn the_shell_executor_runs_a_rule_but_only_with_a_grant() {
    let project = rebuilt("shell", &format!("executor = \"mine\"\n{COPY}"));
    project.ox("run").assert_ran(["make"]);
    assert_eq!(project.read("out.txt"), "text\n");

    project.edit(EVERYTHING, "");
    project.edit("cp {input}", "true; cp {input}");
    project.ox("run").assert_fails(["mine", "/bin/bash", "allow"]);
}

#[test]
fn the_python_executor_runs_a_rule() {
    if !have("python3") {
        return;
    }
    let project = rebuilt("python", "executor = \"mine\"\nrun = \"print(input[0], file=open(output[0], 'w'))\"");
    project.ox("run").assert_ran(["make"]);
    assert_eq!(project.read("out.txt"), "in.txt\n");
}

#[test]
fn the_environments_wrap_a_rule() {
    for (name, program, value, call) in [
        ("container", "docker", "tool:1", "run --rm"),
        ("uv", "uv", "pyproject.toml", "sync"),
        ("conda", "conda", "env.yml", "shell.posix activate"),
        ("nix", "nix", "shell.nix", "print-dev-env"),
    ] {
        let project = rebuilt(name, &format!("environment = {{ mine = \"{value}\" }}\n{COPY}"));
        project.write(value, "");
        // The grant of `.` does not reach the folders above, where uv's files are otherwise looked for.
        project.sh("touch uv.lock uv.toml .python-version");
        project.stand_in(
            program,
            r#"[[ $0 != *docker ]] || printf '%064d\n' 0; [[ $* != *"cp in.txt"* ]] || exec "${@: -3}""#,
        );
        project.ox("run").assert_ran(["make"]);
        assert_eq!(project.read("out.txt"), "text\n");
        assert!(project.take_calls(program).last().unwrap().contains(call), "{name}");
    }
}

#[test]
fn the_validators_notice_an_edit() {
    for name in ["hash", "mtime-hash", "mtime"] {
        let project = rebuilt(name, COPY);
        project.ox("run --cache-validation mine").assert_ran(["make"]);
        project.ox("run --cache-validation mine").assert_ran_nothing();
        project.sh("echo edit >> in.txt; touch -d tomorrow in.txt");
        project.ox("run --cache-validation mine").assert_ran(["make"]);
    }
}

#[test]
fn the_checkout_modes_restore_a_file_each_in_its_way() {
    for name in ["copy", "reflink", "hardlink", "symlink"] {
        let project = rebuilt(name, COPY);
        project.ox("run").assert_ran(["make"]);
        project.remove("out.txt");
        project.ox("run --checkout-mode mine").assert_ran_nothing().assert_restored(["make"]);

        let placed = project.path("out.txt").symlink_metadata().unwrap();
        assert_eq!((placed.is_symlink(), placed.nlink() > 1), (name == "symlink", name == "hardlink"));
        assert_eq!(project.read("out.txt"), "text\n");
    }
}
