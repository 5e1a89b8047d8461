//! The `conda` executor: `environment = { conda = "…" }`, with a spec file, a lock file or an existing environment.

use ox_plugin_sdk::environment::{Prepared, Spec, pip_includes};
use ox_plugin_sdk::{About, Answer, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

pub struct Conda;

impl Plugin for Conda {
    fn about() -> About {
        About::new("conda", "Runs a job in a conda environment").program("*").variable("CONDA_EXE")
    }
}

impl Executor for Conda {
    fn fingerprint(host: &dyn Host, rule: &Rule) -> Result<Fingerprint> {
        let (_, value) = rule.require_environment()?;
        let mut spec = Spec::new(host, rule);
        spec.add_value("version", KEY_VERSION);
        if creation(value).is_some() {
            if !spec.add_files(value, pip_includes) {
                return Err(Error::new(format!("cannot read the file `{value}`"))
                    .hint("`conda` takes an environment file, a package list or the name of an environment"));
            }
            return Ok(spec.finish());
        }
        // An environment that the user keeps has no file, so what is installed in it counts.
        let list = host.run(&existing(conda(host)?.args(["list", "--export"]), rule, value))?;
        if list.status != 0 {
            let said = list.stderr.to_str_lossy();
            return Err(Error::new(format!("conda cannot list the environment `{value}`: {}", said.trim()))
                .hint("create it, or name a `.yml` file to create it from"));
        }
        let packages: Vec<_> = list.stdout.lines().filter(|line| !line.starts_with(b"#")).collect();
        spec.add_value("conda packages", packages.join(&b' '));
        Ok(spec.finish().volatile())
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let rule = job.rule();
        let (_, value) = rule.require_environment()?;
        let conda = conda(host)?;
        // Without this option conda holds all output back until the job ends, and gives it no input.
        let run = conda.clone().args(["run", "--no-capture-output"]);
        let Some(creation) = creation(value) else { return Ok(existing(run, &rule, value).then_inner().into()) };
        let prepared = Prepared::of("conda", job)?;
        let create = conda.args(creation).args(["--quiet", "--file", value, "--prefix"]).arg(prepared.path());
        Ok(run.arg("--prefix").arg(prepared.path()).set_up_with(prepared.build_with(&[create])).then_inner().into())
    }
}

/// The subcommand that makes an environment from this file, if it is a file's name.
fn creation(value: &str) -> Option<[&'static str; 2]> {
    match value.rsplit_once('.')?.1 {
        "yml" | "yaml" => Some(["env", "create"]),
        "txt" | "lock" => Some(["create", "--yes"]),
        _ => None,
    }
}

fn existing(command: Command, rule: &Rule, value: &str) -> Command {
    if value.contains('/') { command.arg("--prefix").arg(rule.locate(value)) } else { command.args(["--name", value]) }
}

/// After `conda init` it may be a shell function only, and then `CONDA_EXE` says where the program is.
fn conda(host: &dyn Host) -> Result<Command> {
    match host.require_program("conda") {
        Ok(()) => Ok(Command::new("conda")),
        Err(missing) => host.variable("CONDA_EXE").filter(|path| !path.is_empty()).map(Command::new).ok_or(missing),
    }
}

ox_plugin_sdk::declare_abilities!(shares_memory, has_complete_fingerprint, wraps_any_command);
ox_plugin_sdk::export_executor!(Conda);

#[cfg(test)]
mod tests {
    use super::*;
    use ox_plugin_sdk::testing::{FakeHost, FakeJob};

    #[test]
    fn the_requirements_that_an_environment_file_hands_to_pip_count() {
        let host = FakeHost::new()
            .with_file("env.yml", "dependencies:\n  - pip:\n    - -r more.txt\n")
            .with_file("more.txt", "");
        let mut job = FakeJob::new().environment("conda", "env.yml", &["sh"]);
        assert_eq!(job.fingerprint::<Conda>(&host).unwrap().files, ["env.yml", "more.txt"]);
    }

    #[test]
    fn conda_is_found_where_conda_init_says_it_is() {
        let host = FakeHost::new().with_variable("CONDA_EXE", "/opt/conda/bin/conda");
        let answer = Conda::prepare(&host, &FakeJob::new().environment("conda", "py3.12", &["sh"]));
        let expected = Command::new("/opt/conda/bin/conda").args(["run", "--no-capture-output", "--name", "py3.12"]);
        assert_eq!(answer, Ok(expected.then_inner().into()));
    }
}
