//! `call` jobs in real Podman, with no network, in an image that is made of the machine's own Python.

use super::{PYTHON, Project, install};
use crate::support::have;

const MAKE_IMAGE: &str = r#"
cd ..
cat > containers.conf <<END
containers = { netns = "none", default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"] }
engine = { runtime = "runc", cgroup_manager = "cgroupfs", events_logger = "none", lock_type = "file", tmp_dir = "$PWD/p/tmp" }
network = { network_config_dir = "$PWD/p/networks" }
END
echo "storage = { driver = 'vfs', graphroot = '$PWD/p/images', runroot = '$PWD/p/run' }" > storage.conf
export CONTAINERS_CONF=$PWD/containers.conf CONTAINERS_STORAGE_CONF=$PWD/storage.conf

program=$(realpath "$python")
standard=$("$python" -c 'import os; print(os.path.dirname(os.__file__))')
libraries=$(ldd "$program" "$standard"/lib-dynload/*.so | grep -o '\s/[^ ]*' | sort -u)
mkdir -p extra/bin extra/tmp
cp "$(command -v busybox)" extra/bin/sh
ln -s "$program" extra/bin/python3
tar -chf image.tar --exclude={site-packages,test,'config-*',idlelib,ensurepip,'*.opt-?.pyc'} "$program" "$standard" $libraries
tar -rf image.tar -C extra .
podman import --quiet --change ENV=PYTHONPATH=/site-packages image.tar localhost/python:1
"#;

const WORKFLOW: &str = r#"
environment.docker = "localhost/python:1"
config.ns = [1, 2]
rule.all.input = "{n}.json"
rule.first = { output = [{ path = "first.json", materialize = "never" }], params.n = 5, call = "steps:job" }
rule.job = { input = "first.json", output = "{n}.json", params.n = "{n}", call = "steps:job" }
"#;

#[test]
fn calls_share_one_container_and_count_its_packages_not_the_machines() {
    let steps = "import inside, os\ndef job(_=0, n=0): return [n * inside.X, os.uname().nodename]\n";
    let has_tools = ["podman", "runc", "busybox"].into_iter().all(have);
    let Some(mut project) = Project::new(WORKFLOW, &[("steps.py", steps)]).filter(|_| has_tools) else { return };
    std::fs::create_dir_all(project.outside("extra/site-packages")).unwrap();
    install(&project.outside("extra/site-packages"), "inside", "1", "", "X = 10");
    project.sh(&format!("python='{}'{MAKE_IMAGE}", PYTHON.display()));
    project.set("CONTAINERS_CONF", project.outside("containers.conf"));
    project.set("CONTAINERS_STORAGE_CONF", project.outside("storage.conf"));
    project.set("OX_CONTAINER_ENGINE", "podman");

    project.ox("run -j 1").assert_ran(["first", "job-1", "job-2"]);
    assert!(project.json("1.json").starts_with("[10,"));
    assert_eq!(project.json("1.json").replacen("10", "20", 1), project.json("2.json"));

    project.append("steps.py", "# Reviewed.\n");
    project.ox("run").assert_ran_nothing();
    project.replace("steps.py", "n * ", "n + ");
    project.ox("run -n").assert_says("code changed: steps.job");
    project.write("steps.py", "def job(_=0, n=0): return {n: 0}");
    project.ox("run -j 1").assert_ok().assert_says("warning: job `job-2`: `2.json`");
    let left = project.command("podman").args(["ps", "--all", "--quiet"]).envs(project.variables.clone()).output();
    assert_eq!(String::from_utf8_lossy(&left.unwrap().stdout), "");
}
