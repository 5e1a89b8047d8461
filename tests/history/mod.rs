//! Asking `ox` why, and getting results back: `status`, `checkout`, `commit`, `history`, `show`, `lock` and `report`.

mod checkout;
mod commit;
mod lock;
pub mod report;
mod results;
mod runs;
mod status;

use crate::support::Workspace;
use serde_json::Value;

const WORKFLOW: &str = "Oxymakefile.toml";

/// `fit` turns the data into a model, and `plot` draws that. `notes` stands apart.
const STUDY: &str = r#"
[rule.all]
input = ["plot.txt", "notes.txt"]

[rule.fit]
input = "data.csv"
output = "model.txt"
params = { rate = 0.01 }
envs = ["STUDY_TOKEN"]
shell = "echo fitting; (echo rate {params.rate}; cat {input}) > {output}"

[rule.plot]
input = "model.txt"
output = "plot.txt"
shell = "tr a-z A-Z < {input} > {output}"

[rule.notes]
output = "notes.txt"
params = { author = "ada" }
shell = "echo {params.author} > {output}"
"#;

fn study() -> Workspace {
    let ws = Workspace::new(STUDY);
    ws.write("data.csv", "one\n");
    ws
}

fn built_study() -> Workspace {
    let ws = study();
    ws.ox("run").assert_ran(["fit", "plot", "notes"]);
    ws
}

/// It was run with the rate 0.01, and then with 0.005.
fn revised_study() -> Workspace {
    let ws = built_study();
    ws.replace(WORKFLOW, "0.01", "0.005");
    ws.ox("run").assert_ran(["fit", "plot"]);
    ws
}

#[track_caller]
fn ask(ws: &Workspace, command: &str) -> Value {
    ws.ox(&format!("{command} --json")).assert_ok().json()
}

#[track_caller]
fn key_of(ws: &Workspace, name: &str) -> String {
    ask(ws, &format!("show {name}"))["key"].as_str().unwrap().to_owned()
}
