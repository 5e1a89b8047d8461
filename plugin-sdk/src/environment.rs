//! For environments that are built from spec files once, and then used by many jobs.

use crate::{Command, Error, Fingerprint, Host, Job, Result, Rule, shell_quote};
use bstr::{BString, ByteSlice};

const NOTE: &str = "spec";
const STAMP_NOTE: &str = "stamp";
const FOLDERS_NOTE: &str = "built folders";

/// setuptools would build in the `build` folder of a package, and take from there the modules that have since been removed.
const BUILD_APART: &str = r#"export DIST_EXTRA_CONFIG="$0/setuptools.cfg"
printf '[build]\nbuild_base = .ox-build-%s\n' $$ >"$DIST_EXTRA_CONFIG"
"#;

/// Builds in the folder `$0` unless that was done with the stamp `$1`. A build that was cut short is redone, and so is
/// one whose interpreter is gone. The lock is against other runs. Where the file system has none, a link stands for it,
/// until its holder has ended or, on another machine, for an hour.
const ONCE: &str = r#"set -e
mkdir -p "$0"
exec 9>"$0/lock"
holds=
if ! flock 9 2>/dev/null; then
  until ln -s "$(uname -n) $$" "$0/holder" 2>/dev/null; do
    holder=$(readlink "$0/holder") || { ln -s "$(uname -n) $$" "$0/holder" && break; [ -L "$0/holder" ]; }
    case $holder in
      "$(uname -n) "*) kill -0 "${holder##* }" 2>/dev/null || rm -f "$0/holder" ;;
      *) [ -z "$(find "$0/holder" -mmin +60)" ] || rm -f "$0/holder" ;;
    esac
    sleep 1
  done
  holds=1
  trap 'rm -f "$0/holder"' EXIT
fi
if [ -L "$0/env/bin/python" ] && [ ! -e "$0/env/bin/python" ]; then rm -f "$0/ready"; fi
if [ -e "$0/ready" ] && [ -e "$0/env" ] && [ "$(cat "$0/ready")" = "$1" ]; then exit 0; fi
rm -rf "$0/ready" "$0/env"
"#;

/// What an environment is built from. Its paths are as the workflow would write them.
pub struct Spec<'a> {
    pub(crate) host: &'a dyn Host,
    pub(crate) rule: &'a Rule,
    fingerprint: Fingerprint,
    content: Vec<u8>,
    /// A hash of what has the environment built again in the same place, if there is any such thing.
    stamp: Option<u64>,
    /// The folders from which packages are built.
    pub(crate) built_folders: Vec<BString>,
}

impl<'a> Spec<'a> {
    pub fn new(host: &'a dyn Host, rule: &'a Rule) -> Self {
        Self {
            host,
            rule,
            fingerprint: Fingerprint::new(),
            content: Vec::new(),
            stamp: None,
            built_folders: Vec::new(),
        }
    }

    pub fn add_value(&mut self, label: &str, value: impl AsRef<[u8]>) {
        self.content.extend([label.as_bytes(), b"\0", value.as_ref(), b"\0"].concat());
        self.fingerprint.values.push((label.into(), value.as_ref().into()));
    }

    /// Counts a file, and says whether there is one.
    pub fn add_file(&mut self, path: &str) -> bool {
        self.add_files(path, |_, _| Vec::new())
    }

    /// Counts a file and those that it includes, and says whether there is such a file. `includes` gets the path and
    /// the text of each, and gives paths that start at that file's folder.
    pub fn add_files(&mut self, path: &str, includes: fn(&str, &str) -> Vec<String>) -> bool {
        let located = self.rule.locate(path);
        if self.fingerprint.files.contains(&located) {
            return true;
        }
        // The tool will say more about a file that cannot be read than could be said here.
        let Ok(Some(content)) = self.host.try_read(&located) else { return false };
        self.fingerprint.files.push(located);
        self.content.extend([path.as_bytes(), b"\0", &content, b"\0"].concat());
        for included in includes(path, &content.to_str_lossy()) {
            let included = join(&join(path.as_bytes(), b".."), included.as_bytes());
            self.add_files(&included.to_str_lossy(), includes);
        }
        true
    }

    /// The fingerprint, with the note that [`Prepared::of`] needs.
    pub fn finish(self) -> Fingerprint {
        let mut fingerprint = self.fingerprint.note(NOTE, short_name(&self.content));
        if !self.built_folders.is_empty() {
            fingerprint = fingerprint.note(FOLDERS_NOTE, bstr::join(" ", self.built_folders.iter().map(shell_quote)));
        }
        self.stamp.into_iter().fold(fingerprint, |it, stamp| it.note(STAMP_NOTE, format!("{stamp:016x}")))
    }

    /// Has the environment built again when this changes. It does not count in the key.
    #[doc(hidden)]
    pub fn add_to_stamp(&mut self, bytes: &[u8]) {
        self.stamp = Some(hash(self.stamp.unwrap_or(FIRST_HASH), bytes));
    }

    /// A path of the workflow's, as a command that runs in any folder finds it.
    #[doc(hidden)]
    pub fn absolute(&self, path: &str) -> BString {
        self.rule
            .setting("absolute_base")
            .map_or_else(|| self.rule.locate(path), |base| join(&base.text, path.as_bytes()))
    }

