//! The scikit-learn example and the benchmark, with the real packages.

use super::Project;
use crate::support::{Workspace, have, repository};

#[test]
fn the_sweep_shares_its_preparation_and_reruns_what_its_readme_says() {
    if !have("python3") {
        return;
    }
    let Some(project) = Project::around(Workspace::copy_of("examples/sweep"), &[]).with_science() else { return };
    project.sh("rm -rf .oxymake .venv results");
    let ran = |args: &str| project.ox(args).assert_ok().jobs("job_started").len();
    assert_eq!(ran("run"), 2 + 9 + 2);
    let scores = project.read("results/scores.csv");
    let best: f64 = scores.lines().nth(1).unwrap().rsplit(',').next().unwrap().parse().unwrap();
    assert!(scores.lines().count() == 10 && best > 0.95, "{scores}");
    assert!(project.read("results/scores.png").contains("PNG\r\n"));

    project.replace("digits/data.py", "Splits the images", "Divides the images");
    project.append("digits/model.py", "# Reviewed.\n");
    assert_eq!(ran("run"), 0);
    project.replace("digits/plot.py", "Digits read correctly", "Accuracy");
    project.ox("run").assert_ran(["plot"]);
    project.replace("Oxymakefile.toml", "1, 10]", "1, 10, 100]");
    assert_eq!(ran("run"), 3 + 2);
    project.replace("digits/model.py", "DECIMALS = 4", "DECIMALS = 2");
    project.ox("run -n").assert_says("code changed: digits.model.DECIMALS");
    assert_eq!(ran("run"), 12 + 2);
}

#[test]
fn the_benchmark_runs_at_a_small_size() {
    if !["python3", "ninja", "time"].into_iter().all(have) {
        return;
    }
    let Some(project) = Project::new("", &[]).and_then(Project::with_science) else { return };
    let mut bench = project.command(repository("bench/run"));
    bench.env("CARGO_TARGET_DIR", std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap());
    let output = bench
        .args(["python", "library", "--steps", "4", "--runs", "1", "--ox", env!("CARGO_BIN_EXE_ox")])
        .output()
        .unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    assert!(
        stdout.contains("20 steps") && stdout.contains("200 cached items"),
        "{stdout}{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
