//! The `uv` executor with the real uv, offline, and a package that the test makes.

use super::Project;
use crate::support::have;

const MAKE_WHEELS: &str = r#"
import zipfile
for version in "1.0", "2.0":
    with zipfile.ZipFile(f"../wheels/tiny-{version}-py3-none-any.whl", "w") as wheel:
        info = f"tiny-{version}.dist-info"
        wheel.writestr("tiny.py", f"VERSION = '{version}'")
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: tiny\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
"#;

const RULES: &str = r#"
[rule.all]
input = ["shell.txt", "run.txt", "sub/script.txt"]

[rule.shell]
output = "shell.txt"
shell = "python -c 'import tiny; print(tiny.VERSION)' > {output}"

[rule.run]
output = "run.txt"
run = "import tiny; print(tiny.VERSION, file=open(output[0], 'w'))"

[rule.script]
cwd = "sub"
output = "sub/script.txt"
script = "job.py"
"#;

const JOBS: [&str; 3] = ["shell", "run", "script"];

fn project(value: &str) -> Option<Project> {
    if !have("uv") || !have("python3") {
        return None;
    }
    let mut project = Project::new(&format!("[environment]\nuv = \"{value}\"\n{RULES}"));
    project.write("job.py", "import tiny; print(tiny.VERSION, file=open('script.txt', 'w'))");
    project.sh("mkdir ../wheels");
    project.tool("python3", &["-c", MAKE_WHEELS]);
    project.write(
        "../uv.toml",
        "offline = true\nno-index = true\nfind-links = [\"wheels\"]\npython-downloads = \"never\"\n",
    );
    project.set("UV_CONFIG_FILE", project.outside("uv.toml"));
    project.set("UV_CACHE_DIR", project.outside("uv-cache"));
    project.watch("uv");
    Some(project)
}

#[track_caller]
fn assert_all_see(project: &Project, version: &str) {
    for output in ["shell.txt", "run.txt", "sub/script.txt"] {
        assert_eq!(project.read(output).trim(), version, "{output}");
    }
}

fn count_calls(project: &Project, start: &str) -> usize {
    project.take_calls("uv").iter().filter(|call| call.starts_with(start)).count()
}

#[test]
fn requirements_are_installed_once_for_every_mode_and_count_by_their_content() {
    let Some(project) = project("requirements.txt") else { return };
    project.write("requirements.txt", "-r pins.txt\n");
    for version in ["1.0", "2.0"] {
        project.write("pins.txt", format!("tiny=={version}\n"));
        project.ox("run -j 3").assert_ran(JOBS);
        assert_all_see(&project, version);
        assert_eq!(count_calls(&project, "pip install"), 1);
    }

    project.edit("python -c", "python -B -c");
    project.ox("run").assert_ran(["shell"]);
    project.write("pins.txt", "tiny==1.0\n");
    project.ox("run").assert_ran(["shell"]);
    assert_all_see(&project, "1.0");
    assert_eq!(count_calls(&project, ""), 0);
}

#[test]
fn a_project_is_synced_once_and_counts_by_its_lock_file() {
    for value in ["pyproject.toml", ""] {
        let Some(project) = project(value) else { return };
        project.write(
            "pyproject.toml",
            "[project]\nname = \"app\"\nversion = \"1\"\nrequires-python = \">=3.8\"\ndependencies = [\"tiny\"]\n",
        );
        for version in ["1.0", "2.0"] {
            project.tool("uv", &["lock", "--upgrade-package", &format!("tiny=={version}")]);
            project.ox("run -j 3").assert_ran(JOBS);
            assert_all_see(&project, version);
            assert_eq!(count_calls(&project, "sync"), 1);
        }
        project.ox("run").assert_ran_nothing();
        assert_eq!(count_calls(&project, ""), 0);
    }
}

#[test]
fn a_requirement_that_cannot_be_met_fails_the_jobs_with_uvs_words() {
    let Some(project) = project("requirements.txt") else { return };
    project.write("requirements.txt", "tiny==3.0\n");
    project.ox("run").assert_fails(["uv", "tiny==3.0"]);
    assert!(!project.exists("shell.txt"));
}

const PROJECT: &str = "[project]\nname = 'app'\nversion = '1'\nrequires-python = '>=3.8'\ndependencies = ['tiny']\n";