    /// Counts a text without showing it.
    #[doc(hidden)]
    pub fn add_hashed(&mut self, label: &str, text: &[u8]) {
        self.add_value(label, short_name(text));
    }

    /// Counts a file that the build copies from, if there is one.
    pub(crate) fn add_copied(&mut self, path: &[u8]) {
        const CHUNK: u32 = 1 << 20;
        let (located, mut offset) = (self.rule.locate(path), 0);
        while let Ok(Some(chunk)) = self.host.read_at(&located, offset, CHUNK) {
            if offset == 0 {
                self.add_used(path);
                self.add_to_stamp(path);
            }
            self.add_to_stamp(&chunk);
            offset += u64::from(CHUNK);
            if chunk.len() < CHUNK as usize {
                break;
            }
        }
    }

    /// Counts a file that jobs use where it lies, so that a change to it needs no new build.
    pub(crate) fn add_used(&mut self, path: &[u8]) {
        let located = self.rule.locate(path);
        if !self.fingerprint.files.contains(&located) {
            self.fingerprint.files.push(located);
        }
    }

    /// The files that count so far, each with its path from the rule's folder and its text.
    #[doc(hidden)]
    pub fn texts(&self) -> Vec<(BString, String)> {
        let text = |file: &BString| Some((file.clone(), self.host.try_read(file).ok()??.to_str_lossy().into_owned()));
        self.fingerprint.files.iter().filter_map(text).collect()
    }
}

/// The place of an environment under `.oxymake/envs/`. Another [`Spec`] gives another place.
pub struct Prepared {
    folder: BString,
    /// Where the workflow's paths start.
    base: BString,
    stamp: BString,
    /// As words for the shell.
    built_folders: Option<BString>,
}

impl Prepared {
    pub fn of(tool: &str, job: &dyn Job) -> Result<Self> {
        let spec = job.note(NOTE).ok_or_else(|| Error::new("the fingerprint was not made from a `Spec`"))?;
        let base = job.base();
        // Environments hold absolute paths, so one that has moved is built again.
        let name = short_name(&[&spec[..], &base].concat());
        let folder = join(&job.workspace(), format!(".oxymake/envs/{tool}-{name}").as_bytes());
        Ok(Self {
            folder,
            base,
            stamp: job.note(STAMP_NOTE).unwrap_or_default(),
            built_folders: job.note(FOLDERS_NOTE),
        })
    }

    /// The absolute path that the steps must create.
    pub fn path(&self) -> BString {
        join(&self.folder, b"env")
    }

    /// A set-up command that runs the arguments of `steps` where the workflow's paths start, unless it has before.
    pub fn build_with(&self, steps: &[Command]) -> Command {
        let mut script = [ONCE.as_bytes(), b"cd ", &shell_quote(&self.base), b"\n"].concat();
        if let Some(folders) = &self.built_folders {
            let tidy = br#"; do rm -rf "$folder/.ox-build-$$"; done; }; trap 'tidy; [ -z "$holds" ] || rm -f "$0/holder"' EXIT"#;
            script.extend([BUILD_APART.as_bytes(), b"tidy() { for folder in ", folders, tidy, b"\n"].concat());
        }
        for step in steps {
            script.extend(bstr::join(" ", step.argv.iter().map(shell_quote)));
            script.extend(b" 9>&-\n");
        }
        script.extend(br#"printf %s "$1" >"$0/ready""#);
        Command::new("/bin/sh").arg("-c").arg(script).arg(&self.folder).arg(&self.stamp)
    }
}

/// `path` as seen from `folder`, with `.` and `..` worked out by name.
pub fn join(folder: &[u8], path: &[u8]) -> BString {
    let whole = if path.starts_with(b"/") { path.to_vec() } else { [folder, b"/", path].concat() };
    let mut parts: Vec<&[u8]> = Vec::new();
    for part in whole.split(|&byte| byte == b'/') {
        match part {
            b"" | b"." => {}
            b".." if parts.last().is_some_and(|last| last != b"..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    match (whole.starts_with(b"/"), bstr::join("/", parts)) {
        (true, rest) => [b"/", &rest[..]].concat().into(),
        (false, rest) if rest.is_empty() => ".".into(),
        (false, rest) => rest.into(),
    }
}

const FIRST_HASH: u64 = 0xcbf2_9ce4_8422_2325;

/// FNV-1a. It only tells builds apart: the key holds the host's digests of the files.
fn hash(start: u64, bytes: &[u8]) -> u64 {
    bytes.iter().fold(start, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

fn short_name(content: &[u8]) -> String {
    format!("{:016x}", hash(FIRST_HASH, content))
}

/// The files that the `-r` and `-c` lines of a pip requirements file name, also as items of a YAML list.
pub fn pip_includes(_path: &str, text: &str) -> Vec<String> {
    let included = |line: &str| {
        let line = line.split(" #").next()?.trim().trim_start_matches("- ").trim_matches(['"', '\'']);
        let rest = ["--requirement", "--constraint", "-r", "-c"].iter().find_map(|flag| line.strip_prefix(flag))?;
        Some(rest.trim_start_matches([' ', '\t', '=']).trim_start_matches("file:").to_owned())
    };
    text.lines().filter_map(included).collect()
}
