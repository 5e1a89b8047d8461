//! The `container` executor: `environment = { docker = "…" }` and `{ apptainer = "…" }`.

mod apptainer;
mod docker;
mod mounts;
#[cfg(test)]
mod tests;

use ox_plugin_sdk::{About, Answer, BString, ByteSlice, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

/// Names the engine for `docker` environments.
const ENGINE_VARIABLE: &str = "OX_CONTAINER_ENGINE";

/// The notes that `fingerprint` leaves for `prepare`: the program that answered, and its own name for the image.
const ENGINE: &str = "engine";
const IMAGE: &str = "image";

/// Rules run under /bin/bash unless they say otherwise, and many images keep it elsewhere or have none.
const FIND_SHELL: &str = r#"shell=$1; shift
[ -x "$shell" ] || shell=$(command -v bash) || { echo "note: this image has no bash, so sh runs the job" >&2; shell=/bin/sh; }
exec "$shell" "$@""#;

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
        let chosen = host.variable(ENGINE_VARIABLE).filter(|name| !name.is_empty()).map(|name| name.to_string());
        let fingerprint = match chosen.as_deref() {
            Some(engine) if is_apptainer(engine.as_bytes()) && key != "apptainer" => {
                apptainer::fingerprint(host, rule, engine, &format!("docker://{image}"))
            }
            Some(engine) if is_apptainer(engine.as_bytes()) => apptainer::fingerprint(host, rule, engine, image),
            _ if key == "apptainer" => apptainer::fingerprint(host, rule, "apptainer", image),
            Some(engine) => docker::fingerprint(host, &[engine], image),
            None => docker::fingerprint(host, &["docker", "podman"], image),
        };
        Ok(fingerprint?.value("version", KEY_VERSION))
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let note = |label| job.note(label).ok_or_else(|| Error::new(format!("no {label} was chosen for this job")));
        let (engine, image) = (note(ENGINE)?, note(IMAGE)?);
        let mut command = if is_apptainer(&engine) {
            apptainer::command(host, job, &engine, &image)?
        } else {
            docker::command(host, job, &engine, &image)?
        };
        if job.inner().unwrap_or_default().first().is_some_and(|program| program == "/bin/bash") {
            command = command.args(["/bin/sh", "-c", FIND_SHELL, "sh"]);
        }
        Ok(command.then_inner().into())
    }
}

fn is_apptainer(engine: &[u8]) -> bool {
    engine.rsplit_str("/").next() == Some(b"apptainer")
}

/// The names of the variables that go in. Their values stay off the command line, where anyone could read them.
fn variables(job: &dyn Job) -> Vec<BString> {
    let mut names = [job.variables(), job.inner_variables()].concat();
    names.sort();
    names.dedup();
    names
}

/// What an engine said last, which is where it says why it failed.
fn last_line(text: &[u8]) -> String {
    text.trim_ascii().lines().next_back().unwrap_or_default().to_str_lossy().into_owned()
}

/// The SHA-256 digest in an id, a reference or a path.
fn digest_in(name: &str) -> Option<&str> {
    name.rsplit(|c: char| !c.is_ascii_hexdigit()).find(|digits| digits.len() == 64)
}

ox_plugin_sdk::declare_abilities!(runs_elsewhere, has_complete_fingerprint, wraps_any_command);
ox_plugin_sdk::export_executor!(Container);
