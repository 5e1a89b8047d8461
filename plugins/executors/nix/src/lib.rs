//! The `nix` executor: `environment = { nix = "…" }`, with a flake reference or a `.nix` file.

use ox_plugin_sdk::environment::{Prepared, Spec, join};
use ox_plugin_sdk::{
    About, Answer, BString, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule,
};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "2";

/// The note that holds the reference of a remote flake, as it was when it was counted.
const LOCKED: &str = "locked";

/// With these words, an expression may depend on more than the files that it names.
const IMPURE: [&str; 6] = ["fetchTarball", "fetchGit", "fetchurl", "fetchTree", "getEnv", "getFlake"];

/// Writes the shell code that enters a shell to `$0.sh`. The profile `$0` keeps all that it needs from the garbage
/// collector. Nix would have each job make a temporary folder, and never remove it.
const RECORD: &str = r#""$@" --profile "$0" >"$0.new" &&
sed -E '/^export (NIX_BUILD_TOP="\$\(mktemp|(TMP|TMPDIR|TEMP|TEMPDIR)="\$NIX_BUILD_TOP"$)/d' "$0.new" >"$0.sh" && rm "$0.new""#;

/// The shell's hook runs in the folder `$1`. It cannot put another program in the job's place, or end it as a success.
/// What it prints is no part of the job's output.
const ENTER: &str = r#"_ox_folder=$PWD _ox_command=("${@:2}"); cd "$1" || exit; set --
export NIX_BUILD_TOP=${TMPDIR:-/tmp}
exec() { :; }
trap 'echo "the hook of the Nix shell has ended the job before its command" >&2; exit 1' EXIT
. "$0.sh" >&2 </dev/null
trap - EXIT
cd "$_ox_folder" && builtin exec "${_ox_command[@]}""#;

pub struct Nix;

impl Plugin for Nix {
    fn about() -> About {
        About::new("nix", "Runs a job in a Nix development shell").program("*")
    }
}

