//! Tables: each job looks up its own rows, and gathers them and no others.

use super::{out_after, sources};
use crate::support::Workspace;

const READS: &str = r#"
    [table.units]
    source = "units.tsv"
    key = ["sample", "unit"]
    [rule.all]
    input = "merged/{sample}.fq"
    [rule.trim]
    input = { r1 = "{units.fq1}", r2 = "{units.fq2?}" }
    output = "trimmed/{sample}-{unit}.fq"
    params = { group = "{units.condition}" }
    shell = "echo {params.group} $(cat {input.r1} {input.r2}) > {output}"
    [rule.merge]
    input = "trimmed/{sample}-{unit}.fq"
    output = "merged/{sample}.fq"
    shell = "cat {input} > {output}"
"#;

const UNITS: &str = "sample\tunit\tcondition\tfq1\tfq2\tnote\n\
                     liver\t2\tfed\ta1\ta2\t\nbrain\t1\tfasted\tb1\t\t\nliver\t1\tfed\tc1\tc2\t\n";

fn reads(more: &str) -> Workspace {
    let ws = Workspace::new(&format!("{READS}{more}"));
    ws.write("units.tsv", UNITS);
    sources(&ws, ["a1", "a2", "b1", "c1", "c2", "d1"]);
    ws
}

/// A rule `job` that makes `out` with these keys.
fn with_job(keys: &str) -> Workspace {
    reads(&format!("[rule.job]\noutput = 'out'\n{keys}\n"))
}

#[test]
fn a_sample_gathers_its_own_units_in_the_order_of_the_sheet() {
    let ws = reads("");
    let jobs = ["trim-liver-1", "trim-liver-2", "trim-brain-1", "merge-liver", "merge-brain"];
    ws.ox("run").assert_ran(jobs).assert_silent_on("warning");
    assert_eq!(ws.read("merged/liver.fq"), "fed a1 a2\nfed c1 c2\n");
    assert_eq!(ws.read("merged/brain.fq"), "fasted b1\n");
}

