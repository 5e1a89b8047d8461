//! The `uv` executor: `environment = { uv = "…" }`, with a requirements file or a project.

use ox_plugin_sdk::environment::{Prepared, Spec, join, pip_includes};
use ox_plugin_sdk::{About, Answer, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

/// The note that holds a project's folder.
const PROJECT: &str = "project";

/// How many folders up a project's files are looked for, as uv does.
const LEVELS: usize = 8;

const ACTIVATE: &str = r#"export VIRTUAL_ENV="$0" PATH="$0/bin:$PATH"; unset PYTHONHOME; exec "$@""#;

pub struct Uv;

impl Plugin for Uv {
    fn about() -> About {
        About::new("uv", "Runs a job in a Python environment that uv prepares").program("*")
    }
}

impl Executor for Uv {
    fn fingerprint(host: &dyn Host, rule: &Rule) -> Result<Fingerprint> {
        let (_, file) = rule.require_environment()?;
        let mut spec = Spec::new(host, rule);
        spec.add_value("version", KEY_VERSION);
        if !file.is_empty() && !spec.add_files(file, pip_includes) {
            return Err(Error::new(format!("cannot read the file `{file}`"))
                .hint("`uv` takes a requirements file or a `pyproject.toml`"));
        }
        if !is_project(file) {
            add_nearest(&mut spec, ".", ".python-version");
            return Ok(spec.finish());
        }
        let start = if file.is_empty() { ".".into() } else { join(file.as_bytes(), b"..").to_string() };
        add_nearest(&mut spec, &start, ".python-version");
        let Some(project) = add_nearest(&mut spec, &start, "pyproject.toml") else { return Ok(spec.finish()) };
        add_nearest(&mut spec, &project, "uv.lock");
        Ok(spec.finish().note(PROJECT, project))
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        host.require_program("uv")?;
        let rule = job.rule();
        let (_, file) = rule.require_environment()?;
        let uv = |args: &[&str]| Command::new("uv").args(args);
        let command = if let Some(project) = job.note(PROJECT) {
            let project = join(&job.base(), &project);
            let sync = uv(&["sync", "--inexact", "--project"]).arg(&project);
            uv(&["run", "--no-sync", "--project"]).arg(&project).arg("--").set_up_with(sync)
        } else if is_project(file) {
            uv(&["run", "--"])
        } else {
            let prepared = Prepared::of("uv", job)?;
            let create = uv(&["venv", "--no-project"]).arg(prepared.path());
            let install = uv(&["pip", "install", "--python"]).arg(prepared.path()).args(["-r", file]);
            let activate = Command::new("/bin/sh").args(["-c", ACTIVATE]).arg(prepared.path());
            activate.set_up_with(prepared.build_with(&[create, install]))
        };
        Ok(command.then_inner().into())
    }
}

fn is_project(file: &str) -> bool {
    matches!(file.rsplit('/').next(), Some("pyproject.toml" | "uv.lock")) || file.is_empty()
}

/// Counts the first file of this name from `start` upwards, and gives its folder.
fn add_nearest(spec: &mut Spec, start: &str, name: &str) -> Option<String> {
    let up = |folder: &String| Some(join(folder.as_bytes(), b"..").to_string());
    let mut folders = std::iter::successors(Some(start.to_owned()), up).take(LEVELS);
    folders.find(|folder| spec.add_file(&join(folder.as_bytes(), name.as_bytes()).to_string()))
}

ox_plugin_sdk::declare_abilities!(shares_memory, has_complete_fingerprint, wraps_any_command);
ox_plugin_sdk::export_executor!(Uv);

#[cfg(test)]
mod tests {
    use super::*;
    use ox_plugin_sdk::testing::{FakeHost, FakeJob};

    fn files(host: &FakeHost, value: &str) -> Vec<ox_plugin_sdk::BString> {
        FakeJob::new().environment("uv", value, &["sh"]).fingerprint::<Uv>(host).unwrap().files
    }

    #[test]
    fn included_requirements_count_even_in_a_cycle() {
        let host = FakeHost::new()
            .with_file("env/dev.txt", "-r base.txt # shared\n--constraint=../pins.txt\npytest\n")
            .with_file("env/base.txt", "-r ./dev.txt\n")
            .with_file("pins.txt", "");
        assert_eq!(files(&host, "env/dev.txt"), ["env/dev.txt", "env/base.txt", "pins.txt"]);
    }

    #[test]
    fn a_member_of_a_uv_workspace_counts_the_lock_file_above_it() {
        let host = FakeHost::new().with_file("libs/a/pyproject.toml", "").with_file("uv.lock", "");
        assert_eq!(files(&host, "libs/a/pyproject.toml"), ["libs/a/pyproject.toml", "uv.lock"]);
    }

    #[test]
    fn an_empty_value_means_the_nearest_project_if_there_is_one() {
        assert_eq!(files(&FakeHost::new().with_file("../pyproject.toml", ""), ""), ["../pyproject.toml"]);
        assert!(files(&FakeHost::new(), "").is_empty());
    }
}
