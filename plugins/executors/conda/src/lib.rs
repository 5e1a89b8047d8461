//! The `conda` executor: `environment = { conda = "…" }`, with a spec file, a lock file or an existing environment.

mod existing;

use ox_plugin_sdk::environment::{Prepared, Spec, join, pip_includes};
use ox_plugin_sdk::{
    About, Answer, BString, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule, local,
};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "2";

/// The notes for an existing environment: where it is, and the tool that knows it by its name.
const PREFIX: &str = "prefix";
const TOOL: &str = "tool";

const ACTIVATE: &str = include_str!("activate.bash");
/// Has the first job of each run activate the environment anew.
const FORGET: &str = r#"mkdir -p "$0" && rm -rf "$0"/activated-*"#;

pub struct Conda;

impl Plugin for Conda {
    fn about() -> About {
        let about = About::new("conda", "Runs a job in a conda environment").program("*");
        about.variable("CONDA_EXE").variable("MAMBA_EXE")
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
            // The lines before `pip:` name channels and conda's own packages. pip runs in the file's folder.
            let for_pip = |(_, text): &(_, String)| match text.split_once("pip:") {
                Some((_, rest)) => local::in_requirements(rest.split("\nchannels:").next().unwrap_or(rest)),
                None => local::in_requirements(if text.contains("dependencies:") { "" } else { text }),
            };
            let locals: Vec<_> = spec.texts().iter().flat_map(for_pip).collect();
            spec.add_local(&join(value.as_bytes(), b".."), &locals);
            return Ok(spec.finish());
        }
        if value.contains('/') {
            let prefix = spec.absolute(value);
            existing::add_content(&mut spec, host, &prefix, value)?;
            return Ok(spec.finish().note(PREFIX, prefix));
        }
        let (tool, prefix) = existing::find(host, &tools(host, rule)?, value)?;
        existing::add_content(&mut spec, host, &prefix, value)?;
        Ok(spec.finish().note(PREFIX, prefix).note(TOOL, tool).volatile())
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let (rule, prepared) = (job.rule(), Prepared::of("conda", job)?);
        let (_, value) = rule.require_environment()?;
        let tool = job.note(TOOL).map_or_else(|| tools(host, &rule).map(|mut tools| tools.swap_remove(0)), Ok)?;
        let prefix = job.note(PREFIX).unwrap_or_else(|| prepared.path());
        // Equal environments in two places share a prepared folder, but not their activation.
        let saved = join(
            &prepared.path(),
            &[b"../at-", &prefix.replace("/", "-")[prefix.len().saturating_sub(200)..]].concat(),
        );
        let mut command = Command::new("/bin/bash").args(["-c", ACTIVATE]).args([&saved, &prefix, &tool]);
        if let Some(creation) = creation(value) {
            // pip must not take a package in the user's home for installed.
            let settings = ["CONDA_ALWAYS_YES=true", "MAMBA_ALWAYS_YES=true", "PYTHONNOUSERSITE=1"];
            let create = Command::new("env").args(["-u", "PYTHONPATH"]).args(settings).arg(&tool).args(creation);
            let create = create.args(["--quiet", "--file", value, "--prefix"]).arg(&prefix);
            command = command.set_up_with(prepared.build_with(&[create]));
        }
        Ok(command.set_up_with(Command::new("/bin/sh").args(["-c", FORGET]).arg(saved)).then_inner().into())
    }
}

/// The subcommand that makes an environment from this file, if it is a file's name.
fn creation(value: &str) -> Option<&'static [&'static str]> {
    match value.rsplit_once('.')?.1 {
        "yml" | "yaml" => Some(&["env", "create"]),
        "txt" | "lock" => Some(&["create", "--yes"]),
        _ => None,
    }
}

/// The paths of the tools that are there, the preferred one first. There is at least one. After `conda init` a tool may
/// be a shell function only, and then its variable says where the program is.
fn tools(host: &dyn Host, rule: &Rule) -> Result<Vec<BString>> {
    if let Some(engine) = rule.setting("engine").map(|engine| engine.text.to_string()) {
        let by_variable = ["CONDA_EXE", "MAMBA_EXE"].into_iter().filter_map(|name| host.variable(name));
        let mut named = by_variable.filter(|path| path.ends_with_str(format!("/{engine}")));
        let found = host.find_program(&engine).or_else(|| named.next());
        return found.map(|path| Ok(vec![path])).unwrap_or_else(|| host.require_program(&engine).map(|()| Vec::new()));
    }
    let named = |variable| host.variable(variable).filter(|path| !path.is_empty()).map(|path| path.to_string());
    let plain = |name: &str| Some(name.to_owned());
    let names = [named("CONDA_EXE"), plain("conda"), named("MAMBA_EXE"), plain("mamba"), plain("micromamba")];
    let mut found: Vec<_> = names.iter().flatten().filter_map(|name| host.find_program(name)).collect();
    found.dedup();
    match found.is_empty() {
        true => Err(Error::new("`conda` was not found, nor `mamba` or `micromamba`")
            .hint("install one, and add it to PATH or name it in CONDA_EXE")),
        false => Ok(found),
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
    fn a_local_package_counts_from_the_folder_of_the_environment_file() {
        let spec = "channels:\n  - main/label\ndependencies:\n  - pip:\n    - ../a.whl\n";
        let host = FakeHost::new().with_file("envs/e.yml", spec).with_file("a.whl", "");
        let mut job = FakeJob::new().environment("conda", "envs/e.yml", &["sh"]);
        assert_eq!(job.fingerprint::<Conda>(&host).unwrap().files, ["envs/e.yml", "a.whl"]);
    }
}
