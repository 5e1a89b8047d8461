//! The `conda` executor with the real conda and micromamba, on a channel that the test makes.

use super::Project;
use crate::support::{have, installed};

/// Two versions of a package with a program, and a script that notes each activation.
pub const MAKE_CHANNEL: &str = r##"
import hashlib, io, json, os, tarfile
os.makedirs("../channel/noarch")
os.makedirs("../channel/linux-64")
open("../channel/linux-64/repodata.json", "w").write("{}")
packages = {}
for version in "1", "2":
    index = dict(name="tool", version=version, build="0", build_number=0, depends=[], subdir="noarch", noarch="generic")
    files = {"bin/tool": f"#!/bin/sh\necho {version}\n",
             "etc/conda/activate.d/tool.sh": f"echo >> {os.path.abspath('../activations')}\nexport TOOL=\"it's on\"\n"}
    paths = [dict(_path=path, path_type="hardlink", size_in_bytes=len(text), sha256=hashlib.sha256(text.encode()).hexdigest())
             for path, text in files.items()]
    files |= {"info/index.json": json.dumps(index), "info/files": "\n".join(files),
              "info/paths.json": json.dumps(dict(paths=paths, paths_version=1))}
    name = f"tool-{version}-0.tar.bz2"
    with tarfile.open(f"../channel/noarch/{name}", "w:bz2") as archive:
        for path, text in files.items():
            member = tarfile.TarInfo(path)
            member.size, member.mode = len(text), 0o755
            archive.addfile(member, io.BytesIO(text.encode()))
    data = open(f"../channel/noarch/{name}", "rb").read()
    packages[name] = index | dict(size=len(data), md5=hashlib.md5(data).hexdigest(), sha256=hashlib.sha256(data).hexdigest())
json.dump(dict(info=dict(subdir="noarch"), packages=packages), open("../channel/noarch/repodata.json", "w"))
"##;

const RULES: &str = r#"
    rule.all.input = ["a.txt", "b.txt", "sub/out"]
    rule.show = { output = "{name}.txt", shell = 'echo $(tool) "$TOOL" > {output}' }
    rule.inside = { cwd = "sub", output = "sub/out", shell = 'echo $(tool) "$TOOL" > {output}' }
"#;
const JOBS: [&str; 3] = ["show-a", "show-b", "inside"];

/// For each real tool: its path, and a project in which it is named and another `tool` is first on `PATH`.
fn projects(environment: &str) -> Vec<(String, Project)> {
    let Some(conda) = installed("conda/conda/bin/conda").filter(|_| have("micromamba") && have("python3")) else {
        return Vec::new();
    };
    let project = |tool: String| {
        let mut project = Project::new(&format!("environment.conda = '{environment}'\n{RULES}"));
        project.tool("python3", &["-c", MAKE_CHANNEL]);
        project.stand_in("tool", "echo stray");
        let channel = project.outside("channel");
        project
            .write("../.condarc", format!("channels: [file://{}]\nnotify_outdated_conda: false\n", channel.display()));
        for (name, path) in [
            ("HOME", ""),
            ("CONDARC", ".condarc"),
            ("MAMBA_ROOT_PREFIX", "root"),
            ("CONDA_PKGS_DIRS", "packages"),
            ("CONDA_ENVS_PATH", "root/envs"),
        ] {
            project.set(name, project.outside(path));
        }
        project.set("CONDA_EXE", if tool == "micromamba" { "" } else { &tool });
        (tool, project)
    };
    [conda.display().to_string(), "micromamba".into()].map(project).into()
}

#[track_caller]
fn assert_all_see(project: &Project, text: &str) {
    ["a.txt", "b.txt", "sub/out"].iter().for_each(|output| assert_eq!(project.read(output), text, "{output}"));
}

#[test]
fn an_environment_from_a_file_comes_first_on_path_and_is_activated_once() {
    for (_, project) in projects("env.yml") {
        project.write("env.yml", "dependencies:\n  - tool=3\n");
        let failed = project.ox("run").assert_fails(["the set-up failed", "tool"]);
        failed.assert_silent_on("flock");
        for version in ["1", "2"] {
            project.write("env.yml", format!("dependencies:\n  - tool={version}\n"));
            project.write("../activations", "");
            project.ox("run -j 3").assert_ran(JOBS);
            assert_all_see(&project, &format!("{version} it's on\n"));
            assert_eq!(project.read("../activations"), "\n");
        }
        project.ox("run").assert_ran_nothing();
    }
}

/// Of two jobs that have looked in vain for the saved activation, the second goes on only when the first has saved it and
/// given up its turn.
const LATE_CAT: &str = r#"/bin/cat "$@" && exit
if mkdir "$1.first" 2>/dev/null; then
    until [ -e "$1.second" ]; do sleep 0.01; done
elif mkdir "$1.second" 2>/dev/null; then
    until [ -e "$1" ] && [ ! -e "$1.turn" ]; do sleep 0.01; done
fi
exit 1"#;

#[test]
fn a_job_that_gets_its_turn_just_after_the_activation_does_not_activate_again() {
    let Some((_, project)) = projects("env.yml").pop() else { return };
    project.write("env.yml", "dependencies:\n  - tool=1\n");
    project.ox("run a.txt").assert_ran(["show-a"]);
    project.stand_in("cat", LATE_CAT);
    project.write("../activations", "");
    project.ox("run -j 2").assert_ran(["show-b", "inside"]);
    assert_eq!(project.read("../activations"), "\n");
}

#[test]
fn an_existing_environment_counts_by_what_it_holds_and_wins_over_the_active_one() {
    for (tool, mut project) in projects("science") {
        project.ox("run").assert_fails(["no conda environment `science`"]);
        project.tool(&tool, &["create", "--yes", "--name", "science", "tool=1"]);
        project.ox("run").assert_ran(JOBS);
        project.ox("run").assert_ran_nothing();

        let prefix = project.outside("root/envs/science");
        project.tool(&tool, &["install", "--yes", "--name", "science", "tool=2"]);
        project.set("CONDA_PREFIX", &prefix);
        project.set("CONDA_SHLVL", "1");
        project.set(
            "PATH",
            format!("{}:{}/bin:{}", project.outside("bin").display(), prefix.display(), std::env::var("PATH").unwrap()),
        );
        project.ox("run").assert_ran(JOBS);
        assert_all_see(&project, "2 it's on\n");

        project.edit("'science'", "'../root/envs/science'");
        project.write(prefix.join("etc/conda/activate.d/z.sh"), "export TOOL=mine");
        project.ox("run").assert_ran(JOBS);
        assert_all_see(&project, "2 mine\n");
    }
}

#[test]
fn a_missing_spec_or_tool_is_named() {
    for (tool, file) in [("conda", "env.yml"), ("nix", "shell.nix"), ("uv", "requirements.txt")] {
        let mut project = Project::new(&format!("environment.{tool} = '{file}'\n{RULES}"));
        project.set("PATH", project.outside("nowhere"));
        ["CONDA_EXE", "MAMBA_EXE"].iter().for_each(|name| project.set(name, ""));
        project.ox("run").assert_fails([tool, file, "hint:"]);
        project.write(file, "");
        project.ox("run").assert_fails([&format!("`{tool}` was not found")]);
    }
}
