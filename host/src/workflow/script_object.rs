//! Whether a script uses the `snakemake` object, and which of the config it reads through that.

use super::rule::Rule;
use crate::limits;
use crate::workspace::{Workspace, path};
use bstr::ByteSlice;
use regex::Regex;
use std::sync::LazyLock;

/// The name, then perhaps a member, and after `config` a key that is spelt out: in brackets, for `get`, or after `$`.
const USE: &str =
    r#"\bsnakemake\b(?:[.@](\w+)(?:(?:\[\[?|\.get\()\s*["']([^"'\\]+)["']\s*[\]),]|\$([A-Za-z][\w.]*))?)?"#;

#[derive(Clone, Copy, PartialEq)]
pub enum Language {
    Python,
    R,
}

pub struct ScriptObject {
    pub language: Language,
    /// The top keys of the config that the script names, each with whether a longer key would do. None stands for all.
    keys: Option<Vec<(String, bool)>>,
}

impl ScriptObject {
    /// A script that cannot be read is taken to use none. Its job is keyed anew once the file is there.
    pub fn of(workspace: &Workspace, rule: &Rule, script: &[u8]) -> Option<Self> {
        static USES: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(USE).ok());
        let is_r = || path::extension(script).eq_ignore_ascii_case(b"r") || rule.lang.as_deref() == Some("Rscript");
        let language = if rule.code.as_ref()?.is_python { Language::Python } else { is_r().then_some(Language::R)? };
        let text = workspace.read_whole(script, limits::WORKFLOW).ok().filter(|text| text.contains_str("snakemake"))?;
        let code = text.to_str_lossy();
        let lines = code.lines().filter(|line| !line.trim_start().starts_with('#'));
        let uses: Vec<_> = lines.flat_map(|line| USES.iter().flat_map(|uses| uses.captures_iter(line))).collect();
        let of_config = uses.iter().filter(|used| used.get(1).is_none_or(|member| member.as_str() == "config"));
        // After `$`, R takes the start of a name for the name.
        let key = |used: &regex::Captures| Some((used.get(2).or(used.get(3))?.as_str().into(), used.get(3).is_some()));
        // Another file of R shares the script's variables, and a module can import them from `__main__`.
        let has_helper = code.contains("source(") || imports_neighbour(workspace, script, &code);
        let keys = of_config.map(key).collect::<Option<_>>().filter(|_| !has_helper);
        (!uses.is_empty()).then_some(Self { language, keys })
    }

    pub fn reads(&self, key: &str) -> bool {
        let fits = |(named, is_start): &(String, bool)| key == named || (*is_start && key.starts_with(named));
        self.keys.as_ref().is_none_or(|keys| keys.iter().any(fits))
    }
}

fn imports_neighbour(workspace: &Workspace, script: &[u8], code: &str) -> bool {
    let imports = code.lines().map(str::trim_start).filter(|it| it.starts_with("import ") || it.starts_with("from "));
    let mut words = imports.flat_map(|line| line.split(|it: char| !it.is_alphanumeric() && it != '_'));
    let is_beside = |name: &str| workspace.exists(&path::join(path::split(script).0, name.as_bytes()));
    code.contains("sys.path") || words.any(|it| !it.is_empty() && (is_beside(it) || is_beside(&format!("{it}.py"))))
}
