//! `ox metrics show`.

use super::{WORKFLOW, sweep, try_rate};
use crate::support::Workspace;
use serde_json::json;

#[test]
fn a_sweep_is_one_table_in_each_form_with_the_params_of_the_jobs_before() {
    let ws = sweep();
    let show = |flags: &str| ws.ox(&format!("metrics show {flags}")).assert_ok().assert_silent_on("warning");
    assert_eq!(
        show("").stdout,
        "job      depth  rate  auc   loss.test\nscore-2  2      0.1   0.12  -2\nscore-4  4      0.1   0.14  -4\n"
    );
    assert_eq!(
        show("--csv --sort -auc").stdout,
        "job,depth,rate,auc,loss.test\nscore-4,4,0.1,0.14,-4\nscore-2,2,0.1,0.12,-2\n"
    );
    assert!(show("--markdown --sort rate,loss.test").stdout.contains("| ---: | --------: |\n| score-4 | 4 "));
    let rows = show("--json eval/4.json").json();
    assert_eq!(
        [&rows[0]["params"], &rows[0]["metrics"]],
        [&json!({"depth": 4, "rate": 0.1}), &json!({"auc": 0.14, "loss.test": -4})]
    );
    ws.ox("metrics show --sort acu").assert_fails(["did you mean `auc`"]);
    assert_eq!(ws.clone_it().ox("metrics show").assert_ok().stdout, show("").stdout);
}

#[test]
fn metrics_are_never_shown_beside_params_that_did_not_give_them() {
    let ws = sweep();
    let pairs = |flags: &str| {
        let rows = ws.ox(&format!("metrics show --json --sort auc {flags}")).assert_ok().json();
        let pair =
            |row: &serde_json::Value| format!("{} {} {}", row["params"]["rate"], row["metrics"]["auc"], row["stale"]);
        Vec::from_iter(rows.as_array().unwrap().iter().map(pair)).join(", ")
    };
    ws.write("eval/2.json", r#"{"auc": 1}"#);
    assert_eq!(pairs(""), "0.1 0.12 false, 0.1 0.14 false");
    assert_eq!(pairs("--set rate=0.5"), "0.1 0.12 true, 0.1 0.14 true");
    ws.ox("metrics show --set rate=0.5").assert_says("not up to date").assert_says("score-2  stale");
    ws.ox("run models/2 --set rate=0.5").assert_ok();
    assert_eq!(pairs("--set rate=0.5"), "0.1 0.12 true, 0.1 0.14 true");
    try_rate(&ws, "0.3");
    assert_eq!(pairs("--all"), "0.1 0.12 false, 0.1 0.14 false, 0.3 0.32 false, 0.3 0.34 false");
    assert_eq!(pairs("--set rate=0.1"), "0.3 0.32 true, 0.3 0.34 true");
}

#[test]
fn a_users_text_stays_text_in_every_form() {
    let ws = Workspace::new("rule.r = { params = { p = '=1+1' }, metrics = 'm.json', shell = 'cp in {output}' }");
    ws.write("in", r#"{"@name": "-2+3", "n": -2, "t": "a|b <i>\n\u001b[2J\"q\", c", "u": "\t=x"}"#);
    ws.ox("run").assert_ok();
    let show = |flag| ws.ox(&format!("metrics show {flag}")).assert_ok().stdout;
    assert_eq!(show("--csv"), "job,p,'@name,n,t,u\nr,'=1+1,'-2+3,-2,\"a|b <i>\n\"\"q\"\", c\",'\t=x\n");
    assert!(show("--markdown").contains(r#"| a\|b \<i\> "q", c |"#), "{}", show("--markdown"));
    assert!(show("").lines().count() == 2 && !show("").contains('\x1b'));
}

#[test]
fn files_may_lie_in_an_output_folder_or_come_on_top_of_the_outputs() {
    let ws = Workspace::new(
        r#"
        rule.all.input = ["eval", "model"]
        rule.a = { output = "eval", metrics = ["eval/x.yaml", "eval/y.csv"], shell = "mkdir {output}; echo 'v: 1' > eval/x.yaml; printf 'v,w\\n2,3' > eval/y.csv" }
        rule.b = { input = "eval/x.yaml", output = "model", param_files = "p.yaml", metrics = "b.json", shell = "echo > {output}; echo 0.5 > b.json" }
        "#,
    );
    ws.write("p.yaml", "fit:\n  k: 3");
    ws.ox("metrics show").assert_ok().assert_says("job `a` has no result yet");
    ws.ox("run").assert_ran(["a", "b"]);
    ws.sh("rm -r eval b.json");
    let table = "job,p.yaml:fit.k,v,value,w,y.csv:v\na,,1,,3,2\nb,3,,0.5,,\n";
    assert_eq!(ws.ox("metrics show --csv").assert_ok().stdout, table);
    ws.replace(WORKFLOW, "echo 0.5 >", "echo { >");
    ws.ox("run").assert_ok();
    ws.ox("metrics show").assert_fails(["invalid JSON", "b.json:"]);
    ws.replace(WORKFLOW, "; echo { > b.json", "");
    ws.ox("run").assert_fails(["did not write its output `b.json`"]);
    ws.replace(WORKFLOW, "b.json", "b.txt");
    ws.ox("lint").assert_fails(["does not say what kind of file"]);
}

#[test]
fn naming_an_output_as_metrics_runs_nothing_again() {
    let ws = Workspace::new("[rule.r]\noutput = 'm.json'\nshell = 'echo 1 > {output}'\n");
    ws.ox("run").assert_ran(["r"]);
    ws.ox("metrics show").assert_fails(["no rule has metrics"]);
    ws.append(WORKFLOW, "metrics = 'm.json'");
    ws.ox("run").assert_ran_nothing();
    assert_eq!(ws.ox("metrics show --all --json").json()[0]["metrics"], json!({"value": 1}));
}
