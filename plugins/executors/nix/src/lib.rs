//! The `nix` executor: `environment = { nix = "…" }`, with a flake reference or a `.nix` file.

use ox_plugin_sdk::environment::{Prepared, Spec, join};
use ox_plugin_sdk::{About, Answer, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};

/// Raise this when the same rule would give another result.
const KEY_VERSION: &str = "1";

pub struct Nix;

impl Plugin for Nix {
    fn about() -> About {
        About::new("nix", "Runs a job in a Nix development shell").program("*")
    }
}

/// Where a shell is defined.
enum Source<'a> {
    File(&'a str),
    /// The folder of a `flake.nix`, and what follows the `#`.
    Local(String, &'a str),
    Remote(&'a str),
}

impl<'a> Source<'a> {
    fn of(value: &'a str) -> Self {
        let (flake, output) = value.split_once('#').unwrap_or((value, ""));
        let path = flake.strip_prefix("path:").unwrap_or(flake);
        if path == "flake.nix" || path.ends_with("/flake.nix") {
            Self::Local(join(path.as_bytes(), b"..").to_string(), output)
        } else if value.ends_with(".nix") && !value.contains(':') {
            Self::File(value)
        } else if path.is_empty() {
            Self::Local(".".into(), output)
        } else if path != flake || path.starts_with(['.', '/']) {
            Self::Local(path.into(), output)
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
        let file = match Source::of(value) {
            Source::File(file) => file.to_owned(),
            Source::Local(folder, _) => {
                spec.add_file(&join(folder.as_bytes(), b"flake.lock").to_string());
                join(folder.as_bytes(), b"flake.nix").to_string()
            }
            Source::Remote(flake) => {
                spec.add_value("flake", locked_hash(host, flake)?);
                return Ok(spec.finish().volatile());
            }
        };
        if !spec.add_files(&file, mentioned_paths) {
            return Err(Error::new(format!("cannot read the file `{file}`"))
                .hint("`nix` takes a flake reference, such as `.#default`, or a `.nix` file"));
        }
        Ok(spec.finish())
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        host.require_program("nix")?;
        let rule = job.rule();
        let (_, value) = rule.require_environment()?;
        // A profile records the shell, so jobs do not evaluate it again, and keeps it from the garbage collector.
        let prepared = Prepared::of("nix", job)?;
        let record = nix().args(["develop", "--profile"]).arg(prepared.path());
        let record = match Source::of(value) {
            Source::File(file) => record.args(["--file", file]),
            Source::Local(folder, output) if value.is_empty() || value.contains("flake.nix") => {
                let start = if folder.starts_with(['.', '/']) { "" } else { "./" };
                record.arg(format!("{start}{folder}#{output}").trim_end_matches('#'))
            }
            _ => record.arg(value),
        };
        let setup = prepared.build_with(&[record.args(["--command", "true"])]);
        Ok(nix().arg("develop").arg(prepared.path()).arg("--command").set_up_with(setup).then_inner().into())
    }
}

fn nix() -> Command {
    Command::new("nix").args(["--extra-experimental-features", "nix-command flakes"])
}

/// The hash of what a flake reference leads to now.
fn locked_hash(host: &dyn Host, flake: &str) -> Result<String> {
    host.require_program("nix")?;
    let answer = host.run(&nix().args(["flake", "metadata", "--json", flake]))?;
    let json = answer.stdout.to_str_lossy();
    // Keys are sorted, so the flake's own `locked` comes before the `locks` of its inputs.
    let hash = json.split_once(r#""locked":"#).and_then(|(_, rest)| rest.split_once(r#""narHash":"#));
    hash.and_then(|(_, rest)| rest.split('"').nth(1)).map(str::to_owned).ok_or_else(|| {
        Error::new(format!("nix cannot resolve the flake `{flake}`: {}", answer.stderr.to_str_lossy().trim()))
            .hint(format!("check the reference with `nix flake metadata {flake}`"))
    })
}

/// The relative paths in a Nix expression. Importing a folder means its `default.nix`.
fn mentioned_paths(path: &str, text: &str) -> Vec<String> {
    let text = if path.ends_with(".nix") { text } else { "" };
    let words = text.split(|c: char| !c.is_alphanumeric() && !"._-+/".contains(c));
    let paths = words.filter(|word| word.starts_with("./") || word.starts_with("../"));
    paths.flat_map(|path| [path.to_owned(), format!("{path}/default.nix")]).collect()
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
            .with_file("env/flake.nix", "{ a = import ./tools; b = readFile ../versions.toml; src = ./.; }")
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
