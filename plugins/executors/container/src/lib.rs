//! The `container` executor: `environment = { docker = "…" }` and `{ apptainer = "…" }`.

mod apptainer;
mod docker;
mod entrypoint;
mod mounts;
mod options;
#[cfg(test)]
mod tests;

use options::Options;
use ox_plugin_sdk::environment::join;
use ox_plugin_sdk::{About, Answer, BString, ByteSlice, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

/// Names the engine for the rules that name none.
const ENGINE_VARIABLE: &str = "OX_CONTAINER_ENGINE";

/// The notes that `fingerprint` leaves for `prepare`: the program that answered, and its own name for the image.
const ENGINE: &str = "engine";
const IMAGE: &str = "image";
/// This note is there if the image's entrypoint starts the command.
const ENTERS: &str = "enters";

/// Runs its arguments with the folders in `$0` before those of the image's `PATH`. Rules run under /bin/bash unless
/// they say otherwise, and many images keep it elsewhere or have none.
const START: &str = r#"[ "$0" = sh ] || export PATH="$0:$PATH"
[ "$1" != /bin/bash ] || [ -x /bin/bash ] || {
  shift
  if command -v bash >/dev/null; then set -- bash "$@"; else echo "note: this image has no bash, so sh runs the job" >&2; set -- /bin/sh "$@"; fi
}
exec "$@""#;

pub struct Container;

impl Plugin for Container {
    fn about() -> About {
        About::new("container", "Runs a job in a Docker, Podman or Apptainer container").program("*").variable("*")
    }
}

impl Executor for Container {
    fn fingerprint(host: &dyn Host, rule: &Rule) -> Result<Fingerprint> {
        let (key, image) = rule.require_environment()?;
        if image.is_empty() || image.starts_with('-') {
            return Err(Error::new(format!("`{image}` is not the name of an image"))
                .hint("write `environment = { docker = \"NAME:TAG\" }`"));
        }
        let (options, key) =
            (Options::of(rule)?, if matches!(key, "apptainer" | "singularity") { key } else { "docker" });
        let by_variable = host.variable(ENGINE_VARIABLE).filter(|name| !name.is_empty()).map(|name| name.to_string());
        // The variable may name Podman for the `docker` rules of a workflow that has both kinds.
        let by_variable = by_variable.filter(|engine| key == "docker" || is_apptainer(engine.as_bytes()));
        let engines = match (options.engine.as_ref().or(by_variable.as_ref()), key) {
            (Some(engine), _) => vec![&**engine],
            (None, "docker") => vec!["docker", "podman"],
            (None, "singularity") => vec!["singularity", "apptainer"],
            (None, _) => vec!["apptainer", "singularity"],
        };
        let fingerprint = match (is_apptainer(engines[0].as_bytes()), key) {
            (true, "docker") => apptainer::fingerprint(host, rule, &engines, &format!("docker://{image}"), &options)?,
            (true, _) => apptainer::fingerprint(host, rule, &engines, image, &options)?,
            (false, "docker") => docker::fingerprint(host, &engines, image, &options)?,
            (false, _) => {
                return Err(Error::new(format!("`{}` cannot run an image for Apptainer", engines[0]))
                    .hint("name `apptainer` or `singularity` as the `engine`"));
            }
        };
        Ok(options.count(fingerprint).value("version", KEY_VERSION))
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let note = |label| job.note(label).ok_or_else(|| Error::new(format!("no {label} was chosen for this job")));
        let (engine, image, options) = (note(ENGINE)?, note(IMAGE)?, Options::of(&job.rule())?);
        let mut command = if is_apptainer(&engine) {
            apptainer::command(host, job, &engine, &image, &options)?
        } else {
            docker::command(job, &engine, &image, &options)?
        };
        let folders = options.search_path.iter().map(|folder| join(&job.workspace(), folder.as_bytes()).to_string());
        let folders = Vec::from_iter(folders).join(":");
        // An entrypoint may have gone to another folder.
        if job.note(ENTERS).is_some() || options.keeps_entrypoint == Some(true) {
            command = command.args(["/bin/sh", "-c", r#"cd "$0" && exec "$@""#]).arg(job.folder());
        }
        if !folders.is_empty() || job.inner().unwrap_or_default().first().is_some_and(|program| program == "/bin/bash")
        {
            command = command.args(["/bin/sh", "-c", START, if folders.is_empty() { "sh" } else { &folders }]);
        }
        Ok(command.then_inner().into())
    }
}

/// Singularity is Apptainer's sibling, and takes the same flags.
fn is_apptainer(engine: &[u8]) -> bool {
    engine.rsplit_str("/").next().is_some_and(|name| name.starts_with(b"apptainer") || name.starts_with(b"singularity"))
}

fn has_gpus(job: &dyn Job) -> bool {
    job.resources().iter().any(|resource| resource.name == "gpu" && resource.text != "0")
}

/// The names of the variables that go in. Their values stay off the command line, where anyone could read them. The
/// image keeps its own `PATH`. On a cluster, only the node knows the job's GPUs.
fn variables(job: &dyn Job) -> Vec<BString> {
    let mut names = [job.variables(), job.inner_variables()].concat();
    names.extend(has_gpus(job).then(|| "CUDA_VISIBLE_DEVICES".into()));
    names.retain(|name| name != "PATH");
    names.sort();
    names.dedup();
    names
}

/// The line in which an engine says why it failed, which is mostly its last.
fn last_line(text: &[u8]) -> String {
    let fatal = text.lines().find(|line| line.starts_with(b"FATAL"));
    fatal.or(text.trim_ascii().lines().next_back()).unwrap_or_default().to_str_lossy().into_owned()
}

/// The SHA-256 digest in an id, a reference or a path.
fn digest_in(name: &str) -> Option<&str> {
    name.rsplit(|c: char| !c.is_ascii_hexdigit()).find(|digits| digits.len() == 64)
}

ox_plugin_sdk::declare_abilities!(runs_elsewhere, filters_variables, has_complete_fingerprint, wraps_any_command);
ox_plugin_sdk::export_executor!(Container);
