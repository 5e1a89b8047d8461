//! The plugins in `examples/plugins/`, each with its own workflow.

use super::project::succeed;
use super::{Project, build};
use crate::support::{Workspace, have, repository};
use std::fs;

fn copy_of(name: &str) -> Project {
    let project = Project::from(Workspace::copy_of(&format!("examples/plugins/{name}")));
    // What a developer's own try of the example left.
    project.sh("rm -rf .oxymake out");
    project
}

fn example(name: &str) -> Project {
    let project = copy_of(name);
    project.write("plugin.wasm", fs::read(build::example(name)).unwrap());
    project
}

#[test]
fn sqlite_writes_rows_in_the_outputs_format_and_cannot_change_the_database() {
    if !have("sqlite3") {
        return;
    }
    let project = example("sqlite");
    project.ox("run").assert_ok();
    assert_eq!(project.read("out/totals.csv").lines().collect::<Vec<_>>(), ["city,total", "\"L'Aquila\",6", "Oslo,11"]);
    assert_eq!(project.read("out/L'Aquila.json"), "[{\"item\":\"tea\",\"sold\":2}]\n");

    project.edit("select city, sum", "-- dearest first\\nselect city, -sum");
    project.ox("run").assert_ran(["totals"]);
    project.edit("-- dearest first", "delete from orders;");
    project.ox("run").assert_fails(["readonly"]);
}

#[test]
fn markdown_makes_a_page_of_each_file() {
    let project = example("markdown");
    project.ox("run").assert_ran(["page-index", "page-menu"]);
    let page = project.read("out/menu.html");
    assert!(page.contains("<title>Tea shop: menu</title>") && page.contains("<td>Cake</td>"), "{page}");

    project.append("pages/index.md", "\nClosed on **Mondays**.\n");
    project.ox("run").assert_ran(["page-index"]);
    assert!(project.read("out/index.html").contains("<strong>Mondays</strong>"));
}

#[test]
fn big_files_does_not_read_a_copied_file_again() {
    let mut project = example("big-files");
    project.set("OX_LOG", "debug");
    project.sh("head -c 2M /dev/zero > data.bin; touch -d 2001-01-01 data.bin");
    project.ox("run --cache-validation big-files").assert_ran(["checksum"]).assert_says("hashed data.bin");
    project.ox("run --cache-validation big-files").assert_ran_nothing();

    project.sh("cp -p data.bin copy; mv copy data.bin");
    project.ox("run --cache-validation big-files").assert_ran_nothing().assert_silent_on("hashed data.bin");
    project.sh("echo more >> data.bin");
    project.ox("run --cache-validation big-files").assert_ran(["checksum"]);
}

#[test]
fn spooler_runs_jobs_through_a_real_queue() {
    if !have("tsp") {
        return;
    }
    let mut project = example("spooler");
    project.set("TS_SOCKET", project.outside("tsp.socket"));
    project.set("TMPDIR", project.outside(""));
    let outcome = project.ox("run");
    let queue = project.tool("tsp", &["-l"]);
    project.tool("tsp", &["-K"]);

    outcome.assert_ran(["sum-10", "sum-100"]);
    assert_eq!(project.read("out/sum-100.txt"), "5050\n");
    assert!(queue.contains("[sum-100]"), "{queue}");
}

#[test]
fn a_plugin_written_in_python_fills_in_templates() {
    if !have("componentize-py") {
        return;
    }
    let project = copy_of("template");
    // No two builds give the same bytes, and compiling them is slow, so one is kept for as long as its sources last.
    let wit = repository("plugin-sdk/wit");
    let sources = [fs::read(wit.join("plugin.wit")).unwrap(), project.read("template.py").into()].concat();
    let kept = build::folder().join(format!("template-{}.wasm", blake3::hash(&sources)));
    if !kept.exists() {
        fs::create_dir_all(build::folder()).unwrap();
        let mut componentize = project.tool_command("componentize-py");
        componentize.arg("-d").arg(wit).args(["-w", "executor-plugin", "componentize", "template", "-o"]);
        succeed(componentize.arg(kept.with_extension("new")));
        fs::rename(kept.with_extension("new"), &kept).unwrap();
    }
    fs::copy(kept, project.path("plugin.wasm")).unwrap();

    project.ox("run").assert_ran(["letter-Ada", "letter-Grace"]);
    assert_eq!(project.read("out/Ada.txt"), "Dear Ada,\n\nyour table is ready on Friday.\n");
    project.append("letter.txt", "$signature\n");
    project.ox("run").assert_fails(["template", "signature", "add it to `with`"]);

    // The declaration is found behind all the modules of such a component.
    let built = fs::read(project.path("plugin.wasm")).unwrap();
    project.write("plugin.wasm", [built, super::abilities::section("runs_anywhere")].concat());
    project.ox("run").assert_fails(["template", "runs_anywhere"]);
}
