//! Past a limit, `ox` refuses, and says where and why. Each call has a cap on its memory and on its CPU time.

use crate::support::{Outcome, Workspace};
use rustix::process::{Resource, Rlimit, setrlimit};
use std::os::unix::process::CommandExt;

const MIB: u64 = 1 << 20;
const WORKFLOW: &str = "Oxymakefile.toml";
const JOB: &str = "[rule.job]\noutput = 'out'\nshell = ': > out'\n";

fn capped(ws: &Workspace, args: &str, mebibytes: u64, seconds: u64) -> Outcome {
    let cap = move || {
        let set = |resource, most| setrlimit(resource, Rlimit { current: Some(most), maximum: Some(most) });
        Ok(set(Resource::Data, mebibytes * MIB).and(set(Resource::Cpu, seconds))?)
    };
    // SAFETY: between the fork and the exec, it makes two system calls and allocates nothing.
    ws.ox_with(args, |ox| unsafe { ox.env("RAYON_NUM_THREADS", "2").pre_exec(cap) })
}

fn ox(ws: &Workspace, args: &str) -> Outcome {
    capped(ws, args, 1536, 30)
}

#[track_caller]
fn assert_refused(workflow: &str, args: &str, what: &str) {
    ox(&Workspace::new(workflow), args).assert_fails([what, "is over the limit of", WORKFLOW, "hint: "]);
}

/// `@` in `template` is each number.
pub fn each(template: &str, count: usize) -> String {
    (0..count).map(|number| template.replace('@', &number.to_string())).collect()
}

pub fn list(count: usize) -> String {
    format!("{:?}", Vec::from_iter(0..count))
}

#[test]
fn a_file_that_is_vast_endless_or_silent_is_refused_in_every_place() {
    let places = [
        (String::new(), "lint -f given", "a workflow"),
        ("include = ['given']".into(), "lint", "a workflow"),
        ("module.m.path = 'given'".into(), "lint", "a workflow"),
        ("config.x = { source = 'given', key = 'x' }".into(), "lint", "a table"),
        ("table.t = { source = 'given', key = 'x' }".into(), "lint", "a table"),
        ("tasks_from = 'given'".into(), "lint", "a `package.json`"),
        (JOB.into(), "lock verify -l given", "a lock file"),
        ("plugin.p.path = 'given'\nrule.job = { output = 'out', executor = 'p' }".into(), "plugin list", "a plugin"),
    ];
    for (workflow, args, what) in places {
        for make in ["truncate -s 257M given", "ln -s /dev/zero given", "mkfifo given"] {
            let ws = Workspace::new(&workflow);
            ws.sh(make);
            let cause = if make.starts_with("truncate") { &format!("the size of {what}") } else { "a pipe, a socket" };
            ox(&ws, args).assert_says("given").assert_says(cause).assert_says("hint: ");
        }
    }
}

#[test]
fn so_is_such_a_config_file_and_a_workbook_that_unpacks_to_too_much() {
    for (make, cause) in
        [("truncate -s 65M c.yaml", "the size of a config file"), ("mkfifo c.yaml", "a pipe, a socket")]
    {
        let ws = Workspace::new("config_from = 'c.yaml'");
        ws.sh(make);
        ox(&ws, "lint").assert_fails(["c.yaml", cause]);
    }
    let ws = Workspace::new("table.t = { source = 't.xlsx', key = 'x' }");
    let mut archive = zip::ZipWriter::new(std::fs::File::create(ws.path("t.xlsx")).unwrap());
    let options = zip::write::SimpleFileOptions::default().compression_level(Some(1));
    archive.start_file("xl/sharedStrings.xml", options).unwrap();
    (0..257).for_each(|_| std::io::Write::write_all(&mut archive, &vec![b' '; 1 << 20]).unwrap());
    archive.finish().unwrap();
    ox(&ws, "lint").assert_fails(["t.xlsx", "the size of a table", "as it is unpacked"]);
}

#[test]
fn so_is_such_a_depfile() {
    for (make, cause) in
        [("truncate -s 65M", "the size of a depfile"), ("ln -s /dev/zero", "a pipe"), ("mkfifo", "a pipe")]
    {
        let ws =
            Workspace::new(&format!("[rule.job]\noutput = 'out'\ndepfile = 'out.d'\nshell = ': > out; {make} out.d'"));
        capped(&ws, "run", 4096, 60).assert_fails(["out.d", cause]);
    }
}

