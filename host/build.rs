//! How `ox` is linked. The loader's work counts in every run, and is most of a small one.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

/// What a distribution's `librocksdb.a` calls, but does not contain. The `zstd` crate brings the fifth.
const COMPRESSORS: [&str; 4] = ["snappy", "z", "bz2", "lz4"];

fn main() {
    if env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        // At a fixed address, the loader has no 75,000 pointers to adjust. Libraries, heap and stacks still move.
        println!("cargo::rustc-link-arg-bins=-no-pie");
        prefer_static_cxx();
    }
    complete_system_rocksdb();
}

/// RocksDB asks for `-lstdc++`. The linker takes the archive if it meets that first, in a folder of its own.
fn prefer_static_cxx() -> Option<()> {
    let is_native = env::var_os("HOST") == env::var_os("TARGET");
    let compiler = env::var_os("CXX").or_else(|| is_native.then(|| "c++".into()))?;
    let answer = Command::new(compiler).arg("-print-file-name=libstdc++.a").output().ok()?;
    let archive = PathBuf::from(String::from_utf8(answer.stdout).ok()?.trim());
    let folder = PathBuf::from(env::var_os("OUT_DIR")?);
    std::fs::copy(archive, folder.join("libstdc++.a")).ok()?;
    println!("cargo::rustc-link-search=native={}", folder.display());
    Some(())
}

/// For when RocksDB comes from the system (`ROCKSDB_LIB_DIR`), and not from the bundled sources.
fn complete_system_rocksdb() {
    println!("cargo::rustc-check-cfg=cfg(system_rocksdb)");
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");
    let Some(folder) = env::var_os("ROCKSDB_LIB_DIR") else {
        return;
    };
    println!("cargo::rustc-cfg=system_rocksdb");
    for name in COMPRESSORS {
        // Every shared library adds to the start-up time, so an archive is preferred. These are linker arguments
        // because `rustc-link-lib` would put them before RocksDB, where GNU ld finds no use for them.
        let archive = Path::new(&folder).join(format!("lib{name}.a"));
        if archive.exists() {
            println!("cargo::rustc-link-arg={}", archive.display());
        } else {
            println!("cargo::rustc-link-arg=-l{name}");
        }
    }
}
