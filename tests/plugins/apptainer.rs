//! The `container` executor on the real Apptainer, with images made on the spot and a registry on loopback.

use super::Project;
use crate::support::{have, installed};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

/// It unpacks each image, as it does on a machine without squashfuse.
const FLAGS: &str = "flags = ['--userns', '--unsquash']";

fn project(environment: &str) -> Option<Project> {
    let apptainer = installed("conda/apptainer/bin/apptainer").filter(|_| have("busybox"))?;
    let mut project = Project::new(&format!(
        r#"
        [rule.show]
        environment = {{ {environment}, {FLAGS} }}
        envs = ["TOKEN"]
        pass_through_envs = []
        output = "out.txt"
        shell = 'echo "$(cat /edition) $TOKEN ${{OTHER-unset}}" > out.txt'
        "#
    ));
    // In a user namespace, it has all the rights that it asks for.
    project.stand_in(
        "apptainer",
        &format!(r#"PATH={0}:$PATH exec unshare -r {0}/apptainer "$@""#, apptainer.parent()?.display()),
    );
    project.sh("mkdir -p ../image/{bin,tmp,etc,proc,sys,dev,var/tmp}; cd ../image; cp $(command -v busybox) bin/sh; ln -s sh bin/cat");
    for (name, value) in [("TOKEN", "$(hunter2)"), ("OTHER", "undeclared"), ("APPTAINER_NOHTTPS", "true")] {
        project.set(name, value);
    }
    project.set("HOME", project.outside(""));
    Some(project)
}

#[test]
fn an_image_file_counts_by_its_content_and_gets_only_the_declared_variables() {
    let Some(project) = project("apptainer = 'tool.sif'") else { return };
    project.ox("run").assert_fails(["container", "tool.sif", "apptainer pull"]);
    for edition in ["one", "two"] {
        project.write("../image/edition", edition);
        project.tool("apptainer", &["build", "--force", "tool.sif", "../image"]);
        project.ox("run").assert_ran(["show"]);
        assert_eq!(project.read("out.txt"), format!("{edition} $(hunter2) unset\n"));
        project.ox("run").assert_ran_nothing();
    }

    project.sh("mv ../bin/apptainer ../bin/singularity");
    project.ox("run --no-cache").assert_ran(["show"]);
    assert_eq!(project.read("out.txt"), "two $(hunter2) unset\n");
}

/// Makes the blobs and the manifest of an image, each under its digest, and the tag `1`.
const PUBLISH: &str = r#"mkdir -p ../registry; cd ../registry
add() { digest=sha256:$(sha256sum < $1 | head -c 64); cp $1 $digest; echo "\"size\": $(wc -c < $1), \"digest\": \"$digest\""; }
tar -C ../image -cf layer.tar .; gzip -c layer.tar > layer
echo "{\"architecture\": \"$(dpkg --print-architecture)\", \"os\": \"linux\", \"config\": {},
  \"rootfs\": {\"type\": \"layers\", \"diff_ids\": [\"sha256:$(sha256sum < layer.tar | head -c 64)\"]}}" > config
oci=application/vnd.oci.image
echo "{\"schemaVersion\": 2, \"mediaType\": \"$oci.manifest.v1+json\", \"config\": {\"mediaType\": \"$oci.config.v1+json\", $(add config)},
  \"layers\": [{\"mediaType\": \"$oci.layer.v1.tar+gzip\", $(add layer)}]}" > 1
add 1"#;

/// Serves each file of a folder under any path that ends in its name, and gives its address.
fn registry(folder: std::path::PathBuf) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let mut reader = BufReader::new(&client);
            // A client tries TLS first.
            if !reader.fill_buf().is_ok_and(|start| start.first().is_some_and(u8::is_ascii_uppercase)) {
                continue;
            }
            let head = Vec::from_iter(reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty()));
            let name = head[0].split(' ').nth(1).unwrap().rsplit('/').next().unwrap();
            let body = std::fs::read(folder.join(name)).unwrap_or_default();
            let kind = "Content-Type: application/vnd.oci.image.manifest.v1+json";
            let _ = write!(
                client,
                "HTTP/1.1 200 OK\r\n{kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                body.len()
            );
            let _ = client.write_all(if head[0].starts_with("HEAD") { b"" } else { &body });
        }
    });
    address
}

#[test]
fn a_tag_works_where_images_must_be_unpacked_and_a_moved_one_reruns() {
    let Some(project) = project("apptainer = 'docker://REGISTRY/tool:1'") else { return };
    project.edit("REGISTRY", &registry(project.outside("registry")));
    for edition in ["one", "two"] {
        project.write("../image/edition", edition);
        project.sh(PUBLISH);
        project.ox("run").assert_ran(["show"]);
        assert!(project.read("out.txt").starts_with(edition));
        assert!(project.take_calls("apptainer").last().unwrap().contains("/cache/oci-tmp/"));
        project.ox("run").assert_ran_nothing();
    }
}
