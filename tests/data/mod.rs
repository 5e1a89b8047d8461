//! Tracked data, in real repositories with a folder for their remote. `remote::data` has the transfers.

mod absent;
mod crashes;
mod keeping;
mod lock;
mod placing;
mod tracking;

use crate::support::{Outcome, Workspace};

const WORKFLOW: &str = "Oxymakefile.toml";

/// `model` is made of `data/raw.csv`, and `sum` of the files in `images`.
const STUDY: &str = r#"
rule.all.input = ["model", "sum"]
rule.train = { input = "data/raw.csv", output = "model", shell = "tr a-z A-Z < {input} > {output}" }
rule.sum = { input = { glob = "images/**/*.txt" }, output = "sum", shell = "cat {input} | wc -l > {output}" }
"#;

/// A repository with this workflow, in which `data/raw.csv` and `images` are tracked, committed and pushed.
fn origin(workflow: &str) -> Workspace {
    let ws = Workspace::new("");
    ws.write(WORKFLOW, format!("cache.remote = '{}'\n{workflow}", ws.outside("remote").display()));
    ws.write("data/raw.csv", "one\n");
    ws.sh("mkdir -p images/sub; for n in $(seq 10); do echo $n > images/$n.txt; done; echo deep > images/sub/a.txt");
    ws.write(".gitignore", "model\nsum\nout\n");
    ws.ox("track data/raw.csv images/").assert_ok();
    ws.commit();
    ws.ox("push data images").assert_ok();
    ws
}

/// Adds the branch `other`, with other data and its results, and stays on it.
fn branch_off(ws: &Workspace) {
    ws.git("git switch -qc other; echo two > data/raw.csv; rm -r images/{1.txt,sub}; echo new > images/sub; echo 0 > images/2.txt");
    ws.ox("track").assert_ok();
    ws.commit();
    ws.ox("push data images").assert_ok();
}

/// Each tracked path with its state.
#[track_caller]
fn states(ws: &Workspace) -> String {
    let status = ws.ox("status --json").assert_ok().json();
    let all = status["data"].as_array().unwrap().iter();
    Vec::from_iter(all.map(|it| format!("{} {}", it["path"].as_str().unwrap(), it["state"].as_str().unwrap())))
        .join(", ")
}

/// The names and the content of all below a path.
fn contents(ws: &Workspace, path: &str) -> String {
    ws.sh(&format!("cd {path}; find . -printf '%p %y\\n' | sort; find . -type f -exec cksum {{}} + | sort"))
}

impl Outcome {
    /// The word that follows `text`.
    #[track_caller]
    fn word_after(&self, text: &str) -> String {
        let all = format!("{}{}", self.stdout, self.stderr);
        all.split_once(text)
            .unwrap_or_else(|| panic!("{self}"))
            .1
            .chars()
            .take_while(char::is_ascii_alphanumeric)
            .collect()
    }
}
