//! A uv project: the packages on this machine that it installs, and the command that installs them.

use ox_plugin_sdk::environment::{Prepared, Spec, join};
use ox_plugin_sdk::local::Local;
use ox_plugin_sdk::{ByteSlice, Command, Host, Rule};

/// Makes `$0` the environment of the project in `$1`. A lock file is never changed. If there is none, the one that uv
/// writes goes to the environment's folder, since it would change the key of the job that is starting.
const SYNC: &str = r#"export UV_PROJECT_ENVIRONMENT="$0"; project=$1; shift
unset VIRTUAL_ENV UV_LOCKED
case ${UV_FROZEN-} in 1 | true) mode=--frozen ;; *) mode=--locked ;; esac
said=$(uv sync $mode --project "$project" "$@" 2>&1) && exit
case $said in *"Unable to find lockfile"*) ;; *) printf '%s\n' "$said" >&2; exit 1 ;; esac
unset UV_FROZEN
nearest() (
  cd "$project" && until [ -e uv.lock ] || [ "$PWD" = / ]; do cd ..; done && pwd
)
before=$(nearest)
uv sync --project "$project" "$@"; status=$?
[ "$(nearest)" = "$before" ] || mv "$(nearest)/uv.lock" "$0.lock"
exit $status"#;

pub fn sync(prepared: &Prepared, project: &[u8]) -> Command {
    Command::new("/bin/sh").args(["-c", SYNC]).arg(prepared.path()).arg(project)
}

/// The texts in quotes that follow each `key =`, up to the end of an array if one begins there.
fn values<'a>(text: &'a str, key: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    let is_key = move |(at, _): &(usize, &str)| text[..*at].ends_with([' ', '\n', '{', ',', '.']);
    text.match_indices(key).filter(is_key).flat_map(move |(at, _)| {
        let rest = text[at + key.len()..].trim_start_matches(' ').strip_prefix('=').unwrap_or("").trim_start();
        let line = text[text[..at].rfind('\n').unwrap_or(0)..].trim_start().lines().next().unwrap_or("");
        let (scope, most) =
            rest.strip_prefix('[').map_or((rest, 1), |array| (array.split(']').next().unwrap_or(""), usize::MAX));
        let is_text = scope.trim_start().starts_with(['"', '\'']);
        scope.split(['"', '\'']).skip(1).step_by(2).take(if is_text { most } else { 0 }).map(move |value| (value, line))
    })
}

/// What the `source` lines of a lock file name. They are all that the project may install.
fn locked(lock: &str) -> (Vec<Local>, Vec<String>) {
    let sources: String = lock.lines().filter(|line| line.starts_with("source = ")).flat_map(|it| [it, "\n"]).collect();
    let of =
        |key| Vec::from_iter(values(&sources, key).map(|(path, _)| path.to_owned()).filter(|it| !it.contains("://")));
    let copied = [of("path"), of("directory")].concat().into_iter().map(Local::Package);
    let mut folders = of("registry");
    folders.sort();
    folders.dedup();
    let locals =
        copied.chain(of("editable").into_iter().map(Local::Editable)).chain(folders.into_iter().map(Local::Archives));
    (locals.collect(), of("virtual"))
}

/// What a `pyproject.toml` names. `folders` gives the folders in one of its own.
fn declared(text: &str, folders: &dyn Fn(&str) -> Vec<String>) -> Vec<Local> {
    let is_package = text.contains("[build-system]") || text.replace(' ', "").contains("package=true");
    let mut locals = Vec::from_iter(is_package.then(|| Local::Editable(".".into())));
    let sources = text.split("\n[").filter(|table| table.starts_with("tool.uv"));
    locals.extend(sources.flat_map(|table| values(table, "path")).map(|(path, line)| {
        if line.replace(' ', "").contains("editable=true") {
            Local::Editable(path.into())
        } else {
            Local::Package(path.into())
        }
    }));
    let archives = values(text, "find-links").filter(|(path, _)| !path.contains("://"));
    locals.extend(archives.map(|(path, _)| Local::Archives(path.into())));
    for (member, _) in values(text, "members") {
        let members = member
            .split_once('*')
            .map_or(vec![member.into()], |(start, _)| folders(start.rsplit_once('/').map_or(".", |it| it.0)));
        locals.extend(members.into_iter().map(Local::Editable));
    }
    locals
}

/// `root` is the folder of the lock file, if there is one.
pub fn add_packages(spec: &mut Spec, (host, rule): (&dyn Host, &Rule), project: &str, root: Option<&str>) {
    let inside = |folder: &str, name: &str| join(folder.as_bytes(), name.as_bytes());
    let text = |folder, name| host.try_read(&rule.locate(inside(folder, name))).ok().flatten().unwrap_or_default();
    if let Some(root) = root {
        let (locals, projects) = locked(&text(root, "uv.lock").to_str_lossy());
        spec.add_local(root.as_bytes(), &locals);
        for folder in projects.iter().map(String::as_str).chain(["."]) {
            spec.add_file(&inside(root, &format!("{folder}/pyproject.toml")).to_string());
        }
    }
    // A lock file further up may be that of another project.
    if root == Some(project) {
        return;
    }
    let workspace = nearest(host, rule, project, "[tool.uv.workspace]");
    for (top, text) in
        [(project.to_owned(), text(project, "pyproject.toml").to_str_lossy().into())].into_iter().chain(workspace)
    {
        let folders = |folder: &str| {
            let entries = host.entries(&rule.locate(inside(&top, folder))).ok().flatten().into_iter().flatten();
            entries.filter(|entry| entry.is_folder).map(|entry| format!("{folder}/{}", entry.name)).collect()
        };
        spec.add_file(&inside(&top, "pyproject.toml").to_string());
        spec.add_local(top.as_bytes(), &declared(&text, &folders));
    }
}

/// The folder and the text of the first `pyproject.toml` from `start` upwards that holds these words.
pub fn nearest(host: &dyn Host, rule: &Rule, start: &str, words: &str) -> Option<(String, String)> {
    let up = |folder: &String| Some(join(folder.as_bytes(), b"..").to_string());
    std::iter::successors(Some(start.to_owned()), up).take(crate::LEVELS).find_map(|folder| {
        let text = host.try_read(&rule.locate(join(folder.as_bytes(), b"pyproject.toml"))).ok()??;
        Some((folder, format!("\n{}", text.as_bstr()))).filter(|(_, text)| text.contains(words))
    })
}
