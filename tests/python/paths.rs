//! `format = "path"`: a function that reads and writes its files itself.

use super::{JOB, Project};

#[test]
fn a_function_is_handed_the_paths_of_files_folders_and_globs() {
    let workflow = format!(
        "{JOB}cwd = 'sub'\ninput = [{{ path = './a.bam', format = 'path' }}, {{ path = 'sub/tree', format = 'path' }}, \
         'n.json', {{ glob = 'sub/*.png', format = 'path', name = 'images' }}]"
    );
    let steps = ("steps.py", "def job(*args, **named): return [args, named]");
    let files = [steps, ("a.bam", ""), ("sub/tree/x", ""), ("n.json", "1"), ("sub/1.png", ""), ("sub/2.png", "")];
    let Some(project) = Project::new(&workflow, &files) else { return };
    project.assert_gives(r#"[["../a.bam","tree",1],{"images":["1.png","2.png"]}]"#);
}

#[test]
fn an_output_path_comes_after_the_inputs_or_by_name_and_the_return_value_goes_to_the_rest() {
    let Some(project) = Project::new("", &[("n.json", "1")]) else { return };
    let plot = "{ path = 'plot.svg', format = 'path' }";
    for (output, signature, value, expected) in [
        (format!("[{plot}, 'out.json']"), "n, plot", "n + 1", "2"),
        (format!("['more.json', {plot}, 'out.json']"), "n, plot", "0, n + 2", "3"),
        (format!("{{ plot = {plot}, n = 'out.json' }}"), "n, *, plot", "n + 3", "4"),
        (format!("{{ plot = {plot}, a = 'more.json', b = 'out.json' }}"), "n, *, plot", "{'a': 0, 'b': 5}", "5"),
    ] {
        let rule = format!("[rule.job]\ninput = 'n.json'\noutput = {output}\ncall = 'steps:job'");
        project.write("Oxymakefile.toml", rule);
        project
            .write("steps.py", format!("def job({signature}):\n    open(plot, 'w').write(plot)\n    return {value}"));
        project.assert_gives(expected).assert_silent_on("warning");
        assert_eq!(project.read("plot.svg"), "plot.svg");
    }
}

#[test]
fn a_return_value_that_no_output_takes_draws_a_warning_unless_it_is_the_path() {
    let workflow = "rule.job = { output = [{ path = 'made', format = 'path' }], call = 'steps:job' }";
    let Some(project) = Project::new(workflow, &[]) else { return };
    for (value, warnings) in [("None", 0), ("out", 0), ("pathlib.Path(out).resolve()", 0), ("{'auc': 1}", 1)] {
        let steps = "import os, pathlib\ndef job(out):\n    os.mkdir(out); open(out + '/x', 'w').write('x')";
        project.write("steps.py", format!("{steps}\n    return {value}"));
        let outcome = project.ox("run").assert_ran(["job"]);
        assert_eq!(outcome.stderr.matches("which no output takes").count(), warnings, "{outcome}");
        assert_eq!(project.read("made/x"), "x");
    }
}

#[test]
fn jobs_that_see_other_paths_never_share_a_result() {
    let workflow =
        "rule.job = { input = [{ path = '{x}.in', format = 'path' }], output = '{x}.json', call = 'builtins:str' }";
    let Some(project) = Project::new(workflow, &[("a.in", "same"), ("b.in", "same")]) else { return };
    project.ox("run a.json").assert_ran(["job-a"]);
    project.ox("run b.json").assert_ran(["job-b"]);
    assert_eq!([project.read("a.json"), project.read("b.json")], [r#""a.in""#, r#""b.in""#]);
}

#[test]
fn a_path_leads_to_a_real_file_even_if_it_is_never_kept() {
    let steps = "import os\ndef give(): return 1\ndef write(out): open(out, 'w').write(str(int(os.path.islink(out))))\n\
                 def look(path): return os.path.islink(path)\ndef take(value): return bool(value)";
    let Some(project) = Project::new("", &[("steps.py", steps)]) else { return };
    for (first, written, job, read) in [("give", "json", "look", "path"), ("write", "path", "take", "json")] {
        let workflow = format!(
            "[rule.job]\ninput = [{{ path = 'mid', format = '{read}' }}]\noutput = 'out.json'\ncall = 'steps:{job}'\n\
             [rule.first]\noutput = [{{ path = 'mid', format = '{written}', materialize = 'never' }}]\n\
             call = 'steps:{first}'"
        );
        project.write("Oxymakefile.toml", workflow);
        project.ox("run out.json").assert_ran(["first", "job"]);
        assert_eq!(project.read("out.json"), "false");
    }
}

#[test]
fn the_extension_path_is_not_the_format() {
    let workflow = format!("{JOB}input = 'in.path'");
    let Some(project) = Project::new(&workflow, &[("steps.py", "def job(x): pass"), ("in.path", "")]) else { return };
    project.ox("run").assert_fails(["no codec `path` for `in.path`"]);
}

#[test]
fn an_output_path_cannot_have_the_name_of_an_input() {
    let workflow = "[rule.job]\ninput.x = 'in.json'\noutput.x = { path = 'out', format = 'path' }\ncall = 'steps:job'";
    let Some(project) = Project::new(workflow, &[("steps.py", "def job(x): pass"), ("in.json", "1")]) else { return };
    project.ox("run").assert_fails(["`x` is both an input and an output"]);
}
