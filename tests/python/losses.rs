//! A codec writes all of a value, or warns of what it loses.

use super::{JOB, Project};
use crate::support::Outcome;

const PRELUDE: &str = "import numpy as np, pandas as pd\n\
                       T = pd.DataFrame({'gene': ['b', 'a', 'b'], 'n': [1, 2, 5], 'x': [0.5, None, 1.5]})\n";

/// Writes each value to its file, as the outputs of one job.
fn written(cases: &[(&str, &str)]) -> Option<(Project, Outcome)> {
    let (files, values): (Vec<_>, Vec<_>) = cases.iter().copied().unzip();
    let workflow = format!("rule.job = {{ output = {files:?}, call = 'steps:job' }}");
    let steps = format!("{PRELUDE}def job(): return {}", values.join(", "));
    let project = Project::new(&workflow, &[("steps.py", &steps)])?.with_science()?;
    let outcome = project.ox("run").assert_ran(["job"]);
    Some((project, outcome))
}

fn warnings(outcome: &Outcome) -> Vec<String> {
    outcome.stderr.lines().filter_map(|line| line.strip_prefix("warning: ")).map(String::from).collect()
}

#[track_caller]
fn assert_written_in_silence(cases: &[(&str, &str, &str)]) {
    let values: Vec<_> = cases.iter().map(|&(file, value, _)| (file, value)).collect();
    let Some((project, outcome)) = written(&values) else { return };
    outcome.assert_silent_on("warning");
    for (file, _, expected) in cases {
        assert_eq!(&if file.ends_with(".json") { project.json(file) } else { project.read(file) }, expected, "{file}");
    }
}

#[track_caller]
fn assert_warned(cases: &[(&str, &str, &str)], hint: &str) {
    let values: Vec<_> = cases.iter().map(|&(file, value, _)| (file, value)).collect();
    let Some((_, outcome)) = written(&values) else { return };
    let warnings = warnings(&outcome);
    assert_eq!(warnings.len(), cases.len(), "{outcome}");
    for ((file, _, loss), warning) in cases.iter().zip(warnings) {
        assert!(warning.contains(file) && warning.contains(loss), "{warning}");
    }
    outcome.assert_says("warning: job `job`").assert_says(hint);
}

#[test]
fn the_labels_of_rows_are_written_as_columns() {
    assert_written_in_silence(&[
        ("named.csv", "T.groupby('gene')[['n']].sum()", "gene,n\na,2\nb,6\n"),
        ("series.tsv", "T.groupby('gene').n.sum()", "gene\tn\na\t2\nb\t6\n"),
        ("levels.csv", "T.set_index(['gene', 'n'])", "gene,n,x\nb,1,0.5\na,2,\nb,5,1.5\n"),
        ("unnamed.csv", "T[['n']].describe().loc[['min', 'max']]", "index,n\nmin,1.0\nmax,5.0\n"),
        ("twice.csv", "T[['n']].set_index('n', drop=False)", "n\n1\n2\n5\n"),
    ]);
}

#[test]
fn an_ordinary_table_has_no_row_numbers_and_draws_no_warning() {
    assert_written_in_silence(&[
        ("plain.csv", "T", "gene,n,x\nb,1,0.5\na,2,\nb,5,1.5\n"),
        ("sorted.csv", "T[T.n > 1].sort_values('n', ascending=False)", "gene,n,x\nb,5,1.5\na,2,\n"),
        ("narrow.csv", "pd.DataFrame({'x': np.float32([0.1]), 'n': np.int8([1])})", "x,n\n0.1,1\n"),
        ("empty.csv", "T[T.n > 9]", "gene,n,x\n"),
    ]);
}

#[test]
fn a_named_range_is_a_column_in_arrow() {
    let workflow = format!("{JOB}input = 't.arrow'\n[rule.make]\noutput = 't.arrow'\ncall = 'steps:make'");
    let steps = "def make(): return T[['n']].rename_axis('id')\ndef job(table): return table.to_pydict()['id']";
    let steps = format!("{PRELUDE}{steps}");
    let Some(project) = Project::new(&workflow, &[("steps.py", &steps)]).and_then(Project::with_science) else {
        return;
    };
    project.ox("run out.json").assert_ran(["make", "job"]);
    assert_eq!(project.json("out.json"), "[0,1,2]");
}