#[test]
fn a_small_workflow_cannot_multiply_into_a_vast_one() {
    let megabyte = "x".repeat(1 << 20);
    assert_refused(&format!("defaults.salt = '{megabyte}'\n{}", each("rule.r@ = {}\n", 5000)), "lint", "a workflow");
    let config = format!("config.x = '{megabyte}'\n");
    assert_refused(&format!("{config}rule.r.input = '{}'", "{config.x}".repeat(5000)), "lint", "a path or a pattern");
    assert_refused(&format!("{config}rule.r.shell = '{}'", "{config.x}".repeat(5000)), "lint", "filled-in command");

    let ws = Workspace::new("module.a.path = '1.toml'\nmodule.b.path = '1.toml'");
    (1..40).for_each(|n| ws.write(format!("{n}.toml"), ws.read(WORKFLOW).replace('1', &(n + 1).to_string())));
    ws.write("40.toml", "");
    ox(&ws, "lint").assert_fails(["the number of includes and modules is over the limit of 10,000", ".toml:"]);
}

#[test]
fn a_command_cannot_multiply_into_a_vast_one() {
    let (param, shell) = ("x".repeat(1 << 16), "{params.x}".repeat(10_000));
    let ws = Workspace::new(&format!("[rule.job]\noutput = 'out'\nparams.x = '{param}'\nshell = '{shell}'"));
    capped(&ws, "run", 4096, 60).assert_fails(["the size of a filled-in command", WORKFLOW]);
}

#[test]
fn nesting_is_allowed_up_to_its_limit_and_no_further() {
    let arrays = |depth| format!("x = {}{}", "[".repeat(depth), "]".repeat(depth));
    let guard = |depth| format!("{JOB}when = '{}config.a != b{}'", "(".repeat(depth), ")".repeat(depth));
    for (workflow, most, what) in
        [(&arrays as &dyn Fn(usize) -> String, 80, "arrays and tables"), (&guard, 64, "a guard")]
    {
        ox(&Workspace::new(&workflow(most)), "lint").assert_silent_on("error");
        [most + 1, 100_000].into_iter().for_each(|depth| assert_refused(&workflow(depth), "lint", what));
    }
    for keys in [format!("{}a = 1", "a.".repeat(100_000)), format!("[{}a]", "a.".repeat(100_000))] {
        ox(&Workspace::new(&keys), "lint").assert_fails(["the nesting of arrays and tables", "hint: "]);
    }
    assert_refused(
        &format!("{JOB}when = {}", "{ op = 'not', condition = ".repeat(100_000)),
        "lint",
        "arrays and tables",
    );

    let ws = Workspace::new(&format!("include = ['1']\n{JOB}"));
    (1..=101).for_each(|n| ws.write(n.to_string(), format!("include = ['{}']", n + 1)));
    ox(&ws, "lint").assert_fails(["the nesting of includes and modules is over the limit of 100"]);
    ws.write("100", "");
    ox(&ws, "lint").assert_ok();

    let ws = Workspace::new(&format!("[rule.job]\noutput = 'a b'\nshell = ': {} {{output}}'", "\"$(".repeat(100_000)));
    capped(&ws, "run", 4096, 60).assert_fails(["the nesting of quotes and brackets", WORKFLOW]);
}

#[test]
fn patterns_regexes_and_placeholders_have_limits() {
    assert_refused(&format!("rule.r.input.glob = '*{}'", "{".repeat(100_000)), "lint", "a path or a pattern");
    assert_refused(&format!("rule.r.input = '{}'", each("{w@}/", 65)), "lint", "wildcards in a pattern");
    assert_refused(&format!("rule.r.shell = '{}'", "{input} ".repeat(10_001)), "lint", "placeholders");
    let regex = "((a{1000}){1000}){1000}";
    assert_refused(&format!("{JOB}wildcard_constraints.x = '{regex}'"), "lint", "a compiled regex");
    assert_refused(&format!("{JOB}when = 'x =~ \"{regex}\"'"), "lint", "a compiled regex");
}

#[test]
fn a_product_of_lists_is_refused_before_it_is_built() {
    let lists = each(&format!("config.w@ = {}\n", list(100)), 30);
    assert_refused(
        &format!("{lists}rule.all.input = '{}'", each("{w@}/", 30)),
        "plan",
        "paths that a pattern stands for",
    );
}

#[test]
fn too_many_jobs_or_inputs_are_refused_by_the_lengths_of_the_lists() {
    let lists = format!("config.a = {0}\nconfig.b = {0}\n", list(1200));
    let rule =
        |name, input| format!("rule.{name} = {{ input = [{input}], output = '{name}/{{a}}/{{b}}', shell = ':' }}\n");
    let stages = [rule("x", ""), rule("y", "'x/{a}/{b}'"), rule("z", "'y/{a}/{b}'")].concat();
    let cases = [
        ("rule.all.input = ['x/{a}/{b}', 'y/{a}/{b}', 'z/{a}/{b}']\nrule.r = { output = '{k}/{a}/{b}', shell = ':' }".into(), "jobs"),
        (format!("rule.all.input = 'z/{{a}}/{{b}}'\n{stages}"), "jobs"),
        (format!("config.c = {}\nrule.all.input = 'x/{{a}}/{{b}}'\n{}", list(40), rule("x", "'c/{c}'")), "inputs"),
    ];
    for (rules, what) in cases {
        let ws = Workspace::new(&(lists.clone() + &rules));
        ws.sh("mkdir c; touch c/{0..39}");
        ox(&ws, "plan").assert_fails([
            &format!("the number of {what}"),
            "the lengths of the lists give at least",
            WORKFLOW,
        ]);
    }
}

