//! Asking the user's `git` about the workspace and its commits. Nothing is checked out.

use super::pointer::{self, Version};
use crate::error::{Error, ErrorKind, Result};
use crate::invocation::Invocation;
use crate::limits::{self, Limit};
use crate::process::{Command, End, Launch, capture};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

/// So many paths or objects are named in one call.
const AT_ONCE: usize = 500;

#[derive(Clone, Copy)]
pub struct Git<'a>(pub &'a Invocation);

pub struct Commit<'a> {
    git: Git<'a>,
    /// As the user knows it.
    pub name: String,
    /// By its path from the workspace's root: each plain file's object and size.
    files: BTreeMap<BString, (BString, usize)>,
}

fn paths(listed: &[u8]) -> impl Iterator<Item = BString> {
    listed.split_str("\0").filter(|file| !file.is_empty()).map(Into::into)
}

impl<'a> Git<'a> {
    fn is_around(self) -> bool {
        let workspace = &self.0.workspace;
        let mut folders = path::with_ancestors(&workspace.root).chain([&b"/"[..]]);
        self.0.variables.get("GIT_DIR").is_some()
            || folders.any(|folder| workspace.exists(&path::join(folder, b".git")))
    }

    fn ask<W: AsRef<[u8]>>(self, words: impl IntoIterator<Item = W>) -> Result<Vec<u8>> {
        let start = ["git", "-c", "core.fsmonitor=false"].into_iter().map(BString::from);
        let argv = start.chain(words.into_iter().map(|word| word.as_ref().into())).collect();
        match capture(&Command { argv, ..Command::default() }, Launch::new(self.0, b".", None), usize::MAX)? {
            (End::Code(0), [printed, _]) => Ok(printed),
            (_, [_, said]) => Err(Error::new(format!("git failed: {}", said.trim().as_bstr()))),
        }
    }

    /// The files that fit a pattern of git's, and that git has or does not ignore. None if git cannot tell.
    pub fn files(self, pattern: &str) -> Option<Vec<BString>> {
        let words = ["ls-files", "-z", "--cached", "--others", "--exclude-standard", "--", pattern];
        let is_ignored = || self.ask(["check-ignore", "--quiet", "."]).is_ok();
        let listed = self.is_around().then(|| self.ask(words))?.ok()?;
        // A workspace may lie in an ignored folder of some other repository.
        (!listed.is_empty() || self.0.workspace.exists(b".git") || !is_ignored()).then(|| paths(&listed).collect())
    }

    fn list_among(self, flags: &[&str], files: &[BString]) -> Vec<BString> {
        let list = |files: &[BString]| {
            let words = ["--literal-pathspecs", "ls-files", "-z"].iter().chain(flags).chain(&["--"]);
            self.ask(words.map(|word| word.as_bytes()).chain(files.iter().map(|file| &file[..]))).unwrap_or_default()
        };
        files
            .chunks(AT_ONCE)
            .filter(|_| self.is_around())
            .flat_map(|files| Vec::from_iter(paths(&list(files))))
            .collect()
    }

    /// The files at or below these paths that git has.
    pub fn versioned(self, paths: &[BString]) -> Vec<BString> {
        self.list_among(&["--cached"], paths)
    }

    /// Those of these files that git ignores.
    pub fn ignored(self, files: &[BString]) -> Vec<BString> {
        self.list_among(&["--others", "--ignored", "--exclude-standard"], files)
    }

    /// Those of these paths that git neither has nor ignores. A folder stands for its files.
    pub fn unignored(self, paths: &[BString]) -> Vec<BString> {
        self.list_among(&["--others", "--exclude-standard", "--directory", "--no-empty-directory"], paths)
    }

    fn check_around(self, name: &str) -> Result<()> {
        let error = || Error::invalid(format!("`{name}` can name no commit, since the workspace is not under git"));
        self.is_around().then_some(()).ok_or_else(|| error().hint("run this in a clone"))
    }

