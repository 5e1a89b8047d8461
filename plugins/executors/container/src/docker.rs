//! Docker and Podman.

use crate::entrypoint::{self, Entry};
use crate::options::Options;
use crate::{ENGINE, ENGINE_VARIABLE, ENTERS, IMAGE, digest_in, has_gpus, last_line, mounts, variables};
use ox_plugin_sdk::{ByteSlice, Command, Error, Fingerprint, Host, Job, Result};

/// The note that holds the flags for the user and the entrypoint, with spaces between.
const FLAGS: &str = "flags";

/// Asks the first engine that answers for the image's id. If it has the image, that is one question.
pub fn fingerprint(host: &dyn Host, engines: &[&str], image: &str, options: &Options) -> Result<Fingerprint> {
    let mut problems = Vec::new();
    for &engine in engines {
        if host.find_program(engine).is_none() {
            problems.push(format!("`{engine}` was not found"));
            continue;
        }
        let inspect =
            Command::new(engine).args(["image", "inspect", "--format", "{{.Id}} {{json .Config.Entrypoint}}", image]);
        let mut answer = host.run(&inspect)?;
        if answer.status != 0 {
            let info = host.run(&Command::new(engine).arg("info"))?;
            if info.status != 0 {
                problems.push(format!("`{engine}` does not answer ({})", last_line(&answer.stderr)));
                continue;
            }
            pull(host, engine, image)?;
            answer = host.run(&inspect)?;
        }
        let line = last_line(&answer.stdout);
        let (id, entrypoint) = line.split_once(' ').unwrap_or((&line, ""));
        let digest = digest_in(id).ok_or_else(|| {
            Error::new(format!("`{engine}` gave no id for the image `{image}`: {}", last_line(&answer.stderr)))
                .hint(format!("try `{engine} image inspect {image}`"))
        })?;
        let mut fingerprint = Fingerprint::new().value("image", digest).note(ENGINE, engine).note(IMAGE, id);
        let mut flags = user_flags(host, engine, is_podman(id.as_bytes()))?;
        let trial = [&flags[..], &["--env=HOME=/tmp".into()]].concat();
        match entrypoint::choose(host, engine, (id, entrypoint), &trial, options)? {
            Entry::Direct => {}
            Entry::Kept => fingerprint = fingerprint.note(ENTERS, ""),
            Entry::KeptAnew => fingerprint = fingerprint.note(ENTERS, "").value("entrypoint", "kept"),
            Entry::Bypassed => {
                fingerprint = fingerprint.value("entrypoint", "bypassed");
                flags.push("--entrypoint=".into());
            }
        }
        return Ok(fingerprint.note(FLAGS, flags.join(" ")).volatile());
    }
    Err(Error::new(format!("no container engine can run `{image}`: {}", problems.join(", and ")))
        .hint(format!("install and start Docker or Podman, or name an engine in {ENGINE_VARIABLE}")))
}

fn pull(host: &dyn Host, engine: &str, image: &str) -> Result<()> {
    let pulled = host.run(&Command::new(engine).args(["pull", "--quiet", image]))?;
    if pulled.status == 0 {
        return Ok(());
    }
    Err(Error::new(format!(
        "`{engine}` does not have the image `{image}`, and cannot pull it: {}",
        last_line(&pulled.stderr)
    ))
    .hint(format!("check the name, then build the image or try `{engine} pull {image}`")))
}

/// Runs the image by its id, so a tag that moves during the run changes nothing.
pub fn command(job: &dyn Job, engine: &[u8], id: &[u8], options: &Options) -> Result<Command> {
    let name = format!("ox-{}", job.token());
    let mut run = Command::new(engine).args(["run", "--rm", "--interactive", "--pull=never", "--name", &name]);
    // A shell that is process 1 ignores signals. So the client ends on one, and the clean-up kills the container.
    run = run.args(["--sig-proxy=false", "--stop-timeout=0", "--security-opt=label=disable"]);

    run = run.args(job.note(FLAGS).unwrap_or_default().split_str(" ").filter(|flag| !flag.is_empty()));
    run = run.args(is_podman(id).then_some("--http-proxy=false"));
    // With all devices, they have the numbers that `CUDA_VISIBLE_DEVICES` uses outside.
    let chooses_gpus = options.flags.iter().any(|flag| flag.starts_with("--gpus") || flag.contains("/gpu="));
    let gpus = if is_podman(id) { "--device=nvidia.com/gpu=all" } else { "--gpus=all" };
    run = run.args((has_gpus(job) && !chooses_gpus).then_some(gpus));

    let names = variables(job);
    if !names.iter().any(|name| name == "HOME") {
        // Otherwise it is a folder that the caller cannot write to or, with Podman, the workspace.
        run = run.args(["--env", "HOME=/tmp"]);
    }
    for name in names {
        run = run.arg("--env").arg(name);
    }
    run = run.args(mounts::arguments(job)).arg("--workdir").arg(job.folder()).args(&options.flags).arg(id);
    Ok(run.stop_with(Command::new(engine).args(["rm", "--force", &name])))
}

/// `docker` may be Podman under another name; only Docker puts the algorithm before an id.
fn is_podman(id: &[u8]) -> bool {
    !id.starts_with(b"sha256:")
}

/// The flags with which a container has the caller's rights to files.
fn user_flags(host: &dyn Host, engine: &str, is_podman: bool) -> Result<Vec<String>> {
    let ids = host.run(&Command::new("/bin/sh").args(["-c", "id -u; id -g; id -G"]))?.stdout.to_string();
    let [user, group, groups @ ..] = &Vec::from_iter(ids.split_whitespace())[..] else {
        return Err(Error::new("`id` does not tell who you are").hint("see that it is on PATH"));
    };
    let (caller, others) = (format!("--user={user}:{group}"), groups.iter().filter(|other| *other != group));
    Ok(match (*user != "0", is_podman) {
        // In a user namespace the other groups have no numbers, but the runtime can leave them as they are.
        (true, true) => {
            let keep = others.take(1).map(|_| "--group-add=keep-groups".into());
            ["--userns=keep-id".into(), caller].into_iter().chain(keep).collect()
        }
        // Under rootless Docker, the container's root is the caller.
        (true, false) if is_rootless(host, engine)? => vec!["--user=0:0".into()],
        _ => [caller].into_iter().chain(others.map(|other| format!("--group-add={other}"))).collect(),
    })
}

fn is_rootless(host: &dyn Host, engine: &str) -> Result<bool> {
    let options = host.run(&Command::new(engine).args(["info", "--format", "{{.SecurityOptions}}"]))?;
    Ok(options.stdout.contains_str("name=rootless"))
}
