//! The projects, whose sources are in `projects/`, and the tools that build them.
//!
//! All follow a few conventions, so that one set of steps serves them. The word `red` in a source may become `sky`.
//! The variable `FLAVOR` goes into the result. `vendor` is a link to the folder `v1` or `v2`. A line of output that
//! starts with `says:` is part of the result.

use super::files::{Files, Node};
use crate::support::{have, repository, skip};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Project {
    pub name: &'static str,
    folder: &'static str,
    pub command: &'static str,
    /// The names at the top of the workspace under which the tool writes.
    pub outputs: &'static [&'static str],
    /// Parts of the paths of those outputs whose bytes differ between two clean builds, such as logs with times.
    pub volatile: &'static [&'static str],
    /// A source that the build cannot do without.
    pub main: &'static str,
    /// The two names of a source that may come and go, and which the tool finds by listing its folder.
    pub optional: [&'static str; 2],
    /// The npm package that it needs, and that package's program.
    package: Option<(&'static str, &'static str)>,
}

const MAKE: Project = Project {
    name: "make",
    folder: "make",
    command: "make && build/app",
    outputs: &["build"],
    volatile: &[],
    main: "src/main.c",
    optional: ["src/extra.c", "src/other.c"],
    package: None,
};

const CMAKE: Project = Project {
    name: "cmake",
    folder: "cmake",
    command: "cmake -S . -B build -G Ninja && ninja -C build && ctest --test-dir build && build/app",
    volatile: &[".ninja_", "CMakeConfigureLog", "CMakeOutput", "Testing/"],
    ..MAKE
};

pub const PROJECTS: [Project; 8] = [
    MAKE,
    Project { name: "make and git", command: "git log -1 --format='says: %s' && make && build/app", ..MAKE },
    CMAKE,
    Project {
        name: "cmake once",
        command: "test -f build/build.ninja || cmake -S . -B build -G Ninja; ninja -C build && build/app",
        ..CMAKE
    },
    Project {
        name: "cargo",
        folder: "cargo",
        command: "cargo build --offline && target/debug/app",
        outputs: &["target"],
        volatile: &["/.fingerprint/", ".rlib", ".rmeta"],
        main: "src/main.rs",
        optional: ["src/bin/extra.rs", "src/bin/other.rs"],
        package: None,
    },
    Project {
        name: "tsc",
        folder: "tsc",
        command: "node_modules/.bin/tsc && node dist/src/main.js",
        outputs: &["dist", "tsconfig.tsbuildinfo"],
        volatile: &[],
        main: "src/main.ts",
        optional: ["src/extra.ts", "src/other.ts"],
        package: Some(("typescript", "bin/tsc")),
    },
    Project {
        name: "vite",
        folder: "vite",
        command: "node_modules/.bin/vite build",
        outputs: &["dist"],
        volatile: &[],
        main: "src/main.js",
        optional: ["src/pages/extra.js", "src/pages/other.js"],
        package: Some(("vite", "bin/vite.js")),
    },
    Project {
        name: "pytest",
        folder: "pytest",
        command: "pytest -qs",
        outputs: &["report"],
        volatile: &[],
        main: "shop.py",
        optional: ["tests/test_extra.py", "tests/test_other.py"],
        package: None,
    },
];

impl Project {
    pub fn sources(&self) -> Files {
        let mut files = Files::read(&repository("tests/proof/field/projects").join(self.folder), |_| true);
        files.0.insert("vendor".into(), Node::Link("v1".into()));
        files
    }

    pub fn is_output(&self, path: &str) -> bool {
        self.outputs.iter().any(|output| Path::new(path).starts_with(output))
    }

    pub fn reads_git(&self) -> bool {
        self.command.starts_with("git")
    }

    /// The name of one of its rows in the tally.
    pub fn heading(&self, what: &str) -> String {
        format!("{}: {what}", self.name)
    }

    /// Fills `node_modules` as pnpm would, with links to packages that are kept elsewhere.
    pub fn install(&self, root: &Path) {
        let Some((package, program)) = self.package else { return };
        let (modules, command) = (root.join("node_modules"), Path::new(program).file_stem().unwrap());
        std::fs::create_dir_all(modules.join(".bin")).unwrap();
        symlink(installed(package), modules.join(package)).unwrap();
        symlink(format!("../{package}/{program}"), modules.join(".bin").join(command)).unwrap();
    }
}

fn installed(package: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("node/node_modules").join(package)
}

pub fn have_tools() -> bool {
    let packages = PROJECTS.iter().filter_map(|project| project.package);
    if let Some((package, _)) = packages.into_iter().find(|(package, _)| !installed(package).exists()) {
        skip(&format!("`{package}` is not installed: run scripts/test"));
        return false;
    }
    ["cargo", "cc", "cmake", "git", "make", "ninja", "node", "pytest"].into_iter().all(have)
}

/// Keeps the developer's own settings, such as `CARGO_TARGET_DIR` or `CFLAGS`, from the tools and from git.
pub fn isolate<'c>(command: &'c mut Command, flavor: &str) -> &'c mut Command {
    const KEPT: [&str; 6] = ["CARGO_HOME", "HOME", "PATH", "RUSTUP_HOME", "RUSTUP_TOOLCHAIN", "TMPDIR"];
    for (name, _) in std::env::vars_os() {
        if !KEPT.iter().any(|kept| name == *kept) && !name.to_string_lossy().starts_with("XDG_") {
            command.env_remove(name);
        }
    }
    for role in ["AUTHOR", "COMMITTER"] {
        command.env(format!("GIT_{role}_NAME"), "Dev").env(format!("GIT_{role}_EMAIL"), "dev@example.invalid");
    }
    command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1").env("FLAVOR", flavor)
}
