use super::*;
use ox_plugin_sdk::testing::{FakeHost, FakeJob};
use ox_plugin_sdk::{Command, Mount};

fn digest() -> String {
    "ab".repeat(32)
}

fn job(key: &str, image: &str) -> FakeJob {
    FakeJob::new().environment(key, image, &["tool", "arg"])
}

fn command(host: &FakeHost, mut job: FakeJob) -> Command {
    job.fingerprint::<Container>(host).unwrap();
    let Answer::Spawn(command) = Container::prepare(host, &job).unwrap() else { panic!("no command") };
    command
}

/// An engine that has the image, for a user who is in one more group.
fn engine(name: &str, id: &str) -> FakeHost {
    FakeHost::new().with_program(name).with_reply(0, id, "").with_reply(0, "1000 1000 1000 20", "")
}

fn has(command: &Command, arg: &str) -> bool {
    command.argv.contains(&arg.into())
}

#[test]
fn docker_and_podman_give_one_image_the_same_key() {
    let values = |name, id: &str| {
        let host = engine(name, id).with_reply(0, "", "");
        job("docker", "tool:1").fingerprint::<Container>(&host).unwrap().values
    };
    assert_eq!(values("docker", &format!("sha256:{}\n", digest())), values("podman", &digest()));
}

#[test]
fn rootless_podman_keeps_the_callers_id_even_when_it_is_called_docker() {
    let host = engine("docker", &digest());
    let run = command(&host, job("docker", "tool:1"));
    assert!(has(&run, "--userns=keep-id") && has(&run, "--user=1000:1000"), "{run:?}");
    assert!(has(&run, "--group-add=keep-groups"), "{run:?}");
}

#[test]
fn under_rootless_docker_the_caller_is_the_containers_root() {
    for (options, user) in [("[name=seccomp name=rootless]", "--user=0:0"), ("[name=seccomp]", "--group-add=20")] {
        let id = format!("sha256:{}", digest());
        let host = engine("docker", &id).with_reply(0, options, "");
        let run = command(&host, job("docker", "tool:1"));
        assert!(has(&run, user) && !has(&run, "--userns=keep-id"), "{run:?}");
    }
}

#[test]
fn a_mount_that_another_covers_is_left_out() {
    let mut job = job("docker", "tool:1");
    let mounts =
        [("/d/out/a", false), ("/d/out", true), ("/d-2", false), ("/d/in", false), ("/d", false), ("/work/x", false)];
    job.mounts = mounts.map(|(path, writable)| Mount { path: path.into(), writable }).into();

    let described: Vec<_> = mounts::arguments(&job).into_iter().skip(1).step_by(2).collect();
    let expected = [
        "type=bind,source=/d,destination=/d,ro",
        "type=bind,source=/d/out,destination=/d/out",
        "type=bind,source=/d-2,destination=/d-2,ro",
        "type=bind,source=/work,destination=/work",
    ];
    assert_eq!(described, expected);
}

#[test]
fn a_comma_in_a_path_cannot_add_a_mount_option() {
    let mut job = job("docker", "tool:1");
    job.mounts = vec![Mount { path: r#"/a,ro="false""#.into(), writable: false }];
    let expected = r#"type=bind,"source=/a,ro=""false""","destination=/a,ro=""false""",ro"#;
    assert_eq!(mounts::arguments(&job)[1], expected);
}

#[test]
fn a_variable_that_the_inner_command_sets_goes_in_too() {
    let mut job = job("docker", "tool:1");
    job.inner_variables = vec!["HOME".into()];
    let run = command(&engine("podman", &digest()), job);
    assert!(has(&run, "HOME") && !has(&run, "HOME=/tmp"), "{run:?}");
}

#[test]
fn an_image_whose_digest_apptainer_does_not_tell_must_be_pinned() {
    let ask = |image: &str| {
        let host = FakeHost::new().with_program("apptainer").with_reply(0, "/tmp/rootfs-1/root\n", "");
        job("apptainer", image).fingerprint::<Container>(&host)
    };
    assert!(ask("docker://tool:1").unwrap_err().hint.unwrap().contains("@sha256"));
    assert!(
        ask(&format!("docker://tool@sha256:{}", digest())).unwrap().values.contains(&("image".into(), digest().into()))
    );
}

#[test]
fn an_option_is_not_an_image() {
    let error = job("docker", "--privileged").fingerprint::<Container>(&FakeHost::new()).unwrap_err();
    assert!(error.message.contains("not the name of an image"));
}
