//! The `container` executor on real Podman with runc. Each test has its own images, and no network.

use super::Project;
use crate::support::{Workspace, have};
use rustix::process::Signal;
use std::os::unix::fs::MetadataExt;

const CONTAINERS_CONF: &str = r#"
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
netns = "none"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
lock_type = "file"
tmp_dir = "HERE/tmp"
[network]
network_config_dir = "HERE/networks"
"#;

const STORAGE_CONF: &str = "[storage]\ndriver = \"vfs\"\ngraphroot = \"HERE/images\"\nrunroot = \"HERE/run\"\n";

/// A pull fails before it connects to anything.
const REGISTRIES_CONF: &str = "[[registry]]\nlocation = \"localhost\"\nblocked = true\n";

const IMAGE: &str = "localhost/box:1";

/// Removes the containers that a failed test leaves.
struct Podman(Project);

impl Podman {
    /// A workflow whose rules run in a busybox image, which has no bash.
    fn new(rules: &str) -> Option<Self> {
        Self::in_folder("ws", rules)
    }

    fn in_folder(name: &str, rules: &str) -> Option<Self> {
        if !["podman", "runc", "busybox"].into_iter().all(have) {
            return None;
        }
        let mut project = Project::from(Workspace::empty_in(&std::env::temp_dir(), name));
        project.write("Oxymakefile.toml", format!("[environment]\ndocker = \"{IMAGE}\"\n{rules}"));
        for (variable, text) in [
            ("CONTAINERS_CONF", CONTAINERS_CONF),
            ("CONTAINERS_STORAGE_CONF", STORAGE_CONF),
            ("CONTAINERS_REGISTRIES_CONF", REGISTRIES_CONF),
        ] {
            project.write(project.outside(variable), text.replace("HERE", project.outside("p").to_str().unwrap()));
            project.set(variable, project.outside(variable));
        }
        project.set("OX_CONTAINER_ENGINE", "podman");
        project.sh("mkdir -p ../image/{bin,tmp}; cd ../image/bin; cp $(command -v busybox) .
                    for name in sh cat cp env id ls mkdir tail touch; do ln -s busybox $name; done");
        let podman = Self(project);
        podman.tag("first");
        Some(podman)
    }

    /// Moves the tag to a new image, whose `/edition` holds this text and whose own user is not the caller.
    fn tag(&self, edition: &str) {
        self.sh(&format!("echo {edition} > ../image/edition; tar -C ../image -cf ../image.tar ."));
        self.tool("podman", &["import", "--quiet", "--change", "USER=4321", "../image.tar", IMAGE]);
    }

    fn containers(&self) -> String {
        self.tool("podman", &["ps", "--all", "--quiet"])
    }
}

impl std::ops::Deref for Podman {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.0
    }
}

impl Drop for Podman {
    fn drop(&mut self) {
        let _ = self.tool_command("podman").args(["rm", "--all", "--force", "--time", "0"]).output();
    }
}

const EDITION: &str = "[rule.edition]\noutput = \"out.txt\"\nshell = \"cat /edition > {output}\"\n";

#[test]
fn a_moved_tag_reruns_the_job() {
    let Some(podman) = Podman::new(EDITION) else { return };
    podman.ox("run").assert_ran(["edition"]);
    podman.ox("run").assert_ran_nothing();

    podman.tag("second");
    podman.ox("run").assert_ran(["edition"]).assert_says("image");
    assert_eq!(podman.read("out.txt"), "second\n");
    assert_eq!(podman.containers(), "");
}

#[test]
fn a_tag_that_moves_during_a_run_does_not_change_the_image() {
    let rules = r#"
        [rule.late]
        input = "moved"
        output = "late.txt"
        shell = "cat /edition > {output}"

        [rule.move]
        environment = {}
        input = "out.txt"
        output = "moved"
        shell = "echo second > ../image/edition; tar -C ../image -c . | podman import - localhost/box:1 > moved"
    "#;
    let Some(podman) = Podman::new(&format!("{EDITION}{rules}")) else { return };
    podman.ox("run late.txt").assert_ran(["edition", "move", "late"]);
    assert_eq!(podman.read("late.txt"), "first\n");
}

