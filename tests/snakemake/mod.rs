//! Snakefiles, under a real Snakemake.

mod commands;
mod environments;
mod features;
mod keys;
mod plans;
mod ported;

use crate::support::{Outcome, Running, Workspace, installed};
use std::ffi::OsString;
use std::process::Command;

/// A Snakefile prints this whenever it is evaluated.
const EVALUATED: &str = "evaluated!";

const UPPER: &str = r#"
SAMPLES = glob_wildcards("data/{sample}.txt").sample
rule all:
    input: "all.txt"
rule upper:
    input: "data/{sample}.txt"
    output: "upper/{sample}.txt"
    shell: "tr a-z A-Z < {input} > {output}"
rule join:
    input: expand("upper/{sample}.txt", sample=SAMPLES)
    output: "all.txt"
    shell: "cat {input} > {output}"
"#;

const SPLIT: &str = r#"
rule all:
    input: "all.txt"
checkpoint split:
    input: "words"
    output: directory("parts")
    shell: "mkdir {output}; for word in $(cat {input}); do echo $word > {output}/$word; done"
rule upper:
    input: "parts/{word}"
    output: "upper/{word}"
    shell: "tr a-z A-Z < {input} > {output}"
rule join:
    input: lambda _: expand("upper/{word}", word=glob_wildcards(checkpoints.split.get().output[0] + "/{word}").word)
    output: "all.txt"
    shell: "cat {input} > {output}"
"#;

/// A workspace with a Snakefile, and a `PATH` that leads to Snakemake.
struct Flow {
    ws: Workspace,
    path: OsString,
}

/// `PATH` with the programs of one of the environments that `scripts/test` installs before all else.
pub fn path_with(environment: &str) -> Option<OsString> {
    let (own, rest) = (installed(&format!("{environment}/bin"))?, std::env::var_os("PATH").unwrap());
    std::env::join_paths([own].into_iter().chain(std::env::split_paths(&rest))).ok()
}

impl Flow {
    fn new(snakefile: &str) -> Option<Self> {
        Self::under("snakemake", snakefile)
    }

    fn under(environment: &str, snakefile: &str) -> Option<Self> {
        let (path, ws) = (path_with(environment)?, Workspace::empty_in(&std::env::temp_dir(), "ws"));
        ws.write("Snakefile", format!("print({EVALUATED:?}, file=sys.stderr){snakefile}"));
        ws.write("data/a.txt", "a\n");
        ws.write("data/b.txt", "b\n");
        Some(Self { ws, path })
    }

    fn start_with(&self, args: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Running {
        self.ws.start_with(args, |command| adjust(command.env("PATH", &self.path)))
    }

    fn ox_with(&self, args: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Outcome {
        self.start_with(args, adjust).wait()
    }

    fn ox(&self, args: &str) -> Outcome {
        self.ox_with(args, |command| command)
    }

    fn edit(&self, from: &str, to: &str) {
        self.replace("Snakefile", from, to);
    }

    fn snakemake(&self) {
        let output =
            self.command("snakemake").env("PATH", &self.path).args(["--cores=2", "--scheduler=greedy"]).output();
        assert!(output.as_ref().unwrap().status.success(), "{output:?}");
    }
}

impl std::ops::Deref for Flow {
    type Target = Workspace;

    fn deref(&self) -> &Workspace {
        &self.ws
    }
}
