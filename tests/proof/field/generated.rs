//! Under `ox ninja`, no history of a CMake or Meson project leaves other bytes than Ninja makes at the same path.
//!
//! Ninja has a build folder of its own, which takes the place of that of `ox` while it works. A build of sources that `ox`
//! has built before must also run no compiler and no linker.

use super::files::Files;
use crate::proof::dice::Dice;
use crate::proof::histories::{Failure, Proof, Tally, attempt};
use crate::support::ninja::{edges, ox_ninja, real_ninja, with_ninja};
use crate::support::{Workspace, have, installed, repository};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

struct Project {
    /// A folder of `projects`, or a source package of Debian.
    sources: &'static str,
    /// It makes `build` from `src`, with the program `$NINJA`.
    configure: &'static str,
    targets: &'static str,
    /// Runs tests of the project's own, in `build`.
    test: &'static str,
    /// A source, and a file that sources include.
    edited: [&'static str; 2],
}

const CMAKE: &str = "cmake -G Ninja -DCMAKE_MAKE_PROGRAM=$NINJA -B build";

const SMALL: [Project; 3] = [
    Project {
        sources: "meson",
        configure: "meson setup build src",
        targets: "",
        test: "$NINJA test",
        edited: ["shapes.c", "shapes.h"],
    },
    Project {
        sources: "fortran",
        configure: "CMAKE -S src",
        targets: "",
        test: "$NINJA test",
        edited: ["shapes.f90", "sides.inc"],
    },
    Project {
        sources: "modules",
        configure: "CXX=clang++-16 CMAKE -S src",
        targets: "",
        test: "$NINJA test",
        edited: ["shapes.cppm", "sides.h"],
    },
];

const REAL: [Project; 5] = [
    Project {
        sources: "libzstd",
        configure: "CMAKE -S src/build/cmake -DCMAKE_BUILD_TYPE=Debug -DZSTD_BUILD_TESTS=ON",
        targets: "",
        test: "tests/fuzzer -s1 -i20 && tests/zstreamtest -s1 -i20",
        edited: ["lib/common/pool.c", "lib/common/pool.h"],
    },
    Project {
        sources: "libuv1",
        configure: "CMAKE -S src",
        targets: "",
        test: "for name in timer async fs_file_sync spawn_stdout threadpool_queue_work_simple; do UV_RUN_AS_ROOT=1 ./uv_run_tests $name; done",
        edited: ["src/timer.c", "src/heap-inl.h"],
    },
    Project {
        sources: "glib2.0",
        configure: "meson setup build src --wrap-mode=nodownload -Dtests=false -Dselinux=disabled -Dlibmount=disabled -Dnls=disabled",
        targets: "",
        test: "gobject/gobject-query tree && gio/gio version",
        edited: ["glib/gprimes.c", "glib/gbsearcharray.h"],
    },
    Project {
        sources: "lapack",
        configure: "CMAKE -S src -DBUILD_TESTING=ON",
        targets: "blas xblat1d xblat2d",
        test: "ctest -R 'BLAS-xblat[12]d'",
        edited: ["BLAS/SRC/daxpy.f", "BLAS/SRC/dnrm2.f90"],
    },
    Project {
        sources: "libzstd",
        configure: "meson setup build src/build/meson --buildtype=debug",
        targets: "",
        test: "echo text | programs/zstd | programs/zstd -d",
        edited: ["lib/common/pool.c", "lib/common/pool.h"],
    },
];

/// Parts of the paths of files that name the build tool, or hold times or random names.
const VOLATILE: [&str; 14] = [
    ".ninja",
    "CMakeCache.txt",
    "CMakeConfigureLog",
    "Testing/",
    "meson-logs/",
    "meson-private/",
    "meson-info/",
    ".dat",
    "DartConfiguration",
    "compile_commands.json",
    "CMakeFiles/CMakeTmp",
    "CMakeError.log",
    "CMakeOutput.log",
    "FortranCInterface/",
];

/// This object of zstd has `__DATE__` in it.
const DATED: &str = "/fullbench.c.o";

#[derive(Clone, Copy, Debug)]
enum Step {
    Build,
    /// The index of the file in `Project::edited`.
    Edit(usize),
    Comment(usize),
    EditWithOldDate(usize),
    TouchAll,
    GoBack,
    DeleteBuildFolder,
    DeleteAnObject,
    Clean,
    BuildWithNinja,
}

struct Generated {
    projects: &'static [Project],
    ninja: PathBuf,
}

struct History<'a> {
    project: &'a Project,
    ninja: &'a Path,
    ws: Workspace,
    /// What the edited files held in each build so far, and in the latest one of Ninja's own folder.
    built: Vec<[String; 2]>,
    ninjas: Option<[String; 2]>,
    diary: Vec<String>,
    tally: Tally,
}