#[test]
fn lists_whose_product_is_never_planned_are_not_refused() {
    // Taken at face value, each would have 110,000 jobs with 1,000 inputs each.
    let lists = format!("config.a = {}\nconfig.b = {}\nrule.all.input = 'x/{{a}}/{{b}}'\n", list(110), list(1000));
    let wide =
        format!("config.c = {}\n[rule.wide]\ninput = 'c/{{c}}'\noutput = 'x/{{a}}/{{b}}'\nshell = ':'\n", list(1000));
    let plain = "[rule.plain]\noutput = '{k}/{a}/{b}'\nshell = ':'\n";
    for rest in [
        format!("when = 'a == 0 and b == 0'\n{plain}when = 'a != 0 or b != 0'"),
        format!("wildcard_constraints.a = '\\D'\n{plain}wildcard_constraints.a = '\\d+'"),
        format!("{plain}priority = 1\nwildcard_constraints.a = '\\d+'"),
    ] {
        let ws = Workspace::new(&format!("{lists}{wide}{rest}"));
        ws.sh("mkdir c; touch c/{0..999}");
        ox(&ws, "test").assert_ok().assert_says("110000 jobs");
    }
}

#[test]
fn groups_that_need_the_same_groups_are_expanded_once() {
    let level = |n| each(&format!("rule.g{n}_@.needs = ['g{0}_0', 'g{0}_1']\n", n + 1), 2);
    let groups: String = (0..60).map(level).collect();
    let ws = Workspace::new(&format!("{groups}{}{JOB}", each("rule.g60_@.input = 'out'\n", 2)));
    ox(&ws, "plan g0_0").assert_ok().assert_says("1 job for 1 target");
}

#[test]
fn a_chain_may_be_as_long_as_its_limit_and_no_longer() {
    let link = |n| format!("rule.r{n} = {{ input = 'f{}', output = 'f{n}', shell = ':' }}\n", n - 1);
    let ws = Workspace::new(&(1..=10_001).map(link).collect::<String>());
    ws.write("f0", "");
    assert_eq!(ox(&ws, "plan --json f10000").assert_ok().json()["job_count"], 10_000);
    ox(&ws, "plan f10001").assert_fails(["the length of a chain of jobs is over the limit of 10,000", WORKFLOW]);
}

#[test]
fn any_number_of_mistakes_gives_a_hundred_messages() {
    for mistake in
        ["rule.r@.needs = ['s@']\n", "rule.r@.colour = 1\n", "rule.r@.input = '{'\n", "rule.r@.shell = '$V'\n"]
    {
        let ws = Workspace::new(&each(mistake, 1000));
        ox(&ws, "lint").assert_says("only 100 problems are shown");
    }
    ox(&Workspace::new(&format!("x = [{}]", "= ".repeat(100_000))), "lint").assert_fails(["invalid TOML"]);
}

/// Reaching these limits takes millions of steps.
mod long {
    use super::*;

    fn assert_refused(ws: &Workspace, args: &str, what: &str) {
        capped(ws, args, 2000, 600).assert_fails([what, "is over the limit of", "hint: "]);
    }

    #[test]
    #[ignore = "takes a minute"]
    fn tables_plans_and_trees_have_limits() {
        let ws = Workspace::new("config.x = { source = 'rows.csv', key = 'c0' }");
        ws.write("rows.csv", each("c@,", 100) + "\n" + &"a\n".repeat(2_000_001));
        assert_refused(&ws, "lint", "`rows.csv`: the number of rows");
        ws.replace(WORKFLOW, " }", &format!(", columns = [{}] }}", each("'c@',", 100)));
        assert_refused(&ws, "lint", "`rows.csv`: the number of cells");

        // With a guard, the lengths of the lists tell nothing.
        let lists = format!("config.a = {0}\nconfig.b = {0}\nrule.all.input = 'a/{{a}}'\n", list(8000));
        let leaf = "rule.b = { output = 'b/{x}', shell = ':', when = 'x != none' }";
        let plan = |input| format!("{lists}rule.a = {{ input = '{input}', output = 'a/{{a}}', shell = ':' }}\n{leaf}");
        assert_refused(&Workspace::new(&plan("b/{a}_{b}")), "plan", "the number of jobs");
        assert_refused(&Workspace::new(&plan("b/{b}")), "plan", "the number of inputs");

        let ws = Workspace::new(&format!("{JOB}input.glob = 'in/*/*'"));
        ws.sh("mkdir in full; for n in {1..2300}; do : > full/$n; ln -s ../full in/$n; done");
        assert_refused(&ws, "plan", "the number of entries");
    }
}