#[test]
fn outputs_belong_to_the_caller_in_a_workspace_with_an_awkward_name() {
    let rules = r#"
        [rule.tree]
        cwd = "sub"
        strict = true
        input = "in.txt"
        output = "tree"
        shell = "mkdir -p {output}/deep; cp {input} {output}/deep/copy; id -u > {output}/user"
    "#;
    let Some(podman) = Podman::in_folder("a,b: \"c\" d=é", rules) else { return };
    podman.sh("mkdir sub; echo text > in.txt");
    podman.ox("run").assert_ran(["tree"]);

    let owner = |path| podman.path(path).metadata().map(|file| (file.uid(), file.gid())).unwrap();
    assert_eq!(["tree", "tree/deep", "tree/deep/copy"].map(owner), [owner("in.txt"); 3]);
    assert_eq!(podman.read("tree/user"), podman.sh("id -u"));
}

#[test]
fn symlinked_inputs_resolve_and_are_read_only() {
    let rules = r#"
        [rule.join]
        input = ["linked.txt", "folder/b.txt", "made.txt"]
        output = "out.txt"
        shell = "cat {input} > {output}; ! (echo spoilt > linked.txt) && ! ls ../private"

        [rule.make]
        output = "made.txt"
        shell = "echo c > {output}"
    "#;
    let Some(mut podman) = Podman::new(rules) else { return };
    podman.sh("mkdir -p ../data/inner ../private; echo a > ../data/a.txt; echo b > ../data/inner/b.txt
               ln -s ../data/a.txt linked.txt; ln -s \"$PWD/../data/inner\" folder");
    let cache = podman.outside("cache");
    podman.0.set("OX_CACHE_DIR", cache);

    podman.ox("run --checkout-mode symlink").assert_ran(["make", "join"]);
    assert!(podman.path("made.txt").is_symlink());
    assert_eq!([podman.read("out.txt"), podman.read("linked.txt")], ["a\nb\nc\n", "a\n"]);
}

#[test]
fn links_inside_a_linked_input_folder_resolve_too() {
    let rules = "[rule.join]\ninput = \"data\"\noutput = \"out.txt\"\nshell = \"cat data/* > {output}\"";
    let Some(podman) = Podman::new(rules) else { return };
    podman.sh(
        "mkdir ../set ../store; echo a > ../set/a; echo b > ../store/b; ln -s ../store/b ../set/b; ln -s ../set data",
    );
    podman.ox("run").assert_ran(["join"]);
    assert_eq!(podman.read("out.txt"), "a\nb\n");
}

#[test]
fn links_into_a_linked_folder_and_back_into_the_workspace_resolve_and_leave_it_writable() {
    let rules = "[rule.join]\ninput = ['data', 'inner', 'own']\noutput = 'sub/out'\n\
                 shell = 'cat data/deep/a inner own/b > sub/out'";
    let Some(podman) = Podman::new(rules) else { return };
    podman.sh("mkdir -p ../set/deep kept; echo a > ../set/deep/a; echo b > kept/b
               ln -s ../set data; ln -s ../set/deep/a inner; ln -s \"$PWD/kept\" own");
    podman.ox("run").assert_ran(["join"]);
    assert_eq!(podman.read("sub/out"), "a\na\nb\n");
}

#[test]
fn only_declared_variables_go_in_and_no_home_folder() {
    let rules = r#"
        [rule.show]
        envs = ["DECLARED", "UNSET"]
        output = "{name}.txt"
        shell = "env > {output}; ! ls \"$DECLARED\""
    "#;
    let Some(mut podman) = Podman::new(rules) else { return };
    let home = podman.outside("home folder");
    podman.write(home.join("secret"), "");
    for name in ["HOME", "DECLARED", "UNDECLARED", "ftp_proxy"] {
        podman.0.set(name, &home);
    }
    podman.ox("run out.txt").assert_ran(["show-out"]);

    let seen = podman.read("out.txt");
    let holding_it: Vec<_> = seen.lines().filter(|line| line.contains("home folder")).collect();
    assert_eq!(holding_it, [format!("DECLARED={}", home.display())]);
    assert!(seen.contains("OX_WC_name=out\n") && !seen.contains("UNSET"), "{seen}");
}

