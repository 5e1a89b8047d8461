//! The packages and folders on this machine that an environment's spec names. This serves the built-in plugins, and is
//! no part of the SDK's promise.

use crate::Entry;
use crate::environment::{Spec, join};
use bstr::{BString, ByteSlice};

const ARCHIVES: [&str; 6] = [".whl", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".zip"];
/// The files that say how a package is built.
const METADATA: [&str; 7] =
    ["pyproject.toml", "setup.py", "setup.cfg", "MANIFEST.in", "Cargo.toml", "CMakeLists.txt", "meson.build"];
const SOURCES: [&str; 10] = [".py", ".pyi", ".pyx", ".pxd", ".c", ".cc", ".cpp", ".h", ".hpp", ".rs"];
/// What building a package leaves at the top of its folder.
const LEFT_AT_TOP: [&str; 5] = ["build", "dist", "target", "node_modules", "uv.lock"];
/// What building one leaves among its sources.
const BUILT_IN_PLACE: [&str; 3] = [".so", ".pyc", "/_version.py"];
/// These hold no code that is installed, even if they look like packages.
const BESIDE_THE_CODE: [&str; 4] = ["test", "tests", "doc", "docs"];
/// Links may lead in a circle.
const DEEPEST: usize = 24;

pub enum Local {
    /// An archive or a folder, of which the environment gets a copy.
    Package(String),
    /// A folder whose Python files are imported where they lie.
    Editable(String),
    /// A folder of archives to choose from.
    Archives(String),
}

fn ends_in(name: &[u8], endings: &[&str]) -> bool {
    endings.iter().any(|ending| name.ends_with_str(ending))
}

/// What the lines of a pip requirements file name, also as items of a YAML list.
pub fn in_requirements(text: &str) -> Vec<Local> {
    let local = |line: &str| {
        let line = line.split(" #").next()?.trim().trim_start_matches("- ").trim_matches(['"', '\'']);
        let after = |flags: [&str; 2]| flags.iter().find_map(|flag| line.strip_prefix(flag));
        let value = |rest: &'_ str| rest.trim_start_matches([' ', '\t', '=']).to_owned();
        match (after(["--editable", "-e"]), after(["--find-links", "-f"])) {
            (Some(rest), _) => path_in(&value(rest), true).map(Local::Editable),
            (_, Some(rest)) => path_in(&value(rest), true).map(Local::Archives),
            _ if line.starts_with(['#', '-']) => None,
            _ => path_in(line, false).map(Local::Package),
        }
    };
    text.lines().filter_map(local).collect()
}

/// The path in a requirement such as `name[extra] @ file:///path ; marker`. Unless `is_place`, a bare word is a name.
fn path_in(requirement: &str, is_place: bool) -> Option<String> {
    let text = requirement.split(';').next()?.split(" --").next()?.trim_end_matches([' ', '\\']);
    let named = text.split_once('@').filter(|(name, _)| !name.contains(['/', ':']));
    let text = named.map_or(text, |(_, place)| place.trim()).trim_matches(['"', '\'']);
    let url = text.strip_prefix("file://").or_else(|| text.strip_prefix("file:"));
    let path = url.map_or(text.to_owned(), |url| url.split('#').next().unwrap_or(url).replace("%20", " "));
    let path = path.replace("/${PROJECT_ROOT}", ".").replace("${PROJECT_ROOT}", ".");
    let path = path.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')).map_or(&*path, |(path, _)| path);
    let looks_local = path.starts_with('.') || path.contains('/') || ends_in(path.as_bytes(), &ARCHIVES);
    // `channel/label::name` and `key: value` stand in conda's files.
    let is_other = path.contains("://") || path.contains("::") || path.contains(": ");
    (!is_other && (is_place || named.is_some() || looks_local)).then(|| path.to_owned())
}