/// Where a shell is defined.
enum Source<'a> {
    File(&'a str),
    /// The folder of a `flake.nix`.
    Local(String),
    Remote(&'a str),
}

impl<'a> Source<'a> {
    fn of(value: &'a str) -> Self {
        let flake = value.split_once('#').map_or(value, |(flake, _)| flake);
        let path = flake.strip_prefix("path:").unwrap_or(flake);
        if path == "flake.nix" || path.ends_with("/flake.nix") {
            Self::Local(join(path.as_bytes(), b"..").to_string())
        } else if value.ends_with(".nix") && !value.contains(':') {
            Self::File(value)
        } else if path.is_empty() {
            Self::Local(".".into())
        } else if path != flake || path.starts_with(['.', '/']) {
            Self::Local(path.into())
        } else {
            Self::Remote(flake)
        }
    }
}

impl Executor for Nix {
    fn fingerprint(host: &dyn Host, rule: &Rule) -> Result<Fingerprint> {
        let (_, value) = rule.require_environment()?;
        let mut spec = Spec::new(host, rule);
        spec.add_value("version", KEY_VERSION);
        spec.add_value("nix shell", value);
        let (file, is_locked) = match Source::of(value) {
            Source::File(file) => (file.to_owned(), false),
            Source::Local(folder) => {
                let is_locked = spec.add_file(&join(folder.as_bytes(), b"flake.lock").to_string());
                (join(folder.as_bytes(), b"flake.nix").to_string(), is_locked)
            }
            Source::Remote(flake) => {
                let (hash, reference) = lock(host, flake)?;
                spec.add_value("flake", hash);
                return Ok(spec.finish().note(LOCKED, reference).volatile());
            }
        };
        if !spec.add_files(&file, mentioned_files) {
            return Err(Error::new(format!("cannot read the file `{file}`"))
                .hint("`nix` takes a flake reference, such as `.#default`, or a `.nix` file"));
        }
        let mut texts = spec.texts();
        texts.retain(|(path, _)| path.ends_with(b".nix"));
        let mut mentioned = Vec::new();
        for (path, text) in &texts {
            let path = path.strip_prefix(&rule.locate("")[..]).unwrap_or(path);
            mentioned.extend(mentioned_paths(text).iter().map(|named| join(&join(path, b".."), named.as_bytes())));
        }
        // The folders around the workflow hold the jobs' outputs.
        mentioned.retain(|path| !path.split_str("/").all(|part| matches!(part, b"." | b"..")));
        mentioned.iter().for_each(|folder| spec.add_folder(folder));
        let unseen = match Source::of(value) {
            Source::Local(folder) if !value.starts_with("path:") => untracked(host, &spec, &folder, &mentioned)?,
            _ => Vec::new(),
        };
        if !unseen.is_empty() {
            spec.add_hashed("untracked files", &unseen);
        }
        // Only Nix can tell what a channel or an input without a lock stands for today.
        let unpinned = match Source::of(value) {
            Source::File(file) if texts.iter().any(|(_, text)| is_impure(text)) => {
                ask(host, nix().args(["path-info", "--derivation", "--file"]).arg(spec.absolute(file)))?
            }
            Source::Local(folder) if !is_locked => {
                let folder = as_reference(&spec.absolute(&folder).to_string());
                let about = ask(host, nix().args(["flake", "metadata", "--json", "--no-write-lock-file", &folder]))?;
                hashes(about.split_once(r#""locks":"#).map_or("", |(_, inputs)| inputs)).collect::<Vec<_>>().join(" ")
            }
            _ if unseen.is_empty() => return Ok(spec.finish()),
            _ => return Ok(spec.finish().volatile()),
        };
        spec.add_value("nix inputs", &unpinned);
        Ok(if unpinned.is_empty() && unseen.is_empty() { spec.finish() } else { spec.finish().volatile() })
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        host.require_program("nix")?;
        let (rule, prepared) = (job.rule(), Prepared::of("nix", job)?);
        let (_, value) = rule.require_environment()?;
        let record =
            Command::new("/bin/sh").args(["-c", RECORD]).arg(prepared.path()).args(nix().argv).arg("print-dev-env");
        let with_output = |flake: &str| format!("{flake}#{}", value.split_once('#').unwrap_or_default().1);
        let record = match Source::of(value) {
            Source::File(file) => record.args(["--file", file]),
            Source::Local(folder) => {
                // A lock file is never written, since it is part of the key. One that is out of date is an error.
                let has_lock = host.read_at(&rule.locate(join(folder.as_bytes(), b"flake.lock")), 0, 0)?.is_some();
                let flake = if value.starts_with("path:") { format!("path:{folder}") } else { as_reference(&folder) };
                let flag = if has_lock { "--no-update-lock-file" } else { "--no-write-lock-file" };
                record.args([flag, with_output(&flake).trim_end_matches('#')])
            }
            Source::Remote(flake) => {
                let flake = job.note(LOCKED).map_or(flake.into(), |locked| locked.to_string());
                record.args(["--no-write-lock-file", with_output(&flake).trim_end_matches('#')])
            }
        };
        let enter = Command::new("/bin/bash").args(["-c", ENTER]).arg(prepared.path()).arg(job.base());
        Ok(enter.set_up_with(prepared.build_with(&[record])).then_inner().into())
    }
}

/// Git's list of the files at or below `paths` that it does not track. A flake in a repository does not see those.
fn untracked(host: &dyn Host, spec: &Spec, flake: &str, paths: &[BString]) -> Result<Vec<u8>> {
    if paths.is_empty() || host.find_program("git").is_none() {
        return Ok(Vec::new());
    }
    let git = Command::new("git").arg("-C").arg(spec.absolute(flake));
    let list = git.args(["ls-files", "--others", "--exclude-standard", "--"]);
    let listed = host.run(&list.args(paths.iter().map(|path| spec.absolute(&path.to_string()))))?;
    Ok(if listed.status == 0 { listed.stdout.into() } else { Vec::new() })
}

/// Nix takes a bare word for a name in its registry.
fn as_reference(folder: &str) -> String {
    if folder.starts_with(['.', '/']) { folder.into() } else { format!("./{folder}") }
}

/// Whether an expression fetches something, or looks a path up as `<nixpkgs>` does.
fn is_impure(text: &str) -> bool {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "._-+/".contains(c));
    IMPURE.iter().any(|word| text.contains(word))
        || text.split('<').skip(1).any(|rest| rest.split_once('>').is_some_and(|(name, _)| is_name(name)))
}

fn nix() -> Command {
    Command::new("nix").args(["--extra-experimental-features", "nix-command flakes"])
}

fn ask(host: &dyn Host, command: Command) -> Result<String> {
    host.require_program("nix")?;
    let answer = host.run(&command)?;
    if answer.status != 0 {
        let said = answer.stderr.to_str_lossy();
        return Err(
            Error::new(format!("nix cannot resolve the shell: {}", said.trim())).hint("try it with `nix develop`")
        );
    }
    Ok(answer.stdout.to_str_lossy().trim().to_owned())
}

fn hashes(json: &str) -> impl Iterator<Item = &str> {
    json.split(r#""narHash":""#).skip(1).filter_map(|rest| rest.split('"').next())
}

/// The hash of what a flake reference leads to now, and a reference that leads only there.
fn lock(host: &dyn Host, flake: &str) -> Result<(String, String)> {
    let json = ask(host, nix().args(["flake", "metadata", "--json", "--no-write-lock-file", flake]))?;
    // Keys are sorted, so the flake's own `locked` comes before the `locks` of its inputs, and its `url` comes last.
    let hash = json.split_once(r#""locked":"#).and_then(|(_, rest)| hashes(rest).next());
    let hash = hash.ok_or_else(|| Error::new(format!("nix gives no hash for the flake `{flake}`")))?;
    let url = json.rsplit_once(r#""url":""#).and_then(|(_, rest)| rest.split('"').next());
    Ok((hash.into(), url.unwrap_or(flake).into()))
}

/// The relative paths in a Nix expression, with those that a flake spells from its own folder.
fn mentioned_paths(text: &str) -> Vec<String> {
    let text = text.replace("${self}/", " ./").replace("self + \"/", " ./");
    let words = text.split(|c: char| !c.is_alphanumeric() && !"._-+/".contains(c));
    words.filter(|word| word.starts_with("./") || word.starts_with("../")).map(String::from).collect()
}

/// Importing a folder means its `default.nix`. The folders around the file are not read, since they hold the jobs' outputs.
fn mentioned_files(path: &str, text: &str) -> Vec<String> {
    let paths = mentioned_paths(if path.ends_with(".nix") { text } else { "" }).into_iter();
    paths
        .flat_map(|path| [path.clone(), format!("{path}/default.nix")])
        .filter(|path| path.contains(|c| !"./".contains(c)))
        .collect()
}

ox_plugin_sdk::declare_abilities!(shares_memory, has_complete_fingerprint, wraps_any_command);
ox_plugin_sdk::export_executor!(Nix);

#[cfg(test)]
mod tests {
    use super::*;
    use ox_plugin_sdk::testing::{FakeHost, FakeJob};

    #[test]
    fn every_spelling_of_a_local_flake_counts_its_lock_and_its_imports() {
        let host = FakeHost::new()
            .with_file("env/flake.nix", "{ a = import ./tools; b = readFile ../versions.toml; src = ../.; }")
            .with_file("env/flake.lock", "")
            .with_file("env/tools/default.nix", "")
            .with_file("versions.toml", "other = './env/unused.nix'")
            .with_file("env/unused.nix", "");
        for value in ["./env", "./env#dev", "path:env", "env/flake.nix#dev"] {
            let files = FakeJob::new().environment("nix", value, &["sh"]).fingerprint::<Nix>(&host).unwrap().files;
            assert_eq!(files, ["env/flake.lock", "env/flake.nix", "env/tools/default.nix", "versions.toml"], "{value}");
        }
    }

    #[test]
    fn a_remote_flake_counts_by_its_own_hash_and_not_by_that_of_an_input() {
        let metadata =
            r#"{"locked":{"narHash":"sha256-own"},"locks":{"nodes":{"a":{"locked":{"narHash":"sha256-a"}}}}}"#;
        let host = FakeHost::new().with_program("nix").with_reply(0, metadata, "");
        let key = FakeJob::new().environment("nix", "nixpkgs#hello", &["sh"]).fingerprint::<Nix>(&host).unwrap();
        assert!(key.is_volatile && key.values.contains(&("flake".into(), "sha256-own".into())), "{key:?}");
    }
}
