//! The report, as Chromium shows it.

use super::{WORKFLOW, built_study, study};
use crate::support::{Workspace, have};
use regex::Regex;

/// The page's markup after its own scripts and then `script` have run, without the scripts. Any error fails the test.
pub fn open(ws: &Workspace, fragment: &str, script: &str) -> String {
    ws.write("opened.html", ws.read("report.html").replace("</body>", &format!("<script>{script}</script></body>")));
    let output = ws
        .command("chromium")
        .args(["--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr", "--window-size=1400,1000"])
        .args(["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--dump-dom"])
        .arg(format!("--user-data-dir={}", ws.outside("browser").display()))
        .arg(format!("file://{}#{fragment}", ws.path("opened.html").display()))
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !log.contains("CONSOLE"), "{log}");
    Regex::new("(?s)<script.*?</script>")
        .unwrap()
        .replace_all(&String::from_utf8_lossy(&output.stdout), "")
        .into_owned()
}

/// The text of the first `tag` with this id, with a space for any markup.
#[track_caller]
pub fn text(page: &str, tag: &str, id: &str) -> String {
    let element = Regex::new(&format!(r#"(?s)<{tag} id="{id}".*?</{tag}>"#)).unwrap().find(page).expect(page);
    Regex::new("(<[^>]*>)+").unwrap().replace_all(element.as_str(), " ").trim().to_owned()
}

#[test]
fn it_shows_the_critical_path_reasons_and_logs_and_searches_them() {
    if !have("chromium") {
        return;
    }
    let ws = built_study();
    ws.replace(WORKFLOW, "0.01", "0.005");
    ws.ox("run").assert_ran(["fit", "plot"]);
    ws.ox("run").assert_ran_nothing();
    ws.ox("report -o report.html").assert_ok();

    let count_paint = "document.title = byId('timeline').getContext('2d').getImageData(0, 30, 800, 1).data.filter(Boolean).length > 200";
    let page = open(&ws, "job=plot", count_paint);
    assert!(page.contains("<title>true</title>"), "the timeline is blank");
    assert!(text(&page, "p", "critical").ends_with("fit → plot"));
    assert!(text(&page, "aside", "detail").contains("Why model.txt changed"));
    assert_eq!([page.matches(r#"class="node"#).count(), page.matches(r#"class="edge critical""#).count()], [3, 1]);

    let page = open(&ws, "", "byId('search').value = 'FITTING'; byId('search').dispatchEvent(new Event('input'))");
    let (rows, detail) = (text(&page, "tbody", "rows"), text(&page, "aside", "detail"));
    assert!(rows.contains("rate 0.01 → 0.005") && !rows.contains("plot") && !rows.contains("notes"), "{rows}");
    assert!(detail.ends_with("Log fitting"), "{detail}");
}

#[test]
fn names_and_logs_stay_text() {
    if !have("chromium") {
        return;
    }
    let ws = Workspace::new("[rule.say]\noutput = 'out/{name}'\nshell = 'cat words; exit 1'");
    ws.write("words", "</script><!--<script><img src=x onerror=console.log(1)>{data}\n");
    ws.ox_with("run", |ox| ox.args(["out/<img src=y>", "--note", "<img src=z>"])).assert_code(1);
    ws.ox("report -o report.html").assert_ok();
    let page = open(&ws, "", "document.title = document.images.length");
    assert!(page.contains("<title>0</title>"));
    let detail = text(&page, "aside", "detail");
    assert!(detail.starts_with("say-&lt;img src=y&gt; failed Error it exited with code 1"), "{detail}");
    assert!(detail.ends_with("&lt;/script&gt;&lt;!--&lt;script&gt;&lt;img src=x onerror=console.log(1)&gt;{data}"));
}

#[test]
fn ten_thousand_jobs_are_grouped_by_rule_and_can_all_be_found() {
    if !have("chromium") {
        return;
    }
    let ws = Workspace::new(&format!(
        "[config]\nn = {:?}\n[rule.all]\ninput = 'out/{{n}}'\n[rule.first]\noutput = 'first'\nshell = 'false'\n\
         [rule.each]\ninput = 'first'\noutput = 'out/{{n}}'\nshell = 'touch {{output}}'",
        Vec::from_iter((1..10_000).map(|n| n.to_string()))
    ));
    ws.ox("run").assert_code(1);
    ws.ox("report -o report.html").assert_ok();
    let page = open(&ws, "", "document.querySelectorAll('.node')[1].dispatchEvent(new Event('click'))");
    assert_eq!([page.matches(r#"class="node"#).count(), page.matches("<tr").count()], [2, 102]);
    assert_eq!(text(&page, "small", "jobs-note"), "9,999 of 10,000 match · rule each");
    assert!(text(&open(&ws, "search=out/9876", ""), "tbody", "rows").starts_with("each-9876 cancelled"));
}

#[test]
fn it_needs_a_run_and_has_no_graph_of_one_that_did_nothing() {
    let ws = study();
    ws.ox("report -o report.html").assert_fails(["no run has been recorded"]);
    ws.ox("run plot").assert_ok();
    ws.ox("report -o nowhere/report.html").assert_fails(["cannot write"]);
    ws.ox("run plot").assert_ran_nothing();
    let idle = ws.ox("history --json").json()[0]["run_id"].as_str().unwrap().to_owned();
    ws.ox(&format!("report -o report.html --run-id {idle}")).assert_ok().assert_says("the run had nothing to do");
}

#[test]
fn it_shows_the_graph_and_the_logs_of_its_own_run() {
    if !have("chromium") {
        return;
    }
    let ws = built_study();
    let first = ws.ox("history --json").json()[0]["run_id"].as_str().unwrap().to_owned();
    ws.replace(WORKFLOW, "rule.plot", "rule.draw");
    ws.replace(WORKFLOW, "fitting", "learning");
    ws.ox("run").assert_ok();
    for (flag, job, log) in
        [(format!("--run-id {first}"), "plot", "Log fitting"), (String::new(), "draw", "Log learning")]
    {
        ws.ox(&format!("report -o report.html {flag}")).assert_ok().assert_silent_on("warning");
        let detail = text(&open(&ws, "job=fit", ""), "aside", "detail");
        assert!(detail.contains(&format!("Needed by {job}")) && detail.ends_with(log), "{detail}");
    }
}
