//! `ox.lock`: what each job read and wrote, as text for git.
//!
//! It is TOML with one sorted table for each job and one fact to a line, so branches that touch different jobs merge.

use crate::error::{Context, Error, Result, Source, Span};
use crate::key::{Content, Digest};
use crate::limits;
use crate::workspace::{Kind, Workspace, decode::read_text};
use bstr::ByteSlice;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

const AGAIN: &str = "`ox lock generate` writes it afresh";

const VERSION: u32 = 1;

pub type Table = BTreeMap<String, String>;

#[derive(Debug, PartialEq, Deserialize)]
pub struct Locked {
    /// The jobs, by their ids.
    #[serde(default)]
    pub job: BTreeMap<String, LockedJob>,
}

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct LockedJob {
    /// A job that has no result has no key, and no outputs.
    pub key: Option<String>,
    pub code: String,
    /// One digest for all else that it declares: tools, variables, its environment and its options.
    pub setup: String,
    pub param: Table,
    pub input: Table,
    /// The files that it was found to read.
    pub read: Table,
    pub output: Table,
}

/// A plain file is its digest alone, as `b3sum` prints it.
pub fn spell(content: Content) -> String {
    match content {
        Content::File { digest, executable: false } => digest.to_string(),
        other => other.digest().map_or(other.kind().into(), |digest| format!("{} {digest}", other.kind())),
    }
}

/// The reverse of `spell`, for a file or a folder.
pub fn unspell(spelt: &str) -> Option<Content> {
    let (kind, hex) = spelt.split_once(' ').unwrap_or(("file", spelt));
    let digest = Digest::from_hex(hex)?;
    let all = [false, true].map(|executable| Content::File { digest, executable });
    all.into_iter().chain([Content::Tree(digest)]).find(|content| content.kind() == kind)
}

/// What every version has.
#[derive(Deserialize)]
struct Head {
    version: u32,
}

impl Head {
    /// Parses only what stands before the first table, unless that is not enough.
    fn of(text: &str) -> Result<Self, toml::de::Error> {
        let start = text.split_once("\n[").and_then(|(start, _)| toml::from_str(start).ok());
        start.map_or_else(|| toml::from_str(text), Ok)
    }

    fn check(self, name: &str) -> Result<()> {
        let message = format!("`{name}` has version {}, and this ox reads version {VERSION}", self.version);
        if self.version > VERSION { Err(Error::new(message).hint("upgrade ox")) } else { Ok(()) }
    }
}

impl Locked {
    pub fn read(workspace: &Workspace, file: &[u8]) -> Result<Self> {
        crate::activity::while_doing(format!("reading `{}`", file.as_bstr()), || {
            let text = read_text(workspace, file, limits::LOCK_FILE).map_err(|error| error.or_hint(AGAIN))?;
            Self::parse(Source::new(file.to_str_lossy(), text))
        })
    }

    pub fn parse(source: Source) -> Result<Self> {
        let source = Arc::new(source);
        let (mut start, at) = (0, |range| Span { source: source.clone(), range });
        for line in source.text.split_inclusive('\n') {
            if ["<<<<<<<", "|||||||", "=======", ">>>>>>>"].iter().any(|marker| line.starts_with(marker)) {
                let span = at(start..start + line.trim_end().len());
                return Err(Error::new(format!("{span}: a merge conflict is left in the lock file"))
                    .at(&span)
                    .hint(AGAIN));
            }
            start += line.len();
        }
        let unreadable = |error: toml::de::Error| {
            let message = format!("`{}` is no lock file of ox: {}", source.name, error.message());
            Error::new(message).at(&at(error.span().unwrap_or_default())).hint(AGAIN)
        };
        Head::of(&source.text).map_err(unreadable)?.check(&source.name)?;
        Self::job_by_job(&source.text).map_or_else(|| toml::from_str(&source.text).map_err(unreadable), Ok)
    }

    /// Parses one table at a time, since the parser takes many times the size of its text. None if a piece is not sound
    /// by itself, or two pieces name one job: the text must then be judged as a whole.
    fn job_by_job(text: &str) -> Option<Self> {
        let (mut all, mut start) = (BTreeMap::new(), 0);
        for end in text.match_indices("\n[job.").map(|(at, _)| at + 1).chain([text.len()]) {
            let piece: Self = toml::from_str(&text[std::mem::replace(&mut start, end)..end]).ok()?;
            piece.job.into_iter().try_for_each(|(id, job)| all.insert(id, job).is_none().then_some(()))?;
        }
        Some(Self { job: all })
    }

    /// Any other file may be written over, even one that does not parse. One that cannot be opened might be newer.
    pub fn refuse_newer(workspace: &Workspace, file: &[u8]) -> Result<()> {
        if workspace.stat(file)?.kind == Kind::File {
            workspace.open_file(file).context(|| format!("cannot read `{}`", file.as_bstr()))?;
        }
        let head = read_text(workspace, file, limits::LOCK_FILE).ok().and_then(|text| Head::of(&text).ok());
        head.map_or(Ok(()), |head| head.check(&file.to_str_lossy()))
    }
}

impl LockedJob {
    /// What its outputs hold, in no order.
    pub fn contents(&self) -> Vec<Content> {
        self.output.values().filter_map(|spelt| unspell(spelt)).collect()
    }

    /// The bytes that its names and values take. In the file it takes more.
    pub fn least_size(&self) -> usize {
        let entries =
            self.tables().into_iter().flat_map(|(_, table)| table).map(|(name, value)| name.len() + value.len());
        self.code.len() + self.setup.len() + entries.sum::<usize>()
    }

    pub fn tables(&self) -> [(&'static str, &Table); 4] {
        [("param", &self.param), ("input", &self.input), ("read", &self.read), ("output", &self.output)]
    }
}

impl fmt::Display for Locked {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        // A JSON string is a TOML string on one line, once DEL is escaped too.
        let quote = |text: &str| serde_json::Value::from(text).to_string().replace('\x7f', "\\u007f");
        writeln!(f, "# Written by `ox lock generate`.\nversion = {VERSION}")?;
        for (id, job) in &self.job {
            writeln!(f, "\n[job.{}]", quote(id))?;
            job.key.iter().try_for_each(|key| writeln!(f, "key = {}", quote(key)))?;
            writeln!(f, "code = {}\nsetup = {}", quote(&job.code), quote(&job.setup))?;
            for (kind, table) in job.tables() {
                table.iter().try_for_each(|(name, value)| writeln!(f, "{kind}.{} = {}", quote(name), quote(value)))?;
            }
        }
        Ok(())
    }
}
