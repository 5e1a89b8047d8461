//! The table and the plots of the report, as Chromium shows them.

use super::{sweep, try_rate};
use crate::history::report::{open, text};
use crate::support::{Workspace, have};

#[test]
fn it_overlays_the_plots_of_a_sweep_and_of_the_commits_compared() {
    if !have("chromium") {
        return;
    }
    let ws = sweep();
    try_rate(&ws, "0.3");
    let run = ws.ox("history --json").json()[0]["run_id"].as_str().unwrap().to_owned();
    try_rate(&ws, "0.5");
    ws.ox(&format!("report -o report.html --compare main --run-id {run}")).assert_ok().assert_silent_on("warning");
    let sort = "for (const _ of [1, 2]) [...document.querySelectorAll('#trial-columns button')].find((it) => it.textContent.startsWith('auc')).click()";
    let page = open(&ws, "", &format!("{sort}; byId('trials').firstChild.click()"));
    let rows =
        "score-4 this run 0.3 0.34 -4 score-2 this run 0.3 0.32 -2 score-4 main 0.1 0.14 -4 score-2 main 0.1 0.12 -2";
    assert_eq!(text(&page, "tbody", "trials"), rows);
    assert!(
        text(&page, "div", "plots").starts_with("loss eval/{depth}.csv")
            && page.contains(r#"aria-label="loss against step""#)
    );
    assert_eq!([page.matches("<figure").count(), page.matches("data-trial").count()], [1, 3]);
}

#[test]
fn names_and_values_stay_text_and_a_long_line_keeps_its_peak() {
    if !have("chromium") {
        return;
    }
    let ws = Workspace::new("rule.r = { metrics = 'm.json', plots = ['p.csv', 'bad.json'], shell = 'cp in/* .' }");
    ws.write("in/m.json", r#"{"<img src=a>": "</script><img src=b>", "__proto__": 1}"#);
    ws.write("in/bad.json", r#"{"words": "only"}"#);
    ws.write(
        "in/p.csv",
        String::from_iter(
            ["<img src=c>\n"].into_iter().chain((0..50_000).map(|n| if n == 31_337 { "77\n" } else { "1\n" })),
        ),
    );
    ws.ox("run").assert_ok();
    ws.ox("report -o report.html").assert_ok().assert_says("a plot is left out: `bad.json`: it has no numbers");
    assert!(ws.read("report.html").contains("[31337.0,77.0]") && ws.read("report.html").len() < 100_000);
    let page = open(&ws, "", "document.title = document.images.length");
    assert!(page.contains("<title>0</title>"));
    assert_eq!(text(&page, "tbody", "trials"), "r &lt;/script&gt;&lt;img src=b&gt; 1");
}

#[test]
fn rows_of_several_kinds_get_a_line_each_and_a_value_that_is_no_number_is_marked() {
    if !have("chromium") {
        return;
    }
    let ws = Workspace::new("rule.r = { plots = 'p.csv', shell = 'cp in {output}' }");
    ws.write("in", ",split,epoch,loss\n0,a,1,9\n1,b,1,8\n2,a,2,nan\n3,b,2,6\n4,a,3,5\n");
    ws.ox("run").assert_ok();
    ws.ox("report -o report.html").assert_ok();
    assert!(ws.read("report.html").contains("[[1.0,9.0],[2.0,null],[3.0,5.0]]"));
    let page = open(&ws, "", "");
    let counts = ["<figure", "loss (b) against epoch", r#"class="line gap""#].map(|text| page.matches(text).count());
    assert_eq!(counts, [2, 1, 1]);
}