#[test]
fn scripts_and_very_long_commands_run_in_the_container_too() {
    let rules = format!(
        "[rule.long]\noutput = \"long.txt\"\nshell = \"cat /edition > long.txt # {}\"\n\
         [rule.script]\ninput = \"long.txt\"\noutput = \"out.txt\"\nscript = \"job.sh\"\n",
        "x".repeat(200_000)
    );
    let Some(podman) = Podman::new(&rules) else { return };
    podman.write("job.sh", "cat /edition $(cat \"$OX_INPUTS\") > out.txt\n");
    podman.ox("run out.txt").assert_ran(["long", "script"]);
    assert_eq!(podman.read("out.txt"), "first\nfirst\n");
}

#[test]
fn a_failing_job_shows_its_status_and_its_words() {
    let rules = "[rule.bad]\noutput = \"out\"\nshell = \"echo broke at $((6 * 7)) >&2; exit 37\"";
    let Some(podman) = Podman::new(rules) else { return };
    podman.ox("run").assert_fails(["broke at 42", "37"]);
    assert_eq!(podman.containers(), "");
}

const ENDLESS: &str =
    "[rule.endless]\noutput = \"out\"\nshell = \"trap '' INT TERM; touch started; tail -f /edition\"\n";

#[test]
fn an_interrupt_leaves_no_container() {
    let Some(podman) = Podman::new(ENDLESS) else { return };
    let run = podman.start("run");
    podman.wait_for("started");
    assert_ne!(podman.containers(), "");
    run.signal(Signal::INT);
    run.wait().assert_code(130);
    assert_eq!(podman.containers(), "");
}

#[test]
fn a_timeout_leaves_no_container() {
    let Some(podman) = Podman::new(&format!("{ENDLESS}timeout = \"5s\"")) else { return };
    podman.ox("run").assert_fails(["endless"]);
    assert_eq!(podman.containers(), "");
}

#[test]
fn killing_ox_leaves_no_container() {
    let Some(podman) = Podman::new(ENDLESS) else { return };
    let run = podman.start("run");
    podman.wait_for("started");
    run.signal(Signal::KILL);
    run.wait();
    podman.wait_until("the container to go", || podman.containers().is_empty());
}

#[test]
fn with_nothing_to_do_the_engine_is_asked_once_per_image() {
    let rules = r#"
        [rule.all]
        input = ["out.txt", "a.n", "b.n", "inline.txt", "other.txt"]

        [rule.many]
        output = "{name}.n"
        shell = "touch {output}"

        [rule.inline]
        output = "inline.txt"
        lang = "sh"
        run = "touch inline.txt"

        [rule.other]
        environment = { docker = "localhost/other:1" }
        output = "other.txt"
        shell = "touch {output}"
    "#;
    let Some(podman) = Podman::new(&format!("{EDITION}{rules}")) else { return };
    podman.tool("podman", &["tag", IMAGE, "localhost/other:1"]);
    podman.ox("run").assert_ok();

    podman.watch("podman");
    podman.ox("run").assert_ran_nothing();
    let calls = podman.take_calls("podman");
    assert_eq!(calls.len(), 2, "{calls:?}");
}

#[test]
fn a_missing_image_is_named_with_the_remedy() {
    let Some(podman) = Podman::new(EDITION) else { return };
    podman.edit(IMAGE, "localhost/absent:1");
    podman.ox("run").assert_fails(["container", "podman pull localhost/absent:1"]);
    assert!(!podman.exists("out.txt"));

    podman.tool("podman", &["tag", IMAGE, "localhost/absent:1"]);
    podman.ox("run").assert_ran(["edition"]);
}

