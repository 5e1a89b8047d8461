//! Apptainer and Singularity. They run as the caller and inside the job's process group, so they need no user and no
//! clean-up. Their `exec` never runs an entrypoint.

use crate::options::Options;
use crate::{ENGINE, IMAGE, digest_in, has_gpus, last_line, mounts, variables};
use ox_plugin_sdk::{ByteSlice, Command, Error, Fingerprint, Host, Job, Result, Rule};

const FLAGS: [&str; 4] = ["--cleanenv", "--no-eval", "--no-mount", "home"];

/// The engine fetches an image into its cache, under its digest, and tells a container that file's name and path. The
/// path is that of a temporary folder if the image had to be unpacked.
const TELL: &str = r#"echo "${APPTAINER_NAME:-$SINGULARITY_NAME} ${APPTAINER_CONTAINER:-$SINGULARITY_CONTAINER}""#;

pub fn fingerprint(
    host: &dyn Host,
    rule: &Rule,
    engines: &[&str],
    image: &str,
    options: &Options,
) -> Result<Fingerprint> {
    let engine = engines.iter().find(|engine| host.find_program(engine).is_some()).unwrap_or(&engines[0]);
    let mut fingerprint = Fingerprint::new().note(ENGINE, engine);
    if options.keeps_entrypoint == Some(true) {
        fingerprint = fingerprint.value("entrypoint", "kept");
    }
    if !image.contains("://") {
        let path = rule.locate(image);
        // A sandbox folder gives an error here, and is an image too.
        if matches!(host.read_at(&path, 0, 1), Ok(None)) {
            return Err(Error::new(format!("there is no image file `{image}`"))
                .hint(format!("make it with `{engine} pull`, or name a registry's image as `docker://{image}`")));
        }
        return Ok(fingerprint.note(IMAGE, &path).file(path));
    }

    host.require_program(engine)?;
    let ask = Command::new(engine).arg("exec").args(FLAGS).args(&options.flags);
    let answer = host.run(&ask.args([image, "/bin/sh", "-c", TELL]))?;
    if answer.status != 0 {
        return Err(Error::new(format!("`{engine}` cannot run the image `{image}`: {}", last_line(&answer.stderr)))
            .hint(format!("check the name, and try `{engine} pull {image}`")));
    }
    let told = last_line(&answer.stdout);
    let (name, path) = told.split_once(' ').unwrap_or(("", &told));
    let digest = [path, name, image].into_iter().find_map(digest_in).ok_or_else(|| {
        Error::new(format!("`{engine}` does not tell the digest of `{image}`"))
            .hint(format!("pin it with `@sha256:…`, or name the file that `{engine} pull {image}` makes"))
    })?;
    // Jobs start the cached file, so a tag that moves during the run changes nothing.
    let cached = digest_in(path).map(|_| path.to_owned()).or_else(|| in_cache(host, name));
    Ok(fingerprint.value("image", digest).note(IMAGE, cached.as_deref().unwrap_or(image)).volatile())
}

/// The path of the cached image with this name.
fn in_cache(host: &dyn Host, name: &str) -> Option<String> {
    let home = |folder| Some(format!("{}/{folder}", host.variable("HOME")?));
    let chosen = |variable| host.variable(variable).map(|folder| folder.to_string());
    let caches =
        [chosen("APPTAINER_CACHEDIR"), chosen("SINGULARITY_CACHEDIR"), home(".apptainer"), home(".singularity")];
    let mut files = caches
        .into_iter()
        .flatten()
        .flat_map(|cache| ["oci-tmp", "library", "oras"].map(|kind| format!("{cache}/cache/{kind}/{name}")));
    files.find(|file| host.run(&Command::new("test").args(["-f", file])).is_ok_and(|answer| answer.status == 0))
}

pub fn command(host: &dyn Host, job: &dyn Job, engine: &[u8], image: &[u8], options: &Options) -> Result<Command> {
    host.require_program(&engine.to_str_lossy())?;
    // The engine takes no variable by name, but lets in those with its prefix. `singularity` may be Apptainer.
    let prefixes = if engine.contains_str("singularity") { &["APPTAINER", "SINGULARITY"][..] } else { &["APPTAINER"] };
    let mut script = String::new();
    for name in variables(job).iter().filter(|name| is_shell_name(name)) {
        let exports: String = prefixes.iter().map(|prefix| format!(" {prefix}ENV_{name}=\"${name}\"")).collect();
        script += &format!("[ -z \"${{{name}+set}}\" ] || export{exports}\n");
    }
    script += r#"exec "$@""#;
    let verb = if options.keeps_entrypoint == Some(true) { "run" } else { "exec" };
    let exec = Command::new("/bin/sh").args(["-c", &script, "sh"]).arg(engine).arg(verb).args(FLAGS);
    let chooses_gpus = options.flags.iter().any(|flag| matches!(&**flag, "--rocm" | "--nv" | "--nvccli"));
    let exec = exec.args((has_gpus(job) && !chooses_gpus).then_some("--nv"));
    Ok(exec.args(mounts::arguments(job)).arg("--pwd").arg(job.folder()).args(&options.flags).arg(image))
}

fn is_shell_name(name: &[u8]) -> bool {
    name.first().is_some_and(|first| !first.is_ascii_digit())
        && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
