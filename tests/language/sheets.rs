//! What is data in a table's file, and what is not: comments, sections, headers, and workbooks.

use crate::support::{Outcome, Workspace, skip};
use std::path::Path;

fn with_table(keys: &str, file: &str) -> Workspace {
    Workspace::new(&format!(
        "[table.samples]\nsource = '{file}'\nkey = 'id'\n{keys}\n\
         [rule.job]\noutput = 'out'\nshell = 'echo {{samples.id}} / {{samples.fq}} > out'"
    ))
}

/// The run on this sheet, and the samples that it found.
fn read(keys: &str, sheet: &str) -> (Outcome, String) {
    let ws = with_table(keys, "sheet.csv");
    ws.write("sheet.csv", sheet);
    let run = ws.ox("run").assert_ok();
    (run, ws.read("out"))
}

#[track_caller]
fn assert_clean(keys: &str, sheet: &str) {
    let (run, found) = read(keys, sheet);
    assert_eq!(found, "P1 P2 / a.fq b.fq\n", "{sheet}");
    run.assert_silent_on("warning");
}

#[test]
fn a_row_that_looks_commented_out_is_left_out_with_a_warning() {
    let sheet = "id,fq\nP1,a.fq\n#P9,x.fq\nP2,b.fq\n";
    let (run, found) = read("", sheet);
    assert_eq!(found, "P1 P2 / a.fq b.fq\n");
    run.assert_says("sheet.csv:3: the row `#P9` looks commented out");
    assert_clean("comment = '#'", sheet);
    assert_clean("comment = ['%', '--']", "id,fq\nP1,a.fq\n--P9,x.fq\n% note\nP2,b.fq\n");
    assert_eq!(read("comment = false", sheet).1, "P1 #P9 P2 / a.fq x.fq b.fq\n");
}

#[test]
fn a_header_may_start_with_a_hash_and_a_comment_may_name_the_columns() {
    assert_clean("comment = '#'", "#id,fq\nP1,a.fq\nP2,b.fq\n");
    assert_clean("", "# id, fq, and no more\nid,fq\nP1,a.fq\nP2,b.fq\n");
}

#[test]
fn a_list_keeps_such_a_row_as_it_always_has_and_warns() {
    let ws = Workspace::new(
        "config.ids = { source = 's.csv', key = 'id' }\nrule.job = { output = 'o/{id}', shell = 'touch {output}' }",
    );
    ws.write("s.csv", "id\nP1\n#P9\n");
    ws.ox("run").assert_ran(["job-P1", "job-#P9"]).assert_says("looks commented out, but is taken as data");
}

#[test]
fn the_data_ends_where_the_next_section_starts() {
    let settings = format!("[Header],\n{}", "Setting,1\n".repeat(40));
    assert_clean("", &format!("{settings},\n[Data],\nid,fq\nP1,a.fq\nP2,b.fq\n,\n[Settings],\nVersion,9\n"));
    let two = "[Data]\nid,fq\nP1,a.fq\nP2,b.fq\n\n[Cloud]\nid,fq\nP3,c.fq\n";
    read("", two).0.assert_says("the section `Data` is used, and the section `Cloud` is left out");
    assert_clean("section = 'data'", two);
    assert_eq!(read("section = 'Cloud'", two).1, "P3 / c.fq\n");
    let ws = with_table("section = 'Dta'", "sheet.csv");
    ws.write("sheet.csv", two);
    ws.ox("run").assert_fails(["`Data`"]);
}

#[test]
fn a_second_section_without_a_marker_is_pointed_out() {
    for below in ["\nsetting,value\ngenome,hg38\n", ",\nNotes\n", "\nfq,size\na.fq,3\n"] {
        read("", &format!("id,fq\nP1,a.fq\nP2,b.fq\n{below}"))
            .0
            .assert_says("sheet.csv:5")
            .assert_says("second section");
    }
    assert_clean("", "id,fq\n\nP1,a.fq\n\nP2,b.fq\n\n");
    read("", "id,fq\nP1,a.fq\nTotal,1\n").0.assert_says("looks like a sum");
    read("", "id,fq\nP1,a.fq\n\nid,fq,size\nP2,b.fq,3\n").0.assert_says("sheet.csv:1: this may be a header too");
}