#[test]
fn an_entrypoint_is_kept_only_if_it_runs_its_arguments_or_the_rule_says_so() {
    let rule = "[rule.job]\noutput = 'out'\nshell = 'echo ${ENTERED-no} > out'\nenvironment = { docker = 'localhost/entry:1' }";
    let Some(podman) = Podman::new(rule) else { return };
    let import = |entrypoint: &str| {
        podman.tool(
            "podman",
            &[
                "import",
                "--quiet",
                "--change",
                &format!("ENTRYPOINT {entrypoint}"),
                "../image.tar",
                "localhost/entry:1",
            ],
        )
    };
    for (entrypoint, entered) in [
        (r#"["/bin/cat"]"#, "no\n"),
        (r#"["/bin/sh", "-c", "echo ready"]"#, "no\n"),
        (r#"["/bin/sh", "-c", "ENTERED=yes \"$@\"; true", "sh"]"#, "no\n"),
        (r#"["/bin/sh", "-c", "cd /bin; ENTERED=yes exec \"$@\"", "sh"]"#, "yes\n"),
        (r#"["/bin/env", "ENTERED=yes"]"#, "yes\n"),
    ] {
        import(entrypoint);
        podman.ox("run").assert_ran(["job"]);
        assert_eq!(podman.read("out"), entered, "{entrypoint}");
    }
    podman.edit("entry:1' }", "entry:1', entrypoint = false }");
    podman.ox("run").assert_ran(["job"]);
    assert_eq!((podman.read("out"), podman.containers()), ("no\n".into(), String::new()));
}

#[test]
fn the_engine_keeps_its_variables_and_gets_the_rules_flags_and_the_callers_groups() {
    let rule = "[rule.job]\noutput = 'out'\npass_through_envs = []\nshell = 'echo $ADDED $(id -G) > out'\n\
                environment = { docker = 'localhost/box:1', flags = ['--env', 'ADDED=1'] }";
    let Some(podman) = Podman::new(rule).filter(|_| have("setpriv")) else { return };
    let ox = crate::support::binary();
    podman.tool("setpriv", &["--groups", "4242", ox.to_str().unwrap(), "run"]);
    assert_eq!(podman.read("out"), "1 0 4242\n");
    podman.edit("ADDED=1", "ADDED=2");
    podman.ox("run").assert_ran(["job"]);
}

#[test]
fn the_images_path_holds_for_a_packages_script_and_where_path_is_declared() {
    let Some(podman) = Podman::new("[rule.job]\noutput = 'out'\nenvs = ['PATH']\nshell = 'echo $PATH > out'") else {
        return;
    };
    podman.tool("podman", &["import", "--quiet", "--change", "ENV PATH=/own:/bin", "../image.tar", IMAGE]);
    podman.edit("[environment]", "tasks_from = 'package.json'\n[environment]");
    podman.write("package.json", r#"{"version": "1.2.3", "scripts": {"t": "echo $npm_package_version $PATH > said"}}"#);
    podman.ox("run out t").assert_ran(["job", "t"]);
    assert_eq!(podman.read("out"), "/own:/bin\n");
    assert_eq!(podman.read("said"), format!("1.2.3 {}:/own:/bin\n", podman.path("node_modules/.bin").display()));
}

#[test]
fn a_file_of_variables_among_the_flags_counts_by_its_content() {
    for flags in ["'--env-file', 'words'", "'--env-file=words'"] {
        let rules = format!("flags = [{flags}]\n[rule.say]\noutput = 'out.txt'\nshell = 'echo $WORD > {{output}}'");
        let Some(podman) = Podman::new(&rules) else { return };
        for word in ["one", "another"] {
            podman.write("words", format!("WORD={word}\n"));
            podman.ox("run").assert_ran(["say"]);
            assert_eq!(podman.read("out.txt"), format!("{word}\n"));
        }
    }
}