impl History<'_> {
    fn sh(&mut self, ninja: &Path, script: &str) {
        let outcome = with_ninja(&self.ws, ninja, &script.replace("CMAKE -S", &format!("{CMAKE} -S")));
        self.diary.push(format!("{}$ {script}", ninja.file_name().unwrap().display()));
        assert!(outcome.code == Some(0) && !outcome.stderr.contains("ninja: "), "failed: {script}\n{outcome}");
    }

    fn file(&self, index: usize) -> String {
        format!("src/{}", self.project.edited[index])
    }

    fn state(&self) -> [String; 2] {
        [0, 1].map(|index| self.ws.read(self.file(index)))
    }

    fn add_line(&self, index: usize, is_code: bool) {
        let (file, name) = (self.file(index), format!("probe_{}", self.diary.len()));
        let line = match (file.rsplit('.').next().unwrap(), is_code) {
            ("f" | "f90" | "inc", false) => format!("! {name}\n"),
            ("f" | "f90", true) => format!("      subroutine {name}\n      end\n"),
            ("inc", true) => format!("  integer, parameter :: {name} = 1\n"),
            (_, false) => format!("/* {name} */\n"),
            _ => format!(
                "#ifndef HAS_{name}\n#define HAS_{name}\n__attribute__((used)) static int {name} = 1;\n#endif\n"
            ),
        };
        self.ws.append(&file, &line);
    }

    fn outputs(&self) -> BTreeMap<String, blake3::Hash> {
        let files = Files::read(&self.ws.path("build"), |path| VOLATILE.iter().all(|part| !path.contains(part)));
        let digest = |node| match node {
            super::files::Node::File { bytes, is_executable } => {
                blake3::hash(&[&bytes[..], &[u8::from(is_executable)]].concat())
            }
            super::files::Node::Link(text) => blake3::hash(text.as_bytes()),
        };
        files.0.into_iter().map(|(path, node)| (path, digest(node))).collect()
    }

    fn make(&mut self, ninja: &Path) {
        let Project { configure, targets, .. } = self.project;
        self.sh(ninja, &format!("test -d build || {configure}; $NINJA -C build {targets}"));
    }

    fn build(&mut self) {
        let (ox, state, ninja) = (ox_ninja(&self.ws), self.state(), self.ninja);
        self.make(&ox);
        let (ran, restored) = (edges(&self.ws, "build", "ran"), edges(&self.ws, "build", "restored"));
        let is_compiled = |id: &&String| {
            [".o", ".a", ".so", "app"].iter().any(|end| id.trim_end_matches(['.', '0', '1']).ends_with(end))
        };
        let compiled = Vec::from_iter(ran.iter().filter(is_compiled).filter(|id| !id.ends_with(DATED)));
        assert!(compiled.is_empty() || !self.built.contains(&state), "compiled again: {compiled:?}");
        self.make(&ox);
        let again = edges(&self.ws, "build", "ran");
        assert!(!again.iter().any(|id| is_compiled(&id)), "never at rest: {again:?}");
        let ours = self.outputs();

        // Ninja goes by dates.
        let changed = (0..2).filter(|index| self.ninjas.as_ref().is_some_and(|old| old[*index] != state[*index]));
        let touched = String::from_iter(changed.map(|index| format!("touch {}; ", self.file(index))));
        self.sh(ninja, &format!("{touched}mv build ours; test ! -d theirs || mv theirs build"));
        self.make(ninja);
        let theirs = self.outputs();
        self.ws.sh("mv build theirs; mv ours build");
        let different =
            BTreeSet::from_iter(ours.keys().chain(theirs.keys()).filter(|path| ours.get(*path) != theirs.get(*path)));
        assert!(different.is_empty() && ours.len() > 10, "unlike Ninja: {different:?}");
        for (what, count) in
            [("builds", 1), ("edges that ran", ran.len()), (RESTORED, restored.len()), ("files compared", ours.len())]
        {
            *self.tally.entry(format!("{}: {what}", self.project.sources)).or_default() += count;
        }
        self.built.push(state.clone());
        self.ninjas = Some(state);
    }

    fn take(&mut self, step: Step, dice: &mut Dice) {
        let (ox, ninja, has_folder) = (ox_ninja(&self.ws), self.ninja, self.ws.exists("build"));
        self.diary.push(format!("# {step:?}"));
        match step {
            Step::Build => self.build(),
            Step::Edit(index) | Step::Comment(index) => self.add_line(index, matches!(step, Step::Edit(_))),
            Step::EditWithOldDate(index) => {
                self.add_line(index, true);
                self.ws.sh(&format!("touch -d 2001-01-01 {}", self.file(index)));
            }
            Step::TouchAll => drop(self.ws.sh("find src -type f -exec touch {} +")),
            Step::GoBack => {
                let texts = dice.pick_any(self.built.clone()).into_iter().flatten();
                texts.enumerate().for_each(|(index, text)| self.ws.write(self.file(index), text));
            }
            Step::DeleteBuildFolder => drop(self.ws.sh("rm -rf build")),
            Step::DeleteAnObject if has_folder => {
                dice.pick_any(
                    self.outputs().into_keys().filter(|path| path.ends_with(".o") && !path.contains("CompilerId")),
                )
                .inspect(|path| self.ws.remove(format!("build/{path}")));
            }
            Step::Clean if has_folder => self.sh(&ox, "$NINJA -C build clean"),
            Step::BuildWithNinja if has_folder => self.make(ninja),
            _ => {}
        }
    }
}

