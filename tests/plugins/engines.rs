//! What the `container` executor says to Docker, which is a stand-in here, and how it picks an engine and passes GPUs.

use super::Project;

/// It has the image whose id is in `../id`, or gets one by a pull, and runs what follows the id on this machine.
const DOCKER: &str = r#"case $1 in
  image) cat "$outside/id" ;;
  pull) printf 'sha256:%064d\n' 1 > "$outside/id" ;;
  run) until [ "$1" = "$(cat "$outside/id")" ]; do shift; done; shift; exec "$@" ;;
esac"#;

fn project(environment: &str) -> Project {
    let mut project = Project::new(&format!(
        r#"
        [rule.show]
        environment = {{ {environment} }}
        envs = ["TOKEN"]
        output = "out.txt"
        shell = "echo \"$TOKEN ${{OTHER-unset}}\" > out.txt"
        "#
    ));
    project.set("TOKEN", "$(hunter2)");
    project
}

fn id(number: u32) -> String {
    format!("sha256:{number:064}")
}

#[test]
fn docker_pulls_an_absent_image_and_runs_it_by_its_id() {
    let project = project(r#"docker = "tool:1""#);
    project.stand_in("docker", DOCKER);
    project.ox("run").assert_ran(["show"]);

    let calls = project.take_calls("docker");
    let inspect = "image inspect --format {{.Id}} {{json .Config.Entrypoint}} tool:1";
    assert_eq!(calls[..4], [inspect, "info", "pull --quiet tool:1", inspect]);
    let (run, root) = (calls.last().unwrap(), project.root.display());
    for part in [
        "run --rm ".into(),
        format!(" --user={} ", project.sh("echo -n $(id -u):$(id -g)")),
        " --env TOKEN ".into(),
        format!(" --mount type=bind,source={root},destination={root} --workdir {root} {} ", id(1)),
    ] {
        assert!(run.contains(&part), "no {part:?} in {run}");
    }
    for part in ["hunter2", "--userns", "--http-proxy"] {
        assert!(!run.contains(part), "{part:?} in {run}");
    }

    project.ox("run").assert_ran_nothing();
    assert_eq!(project.take_calls("docker"), [inspect]);
}

#[test]
fn podman_is_used_when_docker_does_not_answer_and_shares_its_results() {
    let project = project(r#"docker = "tool:1""#);
    project.stand_in("docker", "echo 'Cannot connect to the Docker daemon' >&2; exit 1");
    project.stand_in("podman", DOCKER);
    project.write("../id", &id(1)["sha256:".len()..]);
    project.ox("run").assert_ran(["show"]);
    assert!(project.take_calls("podman").last().unwrap().starts_with("run "));

    project.stand_in("docker", DOCKER);
    project.write("../id", id(1));
    project.ox("run").assert_ran_nothing();
}

#[test]
fn the_variable_chooses_the_engine() {
    let mut project = project(r#"docker = "tool:1""#);
    project.stand_in("docker", DOCKER);
    project.stand_in("nerdctl", DOCKER);
    project.set("OX_CONTAINER_ENGINE", "nerdctl");
    project.ox("run").assert_ran(["show"]);
    assert_eq!(project.take_calls("docker"), [""; 0]);

    project.set("OX_CONTAINER_ENGINE", "absent-engine");
    project.ox("run").assert_fails(["container", "absent-engine"]);
}

#[test]
fn with_no_engine_the_error_says_what_to_install() {
    let mut project = project(r#"docker = "tool:1""#);
    project.set("PATH", project.outside("bin"));
    project.ox("run").assert_fails(["container", "tool:1", "Docker or Podman", "OX_CONTAINER_ENGINE"]);

    project.edit("docker = \"tool:1\"", "apptainer = \"docker://tool:1\"");
    project.ox("run").assert_fails(["container", "install apptainer"]);
    assert!(!project.exists("out.txt"));
}

#[test]
fn each_engine_is_told_to_pass_gpus() {
    for (engine, environment, flag) in [
        ("docker", "docker = 'tool:1'", " --gpus=all "),
        ("podman", "docker = 'tool:1', engine = 'podman'", " --device=nvidia.com/gpu=all "),
        ("singularity", "singularity = 'Oxymakefile.toml'", " --nv "),
    ] {
        let project = project(environment);
        project.edit("envs =", "resources.gpu = 1\nenvs =");
        project.write("../id", if engine == "docker" { id(1) } else { id(1).replace("sha256:", "") });
        project.stand_in(engine, r#"case $1 in image) cat "$outside/id" ;; run | exec) touch out.txt ;; esac"#);
        project.ox("run --resources gpu=1").assert_ran(["show"]);
        assert!(project.take_calls(engine).last().unwrap().contains(flag), "{engine}");
    }
}
