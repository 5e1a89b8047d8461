//! Real bash as the judge. Should a value ever be taken for code, that code finds no programs, cannot write a file,
//! and has no builtins but those that the templates use.

use std::process::{Command, Stdio};
use std::sync::LazyLock;

static PRELUDE: LazyLock<String> = LazyLock::new(|| {
    let listed = Command::new("/bin/bash").args(["-c", "compgen -b"]).output().unwrap().stdout;
    let builtins = str::from_utf8(&listed).unwrap().lines().filter(|name| !["printf", "read", ":"].contains(name));
    format!("ulimit -t 10; FUNCNEST=1; enable -n {}\n", builtins.collect::<Vec<_>>().join(" "))
});

/// What the script prints, with its complaints after that.
pub fn run(script: &[u8], locale: &str) -> bstr::BString {
    let script = [PRELUDE.as_bytes(), script].concat();
    let mut bash = Command::new("/bin/bash");
    bash.args(["--norc", "--restricted", "-c"]).arg(crate::workspace::path::os(&script));
    bash.env_clear().env("PATH", crate::scratch()).env("LC_ALL", locale).current_dir(crate::scratch());
    let output = bash.stdin(Stdio::null()).output().unwrap();
    [output.stdout, output.stderr].concat().into()
}
