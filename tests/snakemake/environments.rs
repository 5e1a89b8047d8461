//! A Snakefile's conda environments and containers, with the real conda and Apptainer.

use super::Flow;
use crate::plugins::MAKE_CHANNEL;
use crate::support::{have, installed};

#[test]
fn a_conda_environment_is_made_when_it_is_asked_for_and_counts_by_its_file() {
    let snakefile = "\nrule a:\n    output: 'out'\n    conda: 'env.yaml'\n    shell: '(tool || echo none) > {output}'";
    let (Some(mut flow), Some(conda)) = (Flow::new(snakefile), installed("conda/conda/condabin")) else { return };
    flow.path = [&flow.path, conda.as_os_str()].join(":".as_ref());
    assert!(flow.command("python3").args(["-c", MAKE_CHANNEL]).status().unwrap().success());
    flow.write(
        "../.condarc",
        format!("channels: [file://{}]\nnotify_outdated_conda: false\n", flow.outside("channel").display()),
    );
    let places = [("HOME", ""), ("CONDARC", ".condarc"), ("CONDA_PKGS_DIRS", "packages")]
        .map(|(name, it)| (name, flow.outside(it)));
    let run = |args| flow.ox_with(args, |command| command.envs(places.clone()));
    flow.write("env.yaml", "dependencies:\n  - tool=1\n");
    run("run").assert_ran(["a"]).assert_says("runs without its `conda` environment");
    assert_eq!(flow.read("out"), "none\n");
    for version in ["1", "2"] {
        flow.write("env.yaml", format!("dependencies:\n  - tool={version}\n"));
        run("run --use-conda").assert_ran(["a"]);
        assert_eq!(flow.read("out").trim(), version);
    }
    flow.sh("rm -r .snakemake out");
    run("run --use-conda").assert_restored(["a"]);
    assert!(!flow.exists(".snakemake/conda"));
}

#[test]
fn a_container_counts_by_the_content_of_its_image() {
    let snakefile = "\nshell.executable('sh')\nrule a:\n    output: 'out'\n    container: 'image'\n    shell: 'cat /edition > {output}'";
    let (Some(mut flow), Some(tools)) = (Flow::new(snakefile), installed("conda/apptainer/bin")) else { return };
    if !have("busybox") {
        return;
    }
    // In a user namespace, it has all the rights that it asks for.
    flow.write(
        "../source",
        format!("#!/bin/sh\nPATH={0}:$PATH exec unshare -r {0}/apptainer \"$@\"\n", tools.display()),
    );
    flow.sh("install -D ../source ../bin/singularity; ln -s singularity ../bin/apptainer");
    flow.path = [flow.outside("bin").as_os_str(), &flow.path].join(":".as_ref());
    flow.sh("mkdir -p image/{bin,tmp,etc,proc,sys,dev,var/tmp}; cd image; cp $(command -v busybox) bin/sh; ln -s sh bin/cat");
    flow.write("profiles/default/config.yaml", "apptainer-args: --userns\n");
    for edition in ["one", "two"] {
        flow.write("image/edition", edition);
        flow.ox_with("run --use-apptainer", |command| command.env("HOME", flow.outside(""))).assert_ran(["a"]);
        assert_eq!(flow.read("out"), edition);
    }
}