#[test]
fn a_table_that_would_not_read_back_equal_names_the_column_and_suggests_parquet() {
    let cases = [
        ("zip.csv", "pd.DataFrame({'zip': ['02116']})", "column `zip`, '02116' becomes 2116"),
        ("na.tsv.gz", "pd.DataFrame({'land': ['DE'] * 50000 + ['NA']})", "column `land`, 'NA' becomes a missing value"),
        ("day.csv", "pd.DataFrame({'day': pd.to_datetime(['2020-01-02'])})", "column `day`, Timestamp("),
        ("kind.csv", "T.astype({'gene': 'category'})", "column `gene`, categories become plain values"),
        ("gap.csv", "pd.DataFrame({'id': pd.array([7, None])})", "column `id`, 7 becomes 7.0"),
        ("levels.csv", "T.groupby('gene').agg({'n': ['min', 'max']})", "column ('n', 'min')"),
        ("same.csv", "T[['n', 'n']]", "column 'n' becomes 'n.1'"),
        ("blank.csv", "pd.DataFrame({'word': [' ', 'x']})", "2 rows become 1"),
    ];
    assert_warned(&cases, "Parquet");
}

#[test]
fn numpy_values_go_into_json_and_yaml() {
    let metrics = "{'a': np.float32(0.5), 'b': np.int64(3), 'c': np.bool_(1), np.str_('d'): np.arange(2)}";
    assert_written_in_silence(&[
        ("m.json", metrics, r#"{"a":0.5,"b":3,"c":true,"d":[0,1]}"#),
        ("m.yaml", metrics, "a: 0.5\nb: 3\nc: true\nd:\n- 0\n- 1\n"),
        ("keys.yaml", "{np.int64(1): np.float64(2)}", "1: 2.0\n"),
        ("masked.json", "np.ma.array([1, 2], mask=[0, 1])", "[1,null]"),
    ]);
}

#[test]
fn every_other_codec_warns_of_what_it_loses() {
    let cases = [
        ("key.json", "{np.int64(1): 0}", "the key 1 becomes text"),
        ("clash.json", "{1: 'a', '1': 'b'}", "2 keys become '1'"),
        ("time.json", "np.datetime64('2020-01-02', 'ns')", "datetime64[ns] becomes text"),
        ("mask.npy", "np.ma.array([1, 2], mask=[0, 1])", "loses its mask"),
        ("mask.npz", "{'k': np.ma.array([1, 2], mask=[0, 1])}", "`k` loses its mask"),
        ("table.npy", "T[['n']]", "loses the labels"),
        ("dicts.parquet", "pd.DataFrame({'d': [{'a': 'x'}, {'b': 'y'}]})", "column `d`"),
    ];
    assert_warned(&cases, "pickle");
}

#[test]
fn a_file_that_loses_data_as_it_is_read_draws_a_warning_and_is_read_as_ever() {
    let workflow = format!("{JOB}input = 'in.csv'");
    let files = [("steps.py", "def job(table): return table.iloc[-1, 0]")];
    let Some(project) = Project::new(&workflow, &files).and_then(Project::with_science) else { return };
    let late = format!("zip\n{}02116\n", "10001\n".repeat(200_000));
    for (table, value, loss) in [
        (&*late, "2116", Some("column `zip`, '02116' becomes 2116")),
        ("n,land\n1,DE\n2,NA\n", "2", Some("column `land`, 'NA' becomes a missing value")),
        ("n,id\n1,9007199254740993\n3,\n", "3", Some("column `id`, '9007199254740993' becomes")),
        ("a;b\n1;2\n", "\"1;2\"", Some("looks like several")),
        ("# made by x\nn\n", "\"n\"", Some("is taken for the header")),
        ("n,x,code,note\n0,0.5,007,fine\n7,NA,x,NA\n", "7", None),
    ] {
        project.write("in.csv", table);
        let warnings = warnings(&project.assert_gives(value));
        assert_eq!(warnings.len(), usize::from(loss.is_some()), "{warnings:?}");
        assert!(loss.is_none_or(|loss| warnings[0].contains(loss)), "{warnings:?}");
    }
}

#[test]
fn a_warning_reaches_the_user_from_a_worker_and_from_a_fresh_interpreter() {
    let Some(project) = Project::new("", &[("steps.py", "def job(): return {1: 2}")]) else { return };
    for more in ["", "benchmark = 'took.tsv'"] {
        project.write("Oxymakefile.toml", format!("{JOB}{more}"));
        let outcome =
            project.ox("run --forcerun job").assert_ran(["job"]).assert_says("warning: job `job`: `out.json`");
        assert_eq!(warnings(&outcome).len(), 1, "{outcome}");
    }
    project.write("steps.py", "def job(): return {'1': 2}");
    project.assert_gives(r#"{"1":2}"#).assert_silent_on("warning");
}

#[test]
fn one_job_cannot_flood_the_user_with_warnings() {
    let workflow = format!("{JOB}input = [{{ glob = 'in/*.json' }}]");
    let Some(project) = Project::new(&workflow, &[("steps.py", "def job(all): return len(all)")]) else { return };
    (0..30).for_each(|n| project.write(format!("in/{n}.json"), r#"{"a": 1, "a": 2}"#));
    let outcome = project.assert_gives("30").assert_says("the key 'a' is there 2 times").assert_says("more warnings");
    assert_eq!(warnings(&outcome).len(), 11);
}