    pub fn commit(self, name: &str) -> Result<Commit<'a>> {
        self.list_commit(name, &[])
    }

    /// The same, with all files of the repository, and their paths from its top.
    pub fn whole_commit(self, name: &str) -> Result<Commit<'a>> {
        self.list_commit(name, &[b"--full-tree"])
    }

    fn list_commit(self, name: &str, flags: &[&[u8]]) -> Result<Commit<'a>> {
        self.check_around(name)?;
        let found = self.ask(["rev-parse", "--verify", "--quiet", "--end-of-options", &format!("{name}^{{commit}}")]);
        let id = found.map_err(|error| match error.kind() {
            ErrorKind::Other => Error::new(format!("git knows no commit `{name}`"))
                .hint("name a branch, a tag or a commit; in a fresh clone, a branch may be `origin/NAME`")
                .of_kind(ErrorKind::NotFound),
            _ => error,
        })?;
        let entry = |line: BString| {
            let (about, file) = line.split_once_str("\t")?;
            let [mode, _, object, size] = Vec::from_iter(about.fields()).try_into().ok()?;
            mode.starts_with(b"100").then_some((file.into(), (object.into(), size.to_str().ok()?.parse().ok()?)))
        };
        let listed = self.ask([&[&b"ls-tree"[..], b"-r", b"-l", b"-z"], flags, &[id.trim()]].concat())?;
        Ok(Commit { git: self, name: name.into(), files: paths(&listed).filter_map(entry).collect() })
    }

    /// The names of the commits that these stand for. Each is a name, or a glob for branches and tags. A branch stands
    /// for its namesakes on git's remotes too.
    pub fn expand(self, patterns: &[String]) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for pattern in patterns {
            self.check_around(pattern)?;
            let refs = self.ask(["for-each-ref", "--format=%(refname)", "refs/heads", "refs/tags", "refs/remotes"])?;
            let glob = globset::Glob::new(pattern).map(|glob| glob.compile_matcher()).ok();
            let fits = |full: &&str| {
                let levels = if full.starts_with("refs/remotes/") { 4 } else { 3 };
                let short = [3, levels].map(|levels| full.splitn(levels, '/').last().unwrap_or(full));
                glob.as_ref().is_some_and(|glob| glob.is_match(full) || short.iter().any(|name| glob.is_match(name)))
            };
            let found: Vec<_> = refs.to_str_lossy().lines().filter(fits).map(String::from).collect();
            if found.is_empty() && pattern.contains(['*', '?', '[']) {
                let error = Error::new(format!("no branch and no tag fits `{pattern}`")).of_kind(ErrorKind::NotFound);
                return Err(error.hint("`git fetch --tags` gets those of others; or leave it out"));
            }
            names.extend(if found.is_empty() { vec![pattern.clone()] } else { found });
        }
        Ok(names)
    }
}

impl Commit<'_> {
    pub fn files(&self) -> impl Iterator<Item = &BString> {
        self.files.keys()
    }

    /// How messages name one of its files.
    pub fn shown(&self, file: &[u8]) -> String {
        format!("{}:{}", self.name, file.as_bstr())
    }

    pub fn read(&self, file: &[u8], limit: Limit) -> Result<Option<Vec<u8>>> {
        let Some((object, size)) = self.files.get(file.as_bstr()) else { return Ok(None) };
        limit.check(*size).map_err(|error| error.within(format!("cannot read `{}`", self.shown(file))))?;
        self.git.ask([&b"cat-file"[..], b"blob", object]).map(Some)
    }

    /// Its tracked paths that are `wanted`, each with its version.
    pub fn pointers(&self, wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<(BString, Version)>> {
        let small = self.files.iter().filter(|(_, (_, size))| *size <= limits::POINTER.most);
        let all: Vec<_> = small.filter(|(file, _)| pointer::data_of(file).is_some_and(&wanted)).collect();
        let mut found = Vec::new();
        for some in all.chunks(AT_ONCE) {
            // `git show` prints each object once, however often it is named.
            let objects = BTreeMap::from_iter(some.iter().map(|(_, (object, size))| (&object[..], *size)));
            let printed = self.git.ask([&b"show"[..]].into_iter().chain(objects.keys().copied()))?;
            let (mut rest, mut texts) = (&printed[..], BTreeMap::new());
            for (object, size) in objects {
                let short = || Error::new(format!("git gave less than the pointers of `{}`", self.name));
                texts.insert(object, rest.split_off(..size).ok_or_else(short)?);
            }
            for (file, (object, _)) in some {
                let version = Version::parse(self.shown(file).as_bytes(), texts[&object[..]])?;
                found.extend(pointer::data_of(file).map(BString::from).zip(version));
            }
        }
        Ok(found)
    }
}
