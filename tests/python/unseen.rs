//! Code that no reading of the source can find, and that shows only as the job runs.

use super::{JOB, Project};

#[test]
fn a_file_that_is_found_only_at_run_time_counts_from_then_on() {
    for load in [
        "import importlib; X = importlib.import_module('more.' + 'extra').X",
        "import sys; sys.path.insert(0, 'more'); from extra import X",
        "import runpy; X = runpy.run_path('more/extra.py')['X']",
        "exec(open('more/extra.py').read())",
    ] {
        let steps = format!("{load}\ndef job(): return X");
        let files = [("steps.py", &*steps), ("more/extra.py", "from lib import Y\nX = Y + 1"), ("lib.py", "Y = 10")];
        let Some(project) = Project::new(JOB, &files) else { return };
        project.assert_gives("11");
        project.ox("run").assert_ran_nothing();
        project.replace("more/extra.py", "+ 1", "+ 2");
        project.assert_gives("12").assert_says("more/extra.py changed");
        project.replace("lib.py", "10", "20");
        project.assert_gives("22");
    }
}

const PICKLING: &str = "rule.all.input = 'out.json'\n\
                        rule.make = { output = 'model.pkl', call = 'models:Model' }\n\
                        rule.job = { input = 'model.pkl', output = 'out.json', call = 'steps:job' }";

const MODEL: &str = "def helper(): return 1\nclass Model:\n    def predict(self): return helper()\n";

#[test]
fn the_methods_of_an_unpickled_object_count_although_its_bytes_stay_the_same() {
    for import in ["", "import models\n"] {
        let steps = format!("{import}def job(model): return model.predict()");
        let Some(project) = Project::new(PICKLING, &[("steps.py", &steps), ("models.py", MODEL)]) else { return };
        project.ox("run").assert_ran(["make", "job"]);
        project.replace("models.py", "return 1", "return 2");
        project.ox("run").assert_ran(["make", "job"]);
        assert_eq!(project.read("out.json"), "2");
    }
}

#[test]
fn an_annotation_makes_an_unpickled_class_count_by_its_meaning() {
    let steps = "from models import Model\ndef job(model: Model): return model.predict()";
    let Some(project) = Project::new(PICKLING, &[("steps.py", steps), ("models.py", MODEL)]) else { return };
    project.ox("run").assert_ran(["make", "job"]);
    project.append("models.py", "# Reviewed.\n");
    project.ox("run").assert_ran_nothing();
}

#[test]
fn a_folder_that_the_code_lists_counts_by_its_names() {
    for find in [
        "import more, pkgutil\nNAMES = [found.name for found in pkgutil.iter_modules(more.__path__)]",
        "from pathlib import Path\nNAMES = [file.stem for file in Path('more').glob('[a-z]*.py')]",
        "import glob\nNAMES = glob.glob('mor*/a.py') + glob.glob('mor*/b.py')",
        "import os\nNAMES = [name for *_, names, _ in os.fwalk('more') for name in names if name[0] != '_']",
        "import importlib.util, more\nNAMES = [name for name in 'ab' if importlib.util.find_spec('more.' + name)]",
    ] {
        let steps = format!("{find}\ndef job(): return len(NAMES)");
        let files = [("steps.py", &*steps), ("more/__init__.py", ""), ("more/a.py", "")];
        let Some(project) = Project::new(JOB, &files) else { return };
        project.assert_gives("1");
        project.ox("run").assert_ran_nothing();
        project.write("more/b.py", "");
        project.assert_gives("2").assert_says("the entries of more changed");
    }
}

#[test]
fn a_script_that_is_made_on_demand_is_put_in_place_for_its_fingerprint() {
    let rules = "rule.all.input = 'out.json'\n\
        rule.job = { output = 'out.json', script = 'made.py' }\n\
        [rule.make]\ninput = 'source'\nshell = 'cp source made.py'\noutput = [{ path = 'made.py', materialize = 'final' }]";
    let Some(project) = Project::new(rules, &[]) else { return };
    let set_source = |number: u32| project.write("source", format!("open('out.json', 'w').write('{number}')"));
    for number in [1, 2] {
        set_source(number);
        project.ox("run").assert_ran(["job", "make"]);
    }
    // The script's job is up to date by its cached result alone, so nothing is written before its reader's turn.
    set_source(1);
    project.ox("run").assert_ran_nothing();
    assert_eq!((&*project.json("out.json"), project.exists("made.py")), ("1", false));

    project.sh("rm -r .oxymake/state out.json");
    project.ox("run").assert_ran_nothing();
    assert_eq!(project.json("out.json"), "1");
    project.ox("run").assert_ran_nothing().assert_restored([]);
}

#[test]
fn a_module_that_comes_to_a_folder_that_the_code_adds_to_its_path_counts() {
    let steps = "import sys\nsys.path[:0] = ['local', 'more']\nfrom extra import X\n\
                 try: from optional import Y\nexcept ImportError: Y = 0\ndef job(): return X + Y";
    let Some(project) = Project::new(JOB, &[("steps.py", steps), ("more/extra.py", "X = 1")]) else { return };
    project.assert_gives("1");
    project.write("more/unrelated.py", "");
    project.ox("run").assert_ran_nothing();
    for (file, text, sum) in [("local/extra.py", "X = 2", "2"), ("more/optional.py", "Y = 10", "12")] {
        project.write(file, text);
        project.assert_gives(sum);
    }
}