#[test]
fn a_removed_package_goes_and_neither_the_lock_nor_the_users_venv_is_touched() {
    let Some(project) = project("pyproject.toml") else { return };
    project.write("pyproject.toml", PROJECT);
    project.ox("run").assert_ran(JOBS);
    project.ox("run").assert_ran_nothing();
    assert!(!project.exists("uv.lock") && !project.exists(".venv"));

    project.tool("uv", &["sync"]);
    let lock = project.read("uv.lock");
    project.replace("pyproject.toml", "['tiny']", "[]");
    project.ox("run").assert_fails(["the set-up failed", "uv lock"]);
    assert_eq!(project.read("uv.lock"), lock);
    project.tool("uv", &["lock"]);
    project.ox("run").assert_fails(["No module named 'tiny'"]);
    project.sh(".venv/bin/python -c 'import tiny'");
}

/// A package in `lib` whose build backend is part of uv, since none can be downloaded.
const MAKE_PACKAGE: &str = r#"mkdir -p lib/src; cd lib
printf '[project]\nname = "tiny"\nversion = "1"\n[build-system]\nrequires = ["uv_build"]\nbuild-backend = "uv_build"\n[tool.uv.build-backend]\nmodule-name = "tiny"\n' > pyproject.toml
mkdir src/tiny"#;

#[test]
fn a_local_wheel_folder_or_editable_path_counts_by_its_content() {
    let in_project = |source: &str| format!("{PROJECT}[tool.uv.sources]\ntiny = {{ {source} }}\n");
    for (file, text) in [
        ("requirements.txt", "./tiny-1.0-py3-none-any.whl".into()),
        ("requirements.txt", "./lib".into()),
        ("requirements.txt", "-e lib".into()),
        ("pyproject.toml", in_project("path = 'lib'")),
        ("pyproject.toml", in_project("path = 'lib', editable = true")),
    ] {
        let Some(project) = project(file) else { return };
        project.write(file, &text);
        project.sh(MAKE_PACKAGE);
        for version in ["1.0", "2.0"] {
            project.write(
                "lib/src/tiny/__init__.py",
                format!("VERSION = '{version}' {}", "#".repeat(version.parse::<f32>().unwrap() as usize)),
            );
            project.tool(
                "python3",
                &[
                    "-c",
                    &MAKE_WHEELS
                        .replace("\"1.0\", \"2.0\"", "[\"1.0\"]")
                        .replace("../wheels/", "")
                        .replace("'{version}'", &format!("'{version}'")),
                ],
            );
            if text.contains("editable") {
                project.tool("uv", &["lock"]);
            }
            project.ox("run").assert_ran(JOBS);
            assert_all_see(&project, version);
            project.ox("run").assert_ran_nothing();
        }
    }
}

#[test]
fn an_environment_is_prepared_where_the_file_system_has_no_locks() {
    let Some(project) = project("requirements.txt") else { return };
    project.write("requirements.txt", "tiny==1.0\n");
    project.stand_in("flock", "echo 'Function not implemented' >&2; exit 65");
    project.ox("run").assert_ran(JOBS);
    // A run that was killed leaves its claim behind.
    project.sh("cd .oxymake/envs/uv-*; rm ready; ln -s \"$(uname -n) $(sh -c 'echo $$')\" holder");
    project.ox("run --no-cache").assert_ran(JOBS);
}

#[test]
fn a_file_that_a_rule_makes_inside_the_editable_package_counts_for_the_other_rules_alone() {
    let Some(project) = project("requirements.txt") else { return };
    project.write("requirements.txt", "-e lib");
    project.sh(&format!("{MAKE_PACKAGE}; touch src/tiny/__init__.py"));
    project.append("Oxymakefile.toml", "[rule.stubs]\noutput = 'lib/src/tiny/stubs.py'\nshell = 'echo > {output}'");
    project.ox("run stubs").assert_ran(["stubs"]).assert_silent_on("warning");
    project.ox("run stubs").assert_ran_nothing();

    project.append("Oxymakefile.toml", "\n[rule.use]\noutput = 'use.txt'\nshell = 'python -m tiny.stubs > {output}'");
    project.ox("run use").assert_ran(["use"]);
    project.edit("echo > {output}", "echo print\\(2\\) > {output}");
    project.ox("run stubs").assert_ran(["stubs"]);
    project.ox("run use").assert_ran(["use"]);
    assert_eq!(project.read("use.txt"), "2\n");
}

#[test]
fn an_environment_that_a_rule_makes_must_be_waited_for() {
    let rules = "rule.spec = { output = 'r.txt', shell = 'touch r.txt' }\n[rule.job]\nshell = 'true'\nenvironment.uv = 'r.txt'\n";
    Project::new(rules).ox("lint").assert_says("does not wait for `r.txt`");
    Project::new(&format!("{rules}param_files = 'r.txt'")).ox("lint").assert_silent_on("does not wait");
}
