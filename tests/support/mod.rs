//! What the tests share: a workspace to act in, and the outcome of a command to assert on.

pub mod ninja;
mod outcome;
mod signals;
mod workspace;

pub use outcome::Outcome;
pub use workspace::{Running, Workspace};

use std::path::{Path, PathBuf};

/// `in.txt`, then `mid.txt` in capitals, then `out.txt` with that twice.
pub const CHAIN: &str = r#"
[rule.all]
input = "out.txt"

[rule.upper]
input = "in.txt"
output = "mid.txt"
shell = "tr a-z A-Z < {input} > {output}"

[rule.twice]
input = "mid.txt"
output = "out.txt"
shell = "cat {input} {input} > {output}"
"#;

/// The `ox` of this build, unless `OX_UNDER_TEST` names another, such as a release build.
pub fn binary() -> PathBuf {
    std::env::var_os("OX_UNDER_TEST").map_or(env!("CARGO_BIN_EXE_ox").into(), PathBuf::from)
}

/// A path in this repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Call this when a test cannot run here, and then return. In CI it fails the test instead.
pub fn skip(why: &str) {
    use std::io::Write;
    assert!(std::env::var_os("CI").is_none(), "CI must run this test, but {why}");
    // Not `eprintln!`, which the test runner would swallow.
    let notice = format!("\nSKIPPED {}: {why}\n", std::thread::current().name().unwrap());
    std::io::stderr().write_all(notice.as_bytes()).unwrap();
}

/// Whether `program` is on `PATH`. If it is not, the test counts as skipped.
pub fn have(program: &str) -> bool {
    let found = std::env::split_paths(&std::env::var_os("PATH").unwrap()).any(|dir| dir.join(program).exists());
    if !found {
        skip(&format!("`{program}` is not installed"));
    }
    found
}

/// A program that `scripts/test` installs below the target folder. If it is not there, the test counts as skipped.
pub fn installed(program: &str) -> Option<PathBuf> {
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap().join(program);
    if !path.exists() {
        skip(&format!("`{program}` is not installed"));
    }
    path.exists().then_some(path)
}

/// Bytes that do not compress, and that are the same for the same seed.
pub fn noise(seed: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}