#[test]
fn only_the_cells_that_a_job_uses_count() {
    let ws = reads("");
    ws.ox("run").assert_ok();
    ws.append("units.tsv", "brain\t2\tfasted\td1\t\t\n");
    ws.ox("run").assert_ran(["trim-brain-2", "merge-brain"]);
    ws.replace("units.tsv", "a2\t", "a2\tchecked");
    ws.ox("run").assert_ran_nothing();
    ws.replace("units.tsv", "2\tfed", "2\tstarved");
    ws.ox("run").assert_ran(["trim-liver-2", "merge-liver"]).assert_says(r#"group "fed" → "starved""#);
    assert_eq!(ws.read("merged/liver.fq"), "starved a1 a2\nfed c1 c2\n");
}

#[test]
fn a_cell_in_the_command_itself_counts_too() {
    let ws = reads("[rule.note]\noutput = 'notes/{sample}-{unit}'\nshell = 'echo x{units.note} > {output}'");
    ws.ox("run note").assert_ok();
    ws.replace("units.tsv", "a2\t", "a2\tchecked");
    ws.ox("run note").assert_ran(["note-liver-2"]);
    assert_eq!(ws.read("notes/liver-2") + &ws.read("notes/liver-1"), "xchecked\nx\n");
}

#[test]
fn a_cell_stays_text_in_a_command_even_through_a_param() {
    let ws = with_job(
        "params = { all = '{units.condition}', flag = '--group={units.note?}' }\n\
         shell = 'printf \"[%s]\" {params.all} \"{params.flag}\" {units.note?} > out'",
    );
    ws.write(
        "units.tsv",
        "sample\tunit\tcondition\tfq1\tfq2\tnote\na\t1\t$(touch x) y\tf\t\t\nb\t1\tit's\tf\t\t`z`;\n",
    );
    assert_eq!(out_after(&ws, "run out"), "[$(touch x) y][it's][--group=`z`;][`z`;]");
    assert!(!ws.exists("x"));
}

#[test]
fn a_look_up_of_several_rows_gives_a_list_that_stays_in_step() {
    let ws = reads(
        "[rule.raw]\ninput = { r1 = '{units.fq1}', r2 = '{units.fq2?}' }\noutput = 'raw/{sample}'\n\
         shell = 'echo {input.r1} / {input.r2} / {units.unit} / {units.condition} > {output}'",
    );
    ws.ox("run raw").assert_ran(["raw-liver", "raw-brain"]);
    assert_eq!(ws.read("raw/liver") + &ws.read("raw/brain"), "a1 c1 / a2 c2 / 2 1 / fed fed\nb1 / / 1 / fasted\n");
}

#[test]
fn a_look_up_that_matches_no_row_is_an_error_that_names_the_row() {
    reads("").ox("run trimmed/liver-9.fq").assert_fails(["`units.tsv` has no row with sample `liver`, unit `9`"]);
    reads("").ox("run merged/ghost.fq").assert_fails(["`units.tsv` has no row with sample `ghost`"]);
}

#[test]
fn a_repeated_or_empty_key_is_an_error_that_names_the_row() {
    for (row, said) in
        [("brain\t1\tx\tb1\t\t\n", "units.tsv:3 has it too"), ("\t3\tx\tb1\t\t\n", "key column `sample`")]
    {
        let ws = reads("");
        ws.append("units.tsv", row);
        ws.ox("run").assert_fails(["units.tsv:5", said]);
    }
}

#[test]
fn an_empty_cell_in_a_path_is_an_error_unless_it_is_allowed() {
    let ws = reads("");
    ws.replace("Oxymakefile.toml", "fq2?", "fq2");
    ws.ox("run").assert_fails(["units.tsv:3", "sample `brain`, unit `1`", "{units.fq2?}"]);
}

#[test]
fn a_mistyped_column_or_table_is_reported_before_anything_runs() {
    with_job("shell = 'echo {units.conditon} > out'").ox("run").assert_fails(["`condition`"]);
    with_job("input = '{unit.fq1}'\nshell = 'true'").ox("run").assert_fails(["did you mean `units`"]);
    with_job("shell = 'echo {unit.fq1} > out'").ox("run").assert_ok().assert_says("did you mean `units`");
}

#[test]
fn any_column_narrows_and_gathers() {
    let ws = reads(
        "[rule.group]\ninput = 'merged/{sample}.fq'\noutput = 'by/{condition}'\nshell = 'echo {input} > {output}'",
    );
    ws.append("units.tsv", "heart\t1\tfed\td1\t\t\n");
    ws.ox("run group").assert_ok();
    assert_eq!(ws.read("by/fed") + &ws.read("by/fasted"), "merged/liver.fq merged/heart.fq\nmerged/brain.fq\n");
}

#[test]
fn two_tables_are_joined_on_their_keys() {
    let ws = reads(
        r#"
        [table.samples]
        source = "samples.csv"
        key = "sample"
        [rule.site]
        input = ["trimmed/{sample}-{unit}.fq", "{samples.folder}/{units.fq1}"]
        output = "sites/{site}"
        shell = "echo {input} > {output}"
        "#,
    );
    ws.write("samples.csv", "sample,site,folder\nbrain,oslo,x\nliver,lima,y\n");
    sources(&ws, ["x/b1", "y/a1", "y/c1"]);
    ws.ox("run site").assert_ok();
    assert_eq!(ws.read("sites/lima"), "trimmed/liver-2.fq trimmed/liver-1.fq y/a1 y/c1\n");
    assert_eq!(ws.read("sites/oslo"), "trimmed/brain-1.fq x/b1\n");
}

#[test]
fn two_tables_that_disagree_on_a_wildcard_are_refused() {
    let ws = reads("[table.controls]\nsource = 'controls.csv'\nkey = 'sample'");
    ws.write("controls.csv", "sample\nbrain\n");
    ws.ox("run").assert_fails(["`controls` and `units`", "{controls.sample}"]);
    ws.replace("Oxymakefile.toml", "input = \"merged/{sample}.fq\"", "input = 'merged/{units.sample}.fq'");
    ws.ox("run").assert_ok().assert_says("5 succeeded");
}

#[test]
fn a_table_combines_with_a_list_in_the_order_of_the_pattern() {
    let ws = with_job(
        "input = 'parts/{sample}.{side}'\nshell = 'echo {input} > out'\n[config]\nsides = ['l', 'r']\n\
         [rule.part]\noutput = 'parts/{sample}.{side}'\nshell = 'touch {output}'",
    );
    assert_eq!(out_after(&ws, "run out"), "parts/liver.l parts/liver.r parts/brain.l parts/brain.r\n");
}

#[test]
fn a_guard_looks_up_the_jobs_own_row() {
    let rule = |name: &str, test: &str| {
        format!(
            "[rule.{name}]\noutput = 'kind/{{sample}}-{{unit}}'\nwhen = \"{test}\"\nshell = 'echo {name} > {{output}}'\n"
        )
    };
    for tests in [["units.fq2", "not units.fq2"], ["units.fq2 != ''", "{units.fq2} == ''"]] {
        let ws = reads(&(rule("paired", tests[0]) + &rule("single", tests[1])));
        ws.ox("run kind/{sample}-{unit}").assert_ran(["paired-liver-1", "paired-liver-2", "single-brain-1"]);
    }
    let ws = reads("[rule.odd]\noutput = 'odd/{sample}'\nwhen = 'units.unit == 1'\nshell = 'true'");
    ws.ox("run odd/liver").assert_fails(["no one answer"]);
}

#[test]
fn resources_logs_globs_and_outputs_take_look_ups() {
    let ws = reads(
        r#"
        [rule.sort]
        input = [{ glob = "{units.fq1}*" }]
        output = "sorted/{units.condition}/{sample}_{unit}"
        resources = { cpu = "{units.unit}" }
        log = "logs/{units.condition}/{sample}.{unit}"
        shell = "echo {input} {threads} > {output}; touch {log}"
        "#,
    );
    ws.ox("run sort").assert_ran(["sort-liver-1", "sort-liver-2", "sort-brain-1"]);
    assert_eq!(ws.read("sorted/fed/liver_2"), "a1 2\n");
    assert!(ws.exists("logs/fasted/brain.1"));
    ws.ox("run sorted/fasted/liver_2").assert_fails(["no rule makes it"]);
    ws.replace("Oxymakefile.toml", "cpu = \"{units.unit}\"", "cpu = \"{units.condition}\"");
    ws.ox("run sort").assert_fails(["sort-liver-2", "`fed` is no amount"]);
}

#[test]
fn where_and_set_choose_rows() {
    for choice in ["where = \"condition == 'fed' and unit != 1\"", "where = { condition = 'fed', unit = [2, 3] }"] {
        let ws = reads("");
        ws.replace("Oxymakefile.toml", "[rule.all]", &format!("{choice}\n[rule.all]"));
        ws.ox("run").assert_ran(["trim-liver-2", "merge-liver"]);
    }
    reads("").ox("run --set sample=brain").assert_ran(["trim-brain-1", "merge-brain"]).assert_silent_on("warning");
    reads("").ox("run --set samples=brain,skin").assert_ok().assert_says("no row for it");
    let ws = reads("");
    ws.replace("Oxymakefile.toml", "[rule.all]", "where = 'conditon == fed'\n[rule.all]");
    ws.ox("run").assert_fails(["`condition`"]);
}

#[test]
fn a_wildcard_under_another_name_than_the_key_is_pointed_out() {
    let ws = reads("[rule.raw]\ninput = '{units.fq1}'\noutput = 'raw/{id}'\nshell = 'cat {input} > {output}'");
    ws.ox("run raw/liver").assert_ok().assert_says("gives every row").assert_says("{sample}");
}

#[test]
fn a_table_that_a_rule_makes_is_read_after_that_rule() {
    let ws = reads("[rule.sheet]\ninput = 'plan'\noutput = 'units.tsv'\nshell = 'cp plan units.tsv'");
    ws.sh("mv units.tsv plan; cp plan units.tsv");
    ws.ox("lint").assert_says("though rule `sheet` makes it");
    ws.remove("units.tsv");
    ws.replace("Oxymakefile.toml", "[rule.all]", "after = 'sheet'\n[rule.all]");
    ws.ox("run -n trimmed/liver-1.fq").assert_ok();
    ws.ox("run --rule trim trimmed/liver-1.fq").assert_fails(["has not been made"]);
    ws.ox("run").assert_ok().assert_says("6 succeeded");
    ws.replace("plan", "fasted", "fed");
    ws.ox("run").assert_ran(["sheet", "trim-brain-1", "merge-brain"]);
}

#[test]
fn the_lists_of_a_sheet_are_narrowed_under_zip_on_every_kind_of_rule() {
    let ws = Workspace::new(
        r#"
        [defaults]
        expand = "zip"
        [config]
        sample = { source = "units.csv", key = "sample", columns = ["fq"] }
        [rule.all]
        input = ["merged/{sample}", "pairs/{sample}.{fq}"]
        [rule.merge]
        input = "{fq}"
        output = "merged/{sample}"
        shell = "cat {input} > {output}"
        [rule.pair]
        output = "pairs/{sample}.{fq}"
        shell = "touch {output}"
        [rule.check]
        needs = ["pair"]
        output = "checked/{sample}"
        shell = "touch {output}"
        "#,
    );
    ws.write("units.csv", "sample,fq\nliver,a1\nliver,a2\nbrain,b1\n");
    sources(&ws, ["a1", "a2", "b1"]);
    ws.ox("run checked/brain").assert_ran(["pair-b1-brain", "check-brain"]);
    ws.ox("run").assert_ran(["merge-liver", "merge-brain", "pair-a1-liver", "pair-a2-liver"]);
    assert_eq!(ws.read("merged/liver") + &ws.read("merged/brain"), "a1\na2\nb1\n");
    ws.ox("run --set sample=skin").assert_fails(["no row"]);
    ws.replace("Oxymakefile.toml", "expand = \"zip\"", "");
    ws.ox("run merged/brain").assert_ok().assert_says("combined across its rows");
    ws.replace("Oxymakefile.toml", "key = \"sample\"", "key = ['sample', 'fq']");
    ws.ox("run").assert_fails(["[table.NAME]"]);
}

#[test]
fn a_part_of_a_sheet_does_not_narrow_a_join_through_the_whole() {
    let part = "[table.livers]\nsource = 's.csv'\nkey = 'sample'\nwhere = \"sample == 'liver'\"\n";
    let ws = reads(&format!(
        "{part}[table.samples]\nsource = 's.csv'\nkey = 'sample'\n\
         [rule.job]\ninput = '{{units.fq1}}'\noutput = '{{mouse}}.txt'\nshell = 'echo {{input}} > {{output}}'"
    ));
    ws.write("s.csv", "sample,mouse\nliver,m\nbrain,m\n");
    ws.ox("run m.txt").assert_ran(["job-m"]);
    assert_eq!(ws.read("m.txt"), "a1 b1 c1\n");
    ws.ox("run m.txt --set sample=brain").assert_ok().assert_silent_on("warning");
}

#[test]
fn a_guard_that_puts_files_and_a_column_out_of_step_draws_a_warning() {
    let ws = with_job("input = 'trimmed/{sample}-{unit}.fq'\nshell = 'echo {input} {units.condition} > out'");
    ws.ox("run out").assert_ok().assert_silent_on("warning");
    ws.replace("Oxymakefile.toml", "[rule.trim]", "[rule.trim]\nwhen = 'units.fq2'");
    ws.ox("run out").assert_ok().assert_says("`{units.condition}` keeps its row");
}
