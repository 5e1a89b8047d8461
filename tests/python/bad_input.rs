//! Mistakes in a Python rule: the user sees their own file and line, none of ours, and nothing is kept.

use super::{JOB, Project};

#[track_caller]
fn assert_refused<const N: usize>(workflow: &str, steps: &str, texts: [&str; N]) {
    let files = [("steps.py", steps), ("broken.py", "x = 1\ndef f(:\n"), ("in.json", "1"), ("bad.json", "{")];
    let Some(mut project) = Project::new(workflow, &files) else { return };
    project.activate_venv();
    for _ in 0..2 {
        let outcome = project.ox("run").assert_fails(texts);
        outcome.assert_silent_on("<_ox").assert_silent_on("importlib").assert_silent_on("<string>");
        assert_eq!(project.sh("ls | grep ^out || true"), "");
    }
}

#[test]
fn an_exception_shows_the_users_frames() {
    let steps = "def helper():\n    return 1 / 0\ndef job():\n    return helper()";
    assert_refused(JOB, steps, ["steps.py\", line 4, in job", "return 1 / 0", "ZeroDivisionError"]);
    assert_refused("rule.job = { output = 'out', script = 'steps.py' }", "\n1 / 0", ["steps.py\", line 2", "1 / 0"]);
}

#[test]
fn a_syntax_error_shows_its_file_and_line() {
    assert_refused(JOB, "import broken\ndef job(): pass", ["broken.py\", line 2", "SyntaxError"]);
    assert_refused(JOB, "# coding: nonsense\n", ["steps.py", "nonsense"]);
    assert_refused("rule.job = { output = 'out', script = 'broken.py' }", "", ["broken.py\", line 2", "SyntaxError"]);
    assert_refused("rule.job = { output = 'out', run = 'def f(:' }", "", ["<job>\", line 1", "SyntaxError"]);
}

#[test]
fn a_mistake_that_breaks_the_import_is_not_hidden_by_the_cache() {
    let files = [("steps.py", "from lib import unused\ndef job(): return 1\n"), ("lib.py", "unused = 0\n")];
    let Some(project) = Project::new(JOB, &files) else { return };
    project.assert_gives("1");
    for (text, error) in [("unused = (\n", "SyntaxError"), ("", "ImportError"), ("import absent\nunused = 0", "absent")]
    {
        project.write("lib.py", text);
        project.ox("run").assert_fails([error]);
    }
    project.write("lib.py", files[1].1);
    project.ox("run").assert_ran_nothing();
}

#[test]
fn a_missing_module_or_function_is_named() {
    assert_refused(&JOB.replace("steps:", "stps:"), "", ["no module `stps`", "stps.py"]);
    assert_refused(JOB, "import absent", ["steps.py\", line 1", "No module named 'absent'"]);
    assert_refused(JOB, "def jobs(): pass", ["`steps.py` has no `job`", "did you mean `jobs`?"]);
    assert_refused(JOB, "job = 3", ["`steps:job`", "not a function"]);
    assert_refused(&JOB.replace("steps:", "steps."), "", ["`steps.job`", "package.module:name"]);
}

#[test]
fn a_wrong_signature_shows_the_function_and_what_it_was_given() {
    let workflow = format!("{JOB}input = 'in.json'\nparams.rate = 1");
    assert_refused(&workflow, "\ndef job(table): pass", ["steps.py:2", "'rate'", "it takes (table)"]);
    assert_refused(
        &format!("{JOB}input.x = 'in.json'\nparams.x = 1"),
        "def job(x): pass",
        ["both an input and a param"],
    );
}

#[test]
fn a_codec_that_is_missing_is_found_before_the_function_runs() {
    let steps = "def job(): open('out-of-the-call', 'w')\nclass Half:\n    def dumps(self, value): pass";
    let writing = |output: &str| JOB.replace("'out.json'", output);
    assert_refused(&writing("'out.csv'"), steps, ["`out.csv`", "needs the package pandas"]);
    assert_refused(&writing("'out.csv.gz'"), steps, ["`out.csv.gz`", "needs the package pandas"]);
    assert_refused(&writing("'out.png'"), steps, ["no codec `png`", "`format`"]);
    assert_refused(&writing("[{ path = 'out', format = 'steps:Half' }]"), steps, ["`steps:Half` has no `loads`"]);
}

#[test]
fn a_value_that_cannot_be_read_or_written_names_its_file() {
    assert_refused(
        &format!("{JOB}input = 'bad.json'"),
        "def job(x): pass",
        ["cannot read `bad.json` as json", "line 1"],
    );
    assert_refused(JOB, "def job(): return {1}", ["steps.py:1", "type set", "`out.json`"]);
    let two = JOB.replace("'out.json'", "['out1.json', 'out2.json']");
    assert_refused(&two, "def job(): return 1, 2, 3", ["returned 3 values for 2 outputs"]);
    assert_refused(&two, "def job(): return 1, {2}", ["`out2.json`"]);
    let named = JOB.replace("'out.json'", "{ a = 'out1.json', b = 'out2.json' }");
    assert_refused(&named, "def job(): return {'a': 1}", ["steps.py:1", "without `b`"]);
}

#[test]
fn a_missing_interpreter_is_named() {
    assert_refused("rule.job = { output = 'out', run = '', lang = 'python3.99' }", "", ["python3.99", "not found"]);
}
