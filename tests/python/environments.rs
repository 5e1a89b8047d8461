//! Interpreters and installed packages: on the machine, in a virtual environment, under uv and in a container.

use super::{JOB, PYTHON, Project, install};
use crate::support::have;

#[test]
fn the_versions_of_imported_packages_and_of_their_requirements_count() {
    let Some(mut project) = Project::new(JOB, &[("steps.py", "import top\ndef job(): return top.X")]) else { return };
    let site = project.activate_venv();
    install(&site, "top", "1.0", "base", "from base import X");
    install(&site, "base", "1.0", "", "X = 1");
    project.assert_gives("1");
    install(&site, "unrelated", "1.0", "", "");
    project.ox("run").assert_ran_nothing();
    install(&site, "base", "2.0", "", "X = 2");
    project.assert_gives("2").assert_says("package base changed: 1.0 → 2.0");
    install(&site, "top", "1.1", "", "X = 3");
    project.assert_gives("3");
}

#[test]
fn code_outside_the_workspace_counts_if_it_is_not_an_installed_release() {
    let Some(mut project) = Project::new(JOB, &[("steps.py", "import lib\ndef job(): return lib.X")]) else { return };
    let site = project.activate_venv();
    project.write(project.outside("editable/lib.py"), "X = 1");
    project.write(site.join("lib.pth"), project.outside("editable").to_str().unwrap());
    project.assert_gives("1");
    project.write(project.outside("editable/lib.py"), "X = 2");
    project.assert_gives("2").assert_says("code changed: lib.X");

    project.write(site.join("lib.py"), "X = 3");
    project.assert_gives("3");
    project.write(site.join("lib.py"), "X = 40");
    project.assert_gives("40");

    project.write(project.outside("first/lib.py"), "X = 5");
    project.set("PYTHONPATH", project.outside("first"));
    project.assert_gives("5");
}

#[test]
fn another_interpreter_is_a_change_of_its_own_and_not_of_the_code() {
    let steps = "def job(a=(1, 2)): return f'{a[0:1]!r:>{4}} {a[0]=}' 'x'";
    let Some(mut project) = Project::new(JOB, &[("steps.py", steps)]) else { return };
    project.assert_gives("\"(1,) a[0]=1x\"");
    project.activate_venv();
    project.ox("run").assert_ran_nothing();

    let version = |python: &str| project.sh(&format!("'{python}' -V"));
    let found = project.sh("{ type -ap python3; ls ~/.pyenv/versions/3.{8,9,1?}.*/bin/python3; } 2>/dev/null || true");
    let others: Vec<_> = found.lines().filter(|other| version(other) != version(PYTHON.to_str().unwrap())).collect();
    if others.is_empty() {
        crate::support::skip("there is no second version of Python");
    }
    for other in others.iter().map(std::path::Path::new) {
        project.prefer(other.parent().unwrap());
        let status = project.ox("run -n").assert_says("Python changed: 3.");
        status.assert_silent_on("code changed").assert_silent_on("order of");
    }
    project.set("PYTHONOPTIMIZE", "1");
    project.assert_gives("\"(1,) a[0]=1x\"").assert_says("Python changed");
}

const MAKE_WHEELS: &str = r#"
import zipfile
for version in "1.0", "2.0":
    with zipfile.ZipFile(f"../tiny-{version}-py3-none-any.whl", "w") as wheel:
        info = f"tiny-{version}.dist-info"
        wheel.writestr("tiny.py", f"VERSION = {version}")
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: tiny\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "tiny.py,,\n")
"#;

#[test]
fn a_call_under_uv_sees_that_environments_packages() {
    let workflow = format!("environment.uv = 'requirements.txt'\n{JOB}");
    let files = [("steps.py", "import tiny\ndef job(): return tiny.VERSION\n"), ("wheels.py", MAKE_WHEELS)];
    let Some(mut project) = Project::new(&workflow, &files).filter(|_| have("uv")) else { return };
    project.sh("python3 wheels.py");
    project.set("UV_OFFLINE", "1");
    project.set("UV_CACHE_DIR", project.outside("uv-cache"));
    for version in ["1.0", "2.0"] {
        project.write("requirements.txt", format!("../tiny-{version}-py3-none-any.whl"));
        project.assert_gives(version);
    }
    project.append("steps.py", "# Reviewed.\n");
    project.ox("run").assert_ran_nothing();
    project.replace("steps.py", "VERSION", "VERSION + 1");
    project.assert_gives("3.0");
}