#[doc(hidden)]
impl Spec<'_> {
    /// Counts what a spec names, with paths that start at `folder`.
    pub fn add_local(&mut self, folder: &[u8], locals: &[Local]) {
        for local in locals {
            let (Local::Package(path) | Local::Editable(path) | Local::Archives(path)) = local;
            let path = join(folder, path.as_bytes());
            let Some(entries) = self.entries(&path) else {
                self.add_copied(&path);
                continue;
            };
            let is_around = path.split_str("/").all(|part| matches!(part, b"." | b".."))
                || entries.iter().any(|entry| entry.name == "Oxymakefile.toml");
            let (for_build, files) = match local {
                Local::Archives(_) => (self.files_below(&path, 1, &|name| ends_in(name, &ARCHIVES)), Vec::new()),
                Local::Package(_) if !is_around => (self.files_below(&path, DEEPEST, &|_| true), Vec::new()),
                _ => self.sources(&path, &entries, is_around),
            };
            for_build.iter().for_each(|file| self.add_copied(file));
            // An executor that follows a job's imports counts just the definitions that it uses.
            let follows_imports = self.rule.setting("follows_imports").is_some();
            for file in files.iter().filter(|file| !ends_in(file, &BUILT_IN_PLACE)) {
                let is_compiled = ends_in(file, &SOURCES) && !ends_in(file, &[".py", ".pyi"]);
                match local {
                    Local::Editable(_) if follows_imports && file.ends_with(b".py") => {}
                    Local::Editable(_) if !is_compiled => self.add_used(file),
                    _ => self.add_copied(file),
                }
            }
            if matches!(local, Local::Package(_)) {
                self.built_folders.push(path);
            }
        }
    }

    /// Counts all files in a folder.
    pub fn add_folder(&mut self, path: &[u8]) {
        self.files_below(path, DEEPEST, &|_| true).iter().for_each(|file| self.add_copied(file));
    }

    fn entries(&self, folder: &[u8]) -> Option<Vec<Entry>> {
        self.host.entries(&self.rule.locate(folder)).ok()?
    }

    /// The files that make up a package whose folder may also hold data and results: those that its build reads, and
    /// then its code.
    fn sources(&self, folder: &[u8], entries: &[Entry], is_around: bool) -> (Vec<BString>, Vec<BString>) {
        let read = |name: &str| self.host.try_read(&self.rule.locate(join(folder, name.as_bytes()))).ok()?;
        let metadata = METADATA[..3].iter().filter_map(|name| read(name)).collect::<Vec<_>>().concat();
        let is_file = |path: &&[u8]| {
            let (top, is_prose) = (path.split_str("/").next().unwrap_or_default(), ends_in(path, &[".md", ".rst"]));
            let is_top = |entry: &Entry| entry.name == top && entry.is_folder == (top != *path) && is_source(top, true);
            let is_there = || self.entries(&join(folder, path)).is_none();
            !is_prose
                && !path.starts_with(b"LICENSE")
                && !path.ends_with(b".py")
                && entries.iter().any(is_top)
                && is_there()
        };
        let named = metadata.fields_with(|c| !c.is_alphanumeric() && !"._-/".contains(c)).filter(is_file);
        let present =
            METADATA.iter().map(|name| name.as_bytes()).filter(|name| entries.iter().any(|it| it.name == *name));
        let for_build = present.chain(named).map(|path| join(folder, path)).collect();
        let metadata = metadata.replace("-", "_");
        let words: Vec<_> = metadata.fields_with(|c| !c.is_alphanumeric() && c != '_').collect();
        let is_named = |name: &[u8]| words.iter().any(|word| word.eq_ignore_ascii_case(name));
        let mut files = Vec::new();
        for Entry { name, is_folder } in entries.iter().filter(|entry| is_source(&entry.name, true)) {
            let path = join(folder, name);
            let is_package = || self.entries(&path).into_iter().flatten().any(|entry| entry.name == "__init__.py");
            if !is_folder {
                let is_module = ends_in(name, &SOURCES) && (!is_around || name.split_str(".").take(1).any(is_named));
                files.extend((is_module && name != "setup.py").then_some(path));
            } else if BESIDE_THE_CODE.iter().any(|known| name == known) {
            } else if name == "src" || is_package() {
                files.extend(self.files_below(&path, DEEPEST - 1, &|_| true));
            } else if is_named(name) {
                files.extend(self.files_below(&path, DEEPEST - 1, &|name| ends_in(name, &SOURCES)));
            }
        }
        (for_build, files)
    }

    fn files_below(&self, folder: &[u8], depth: usize, is_wanted: &dyn Fn(&[u8]) -> bool) -> Vec<BString> {
        let entries = self.entries(folder).filter(|_| depth > 0).unwrap_or_default();
        if entries.iter().any(|entry| entry.name == "pyvenv.cfg") {
            return Vec::new();
        }
        let files = |entry: &Entry| match join(folder, &entry.name) {
            path if entry.is_folder && depth > 1 => self.files_below(&path, depth - 1, is_wanted),
            path => Vec::from_iter((!entry.is_folder && is_wanted(&entry.name)).then_some(path)),
        };
        entries.iter().filter(|entry| is_source(&entry.name, depth == DEEPEST)).flat_map(files).collect()
    }
}

fn is_source(name: &[u8], is_at_top: bool) -> bool {
    let is_left = is_at_top && LEFT_AT_TOP.iter().any(|known| name == known.as_bytes());
    !is_left && !name.starts_with(b".") && !name.ends_with(b".egg-info")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_to_name_a_local_package_is_found() {
        let text = "numpy==2\n./a.whl --hash=sha256:0\nb-1.0.tar.gz\nlibs/c[x,y] ; os_name == 'posix'\n-e .\n\
                    --editable=file:///d#egg=d\ne @ file:///${PROJECT_ROOT}/e\nf @ https://host/f.whl\n\
                    -e git+https://host/g@v1\n-f wheels\n# ./h\n-r more/i.txt\n  - -e ../j\n  - main/label::k\nprefix: /l";
        let shown = in_requirements(text).into_iter().map(|local| match local {
            Local::Package(path) => path,
            Local::Editable(path) => format!("-e {path}"),
            Local::Archives(path) => format!("-f {path}"),
        });
        assert_eq!(
            Vec::from_iter(shown),
            ["./a.whl", "b-1.0.tar.gz", "libs/c", "-e .", "-e /d", "./e", "-f wheels", "-e ../j"]
        );
    }
}
