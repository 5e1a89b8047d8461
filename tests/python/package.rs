//! The Python package. Its tests are in `python/tests`, and those with remotes in `tests/remote/package.rs`.

use crate::support::{Workspace, installed, repository};

/// A bare interpreter has no libraries, and skips the tests that need one.
fn passes_its_tests(python: &str, is_bare: bool) {
    let Some(python) = installed(python) else { return };
    let ws = Workspace::new("");
    let mut pytest = ws.python(python);
    // The folder lies beside the workspace, so that no test finds a workflow above itself.
    pytest.args(["-m", "pytest", "--quiet", "--basetemp"]).arg(ws.outside("tests")).arg(repository("python/tests"));
    let output = pytest.envs(is_bare.then_some(("BARE_PYTHON", "1"))).output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && (is_bare || !printed.contains("skipped")), "{printed}");
}

#[test]
fn it_works_with_the_libraries_dask_and_jupyter() {
    passes_its_tests("science/bin/python", false);
}

#[test]
fn it_works_on_the_oldest_python() {
    passes_its_tests("conda/python3.9/bin/python", true);
}

#[test]
fn it_works_on_the_newest_python() {
    passes_its_tests("conda/python3.14/bin/python", true);
}
