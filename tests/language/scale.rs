//! Workflows far larger than a command line or a call stack.

use super::one_rule;
use crate::support::Workspace;

#[test]
fn one_job_can_have_a_hundred_thousand_inputs() {
    let ws = one_rule(
        r#"
        input = "in/{folder}/{file}"
        shell = "wc -l < {input:file} > out; printf '%s\n' {input} | xargs cat | wc -c >> out"
        "#,
    );
    ws.append(
        "Oxymakefile.toml",
        &format!("[config]\nfolders = {:?}\nfiles = {:?}", Vec::from_iter(0..100), Vec::from_iter(0..1000)),
    );
    // A hundred links to one folder give as many paths for a hundredth of the files.
    (0..1000).for_each(|file| ws.write(format!("in/0/{file}"), "x"));
    (1..100).for_each(|folder| std::os::unix::fs::symlink("0", ws.path(format!("in/{folder}"))).unwrap());

    ws.ox("run").assert_ran(["job"]);
    assert_eq!(ws.read("out"), "100000\n100000\n");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn a_chain_of_nine_hundred_rules_resolves() {
    let step = |n| format!("rule.step{n} = {{ input = 'f{}', output = 'f{n}', shell = 'true' }}\n", n - 1);
    let ws = Workspace::new(&(1..=900).map(step).collect::<String>());
    ws.write("f0", "");
    assert_eq!(ws.ox("plan --json f900").assert_ok().json()["job_count"], 900);
}

#[test]
fn each_of_many_named_inputs_gives_its_own_files() {
    let each = |text: &str| (0..40).map(|n| text.replace('@', &n.to_string())).collect::<String>();
    let ws = one_rule(&format!("{}shell = 'echo{} > out'", each("input.n@ = ['a@', 'b@']\n"), each(" {input.n@}")));
    ws.sh("touch {a,b}{0..39}");
    ws.ox("run").assert_ran(["job"]);
    assert_eq!(ws.read("out").trim(), each(" a@ b@").trim());
}