const RESTORED: &str = "edges that were restored";

impl Proof for Generated {
    const NAME: &str = "ninja";
    type Move = (Step, u64);

    fn moves(&self, seed: u64) -> Vec<Self::Move> {
        use Step::*;
        let (mut dice, mut steps) = (Dice(seed), vec![Build]);
        for _ in 0..3 {
            let file = dice.below(2);
            steps.push(dice.pick(&[Edit(file), Edit(file), Comment(file), EditWithOldDate(file)]));
            steps.extend([dice.pick(&[TouchAll, DeleteAnObject, Clean, BuildWithNinja, GoBack, Comment(1)]), Build]);
        }
        steps.extend([GoBack, Build, GoBack, DeleteBuildFolder, Build]);
        steps.into_iter().map(|step| (step, dice.split())).collect()
    }

    fn play(&self, seed: u64, moves: &[Self::Move]) -> Result<Tally, Failure> {
        let (project, ws) = (&self.projects[seed as usize % self.projects.len()], super::oracle::empty_checkout());
        let own = repository("tests/proof/field/projects").join(project.sources);
        let sources = if own.exists() { own } else { installed(&format!("sources/{}", project.sources)).unwrap() };
        ws.sh(&format!("cp -R '{}' src", sources.display()));
        let (built, ninjas, diary, tally) = Default::default();
        let mut history = History { project, ninja: &self.ninja, ws, built, ninjas, diary, tally };
        let played = attempt(|| {
            moves.iter().for_each(|(step, seed)| history.take(*step, &mut Dice(*seed)));
            let (ox, test) = (ox_ninja(&history.ws), format!("test ! -d build || {{ cd build; {}; }}", project.test));
            history.sh(&ox, &test);
            history.ws.sh("rm -rf build; test ! -d theirs || mv theirs build");
            history.sh(&self.ninja, &test);
        });
        played.map(|()| history.tally).map_err(|message| Failure { message, diary: history.diary })
    }
}

fn assert_results_were_reused(tally: &Tally) {
    assert!(tally.iter().filter(|(what, _)| what.ends_with(RESTORED)).all(|(_, count)| *count > 0), "{tally:#?}");
}

#[test]
fn small_projects_end_as_under_ninja() {
    if let Some(ninja) = real_ninja().filter(|_| ["cmake", "meson", "gfortran", "clang++-16"].into_iter().all(have)) {
        assert_results_were_reused(&Generated { projects: &SMALL, ninja }.play_all(0..SMALL.len() as u64, 1));
    }
}

#[test]
#[ignore = "scripts/prove ninja"]
fn many_histories_of_real_projects_end_as_under_ninja() {
    let ninja = real_ninja().expect("Ninja is missing; scripts/prove installs it");
    assert_results_were_reused(&Generated { projects: &REAL, ninja }.play_as_asked());
}