#[test]
fn header_gives_the_line_or_the_missing_names() {
    assert_clean("header = 3", "id,fq,of run 7\n\nid,fq\nP1,a.fq\nP2,b.fq\n");
    assert_clean("header = ['id', 'fq']", "P1\ta.fq\nP2\tb.fq\n");
}

#[test]
fn a_quote_left_open_in_any_column_hides_no_row() {
    let ws = with_table("", "sheet.csv");
    ws.write("sheet.csv", "id,fq,note\nP1,a.fq,\"5 inch\nP2,b.fq,\n");
    ws.ox("run").assert_fails(["sheet.csv:2", "quote"]);
    read("", "id,fq,note\nP1,a.fq,\"5 inch\nP2,b.fq,6 inch\"\n").0.assert_says("lines that look like rows");
    assert_clean("", "id,fq,note\nP1,a.fq,\"two\nlines\"\nP2,b.fq,\"and\nmore\"\n");
}

/// Writes `book.xlsx` with openpyxl. `code` fills in `book` and its first `sheet`.
fn workbook(keys: &str, code: &str) -> Option<Workspace> {
    let python = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("science/bin/python");
    if !python.exists() {
        skip("openpyxl is missing: run scripts/test once");
        return None;
    }
    let ws = with_table(keys, "book.xlsx");
    let script = format!(
        "import datetime, openpyxl\nbook = openpyxl.Workbook()\nsheet = book.active\n{code}\nbook.save('book.xlsx')"
    );
    assert!(ws.command(python).args(["-c", &script]).status().unwrap().success());
    Some(ws)
}

#[test]
fn a_workbooks_cells_read_as_they_are_shown() {
    let code = "for row in [['Run 7'], [], ['ID', 'fq'], ['007', 1.5], [12, datetime.date(2024, 2, 29)], [8, True]]:\n\
                \x20   sheet.append([None, *row])\n\
                sheet['B6'].number_format = '000'";
    let Some(ws) = workbook("", code) else { return };
    ws.ox("run").assert_ok().assert_silent_on("warning");
    assert_eq!(ws.read("out"), "007 12 008 / 1.5 2024-02-29 TRUE\n");
}

#[test]
fn section_chooses_a_worksheet() {
    let code = "sheet.append(['Read me'])\n\
                for name in 'Old', 'New':\n\
                \x20   sheet = book.create_sheet(name); sheet.append(['id', 'fq']); sheet.append([name, 'a'])";
    let Some(ws) = workbook("", code) else { return };
    ws.ox("run").assert_ok().assert_says("the section `New` is left out");
    ws.replace("Oxymakefile.toml", "key = 'id'", "key = 'id'\nsection = 'New'");
    ws.ox("run").assert_ok().assert_silent_on("warning");
    assert_eq!(ws.read("out"), "New / a\n");
}

#[test]
fn a_formula_without_a_value_is_not_taken_for_an_empty_cell() {
    let Some(ws) = workbook("", "sheet.append(['id', 'fq']); sheet.append(['P1', '=A2&\".fq\"'])") else { return };
    ws.ox("run").assert_says("book.xlsx:2").assert_says("formula");
}

#[test]
fn a_broken_or_old_workbook_is_refused_by_name() {
    for start in [&b"PK\x03\x04 cut short"[..], b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"] {
        let ws = with_table("", "book.xlsx");
        ws.write("book.xlsx", start);
        ws.ox("run").assert_fails(["book.xlsx", "save it as `.xlsx`"]);
    }
}

#[test]
fn ditto_marks_that_swallow_a_row_draw_a_warning() {
    read("", "id\tfq\n1\ta\n2\t\"\n3\t\"\n").0.assert_says("lines that look like rows");
}
