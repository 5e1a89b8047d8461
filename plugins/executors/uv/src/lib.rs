//! The `uv` executor: `environment = { uv = "…" }`, with a requirements file or a project.

mod project;

use ox_plugin_sdk::environment::{Prepared, Spec, join, pip_includes};
use ox_plugin_sdk::{About, Answer, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule, local};

/// Raise one of these when the same rule would give another result.
const KEY_VERSION: &str = "1";
const PROJECT_KEY_VERSION: &str = "2";

/// The note that holds a project's folder.
const PROJECT: &str = "project";
/// This note is there if the spec names something on this machine.
const HAS_LOCAL: &str = "has local packages";

/// How many folders up a project's files are looked for, as uv does.
const LEVELS: usize = 8;

/// The variables that choose which packages of a project are installed, and how.
const CHOICES: [&str; 6] =
    ["UV_DEV", "UV_NO_DEV", "UV_NO_GROUP", "UV_NO_DEFAULT_GROUPS", "UV_NO_EDITABLE", "UV_NO_SOURCES"];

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
        if !file.is_empty() && !spec.add_files(file, pip_includes) {
            return Err(Error::new(format!("cannot read the file `{file}`"))
                .hint("`uv` takes a requirements file or a `pyproject.toml`"));
        }
        host.variable("UV_PYTHON").into_iter().for_each(|choice| spec.add_to_stamp(&choice));
        let start =
            if file.is_empty() || !is_project(file) { ".".into() } else { join(file.as_bytes(), b"..").to_string() };
        let required: Vec<_> = spec.texts().iter().flat_map(|(_, text)| local::in_requirements(text)).collect();
        add_nearest(&mut spec, &start, ".python-version");
        let project = is_project(file).then(|| add_nearest(&mut spec, &start, "pyproject.toml")).flatten();
        let Some(project) = project else {
            spec.add_value("version", KEY_VERSION);
            spec.add_local(b".", &required);
            add_nearest(&mut spec, ".", "uv.toml");
            if let Some((_, text)) = project::nearest(host, rule, ".", "\n[tool.uv") {
                let tables = text.split("\n[").filter(|table| table.trim_start_matches('[').starts_with("tool.uv"));
                spec.add_hashed("uv's settings", String::from_iter(tables).as_bytes());
            }
            return Ok(required.iter().take(1).fold(spec.finish(), |it, _| it.note(HAS_LOCAL, "")));
        };
        spec.add_value("version", PROJECT_KEY_VERSION);
        for (name, value) in CHOICES.iter().filter_map(|name| Some((name, host.variable(name)?))) {
            spec.add_value(name, value);
        }
        add_nearest(&mut spec, &project, "uv.toml");
        let root = add_nearest(&mut spec, &project, "uv.lock");
        project::add_packages(&mut spec, (host, rule), &project, root.as_deref());
        Ok(spec.finish().note(PROJECT, project).note(HAS_LOCAL, ""))
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        host.require_program("uv")?;
        let rule = job.rule();
        let (_, file) = rule.require_environment()?;
        let (uv, prepared) = (|args: &[&str]| Command::new("uv").args(args), Prepared::of("uv", job)?);
        // uv would take a folder's last build from its cache, unless the folder's metadata has changed.
        let anew = job.note(HAS_LOCAL).map(|_| "--reinstall");
        let steps = match job.note(PROJECT) {
            Some(project) => vec![project::sync(&prepared, &join(&job.base(), &project)).args(anew)],
            None if is_project(file) => return Ok(uv(&["run", "--"]).then_inner().into()),
            None => vec![
                uv(&["venv", "--no-project"]).arg(prepared.path()),
                uv(&["pip", "install", "--python"]).arg(prepared.path()).args(["-r", file]).args(anew),
            ],
        };
        let activate = Command::new("/bin/sh").args(["-c", ACTIVATE]).arg(prepared.path());
        Ok(activate.set_up_with(prepared.build_with(&steps)).then_inner().into())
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
    fn an_editable_package_around_the_workflow_counts_by_its_code_alone() {
        let files_of = [
            "pyproject.toml",
            "my_tool.py",
            "job.py",
            "data/big.csv",
            "pkg/__init__.py",
            "pkg/t.csv",
            "tests/__init__.py",
        ];
        let host = files_of.iter().fold(FakeHost::new(), |host, file| host.with_file(file, "name = 'my-tool'"));
        let found = files(&host.with_file("r.txt", "-e ."), "r.txt");
        assert_eq!(found, ["r.txt", "pyproject.toml", "my_tool.py", "pkg/__init__.py", "pkg/t.csv"]);
    }

    #[test]
    fn an_empty_value_means_the_nearest_project_if_there_is_one() {
        assert_eq!(files(&FakeHost::new().with_file("../pyproject.toml", ""), ""), ["../pyproject.toml"]);
        assert!(files(&FakeHost::new(), "").is_empty());
    }
}
