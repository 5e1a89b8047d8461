//! File names and wildcard values stay text wherever a command mentions them. Real bash and Python are the judges.

use super::seeded;
use crate::support::{Workspace, have};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// Each spot prints `A`, the value of `@`, `Z` and a newline.
const SHELL_SPOTS: &[&str] = &[
    r"printf 'A%sZ\n' @",
    r"printf '%s\n' A@Z",
    r#"printf '%s\n' "A@Z""#,
    r"printf '%s\n' 'A@Z'",
    r"printf %s $'A@Z\n'",
    r#"printf '%s\n' "A"@'Z'"#,
    r#"v=@; printf '%s\n' "A${v}Z""#,
    r#"printf '%s\n' "$(printf A%sZ @)""#,
    r#"printf '%s\n' "$(printf %s "A@Z")""#,
    r#"printf '%s\n' "$(printf %s "$(printf %s 'A@Z')")""#,
    r#"printf '%s\n' "$(true)A@Z""#,
    r#"v=`printf A%sZ @`; printf '%s\n' "$v""#,
    r#"v=`printf %s "A@Z"`; printf '%s\n' "$v""#,
    r#"printf '%s\n' "`printf %s 'A@Z'`""#,
    r#"printf '%s\n' "${unset:-A@Z}""#,
    r#"printf '%s\n' "$(case x in x) printf A%sZ @;; esac)""#,
    r"cat <(printf 'A%sZ\n' @)",
    r#"printf '%s\n' "$(v=(A@Z); printf %s "$v")""#,
    r"cat <<< A@Z",
    "cat <<END\nA@Z\nEND",
    "cat <<'END'\nA@Z\nEND",
    "cat <<\"END\"\nA@Z\nEND",
    "cat <<\\END\nA@Z\nEND",
    "cat <<-END\n\tA@Z\n\tEND",
    "cat <<END\n$(printf A%sZ @)\nEND",
    "tail -n +2 <<END\nit's \"open\nA@Z\nEND",
    "printf 'A%sZ\\n' @ <<'END'\nit's unread\nEND",
    "# it's a comment on @\nprintf 'A%sZ\\n' @",
    r#"printf 'A%sZ\n' @ # and "another on @"#,
    r#": \' \" a#b $# $((1 << 2)) "it's"; printf 'A%sZ\n' @"#,
    r#"v=`printf %s "\`printf A%sZ @\`"`; printf '%s\n' "$v""#,
    r#"printf '%s\n' "`printf %s \"A@Z\"`""#,
    r#"printf '%s\n' "$(if case x in x) :;; esac; then printf A%sZ @; fi)""#,
    r#"printf '%s\n' "$(: do case )A@Z""#,
    r#": "${unset#'"'}"; printf '%s\n' "A@Z""#,
    "(:)#'\nprintf 'A%sZ\\n' @",
    ": \\ #'\n'; printf 'A%sZ\\n' @",
    r": $$'\'; printf 'A%sZ\n' @",
];

/// The same for Python, where `show` prints its argument and a newline.
const PYTHON_SPOTS: &[&str] = &[
    r#"show("A@Z")"#,
    r"show('A@Z')",
    r#"show("""A@Z""")"#,
    r"show('''A@Z''')",
    r#"show(r"A@Z")"#,
    r#"show(f"A@{'Z'}")"#,
    "# it's a comment on @\nshow('A@Z')",
    r##"_ = "#\"'"; show("A@Z")"##,
];

/// What names are built from. Were one ever run as code, the worst it could do is make a file.
const PIECES: &[&[u8]] = &[
    b" ",
    b"\t",
    b"\n",
    b"'",
    b"\"",
    b"\\",
    b"`",
    b"$",
    b"$(touch ran)",
    b"`touch ran`",
    b"${HOME}",
    b"$HOME",
    b"[a]",
    b"(",
    b")",
    b"{",
    b"}",
    b"{output}",
    b"{a,b}",
    b"*",
    b"?",
    b"-n",
    b"~",
    b"#",
    b"!",
    b";",
    b"&",
    b"|",
    b"<",
    b"=",
    b"%s",
    b"\\n",
    b"\xff",
    b"\xc3",
    b"\xc3\xa9",
    b"\r",
    b"word",
];

fn nasty_values() -> impl Strategy<Value = BTreeSet<Vec<u8>>> {
    let value = prop::collection::vec(select(PIECES), 1..5).prop_map(|pieces| pieces.concat());
    prop::collection::btree_set(value, 4)
}

fn some_of(spots: &'static [&'static str]) -> impl Strategy<Value = Vec<&'static str>> {
    subsequence(spots, 1..=spots.len().min(8)).prop_shuffle()
}

#[derive(Clone, Copy)]
enum Language {
    Shell,
    Python,
}

/// Runs one job per value, whose code is `spots` for the wildcard and again for the input's path.
fn assert_stay_text(language: Language, spots: &[&str], values: impl IntoIterator<Item = impl AsRef<[u8]>> + Clone) {
    let body = ["{x}", "{input}"].map(|placeholder| spots.join("\n").replace('@', placeholder)).join("\n");
    let (mode, code) = match language {
        Language::Shell => ("shell", format!("exec > {{output}}\n{body}\n")),
        Language::Python => {
            let show = "def show(text): file.write(os.fsencode(text) + b'\\n'); file.flush()";
            ("run", format!("import os\nfile = open('{{output}}', 'wb')\n{show}\n{body}\n"))
        }
    };
    let ws = Workspace::new(&format!(
        "config.xs = {{ glob = 'in/_{{x}}' }}\n[rule.show]\ninput = 'in/_{{x}}'\noutput = 'out/_{{x}}'\n{mode} = {}",
        serde_json::Value::from(code)
    ));
    let path = |folder: &str, value: &[u8]| [folder.as_bytes(), b"/_", value].concat();
    for value in values.clone() {
        ws.write(OsStr::from_bytes(&path("in", value.as_ref())), "");
    }
    ws.ox("run -k").assert_ok();
    for value in values {
        let value = value.as_ref();
        let lines = |text: &[u8]| [b"A", text, b"Z\n"].concat().repeat(spots.len());
        let expected = [lines(value), lines(&path("in", value))].concat();
        let actual = std::fs::read(ws.path(OsStr::from_bytes(&path("out", value)))).unwrap();
        assert_eq!(actual.escape_ascii().to_string(), expected.escape_ascii().to_string(), "in {spots:#?}");
    }
    assert!(!ws.exists("ran"), "a name was run as code in {spots:#?}");
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn any_name_stays_text_in_any_sequence_of_shell_spots(spots in some_of(SHELL_SPOTS), values in nasty_values()) {
        assert_stay_text(Language::Shell, &spots, &values);
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn any_name_stays_text_in_python_strings(spots in some_of(PYTHON_SPOTS), values in nasty_values()) {
        if have("python3") {
            assert_stay_text(Language::Python, &spots, &values);
        }
    }
}

#[test]
fn each_special_character_stays_text_in_every_shell_spot() {
    assert_stay_text(Language::Shell, SHELL_SPOTS, PIECES);
}

#[test]
fn all_special_characters_together_stay_text_in_every_python_spot() {
    if have("python3") {
        assert_stay_text(Language::Python, PYTHON_SPOTS, [&PIECES.concat()[..], b"'''\"\"\"\\"]);
    }
}

#[test]
fn a_name_that_a_here_document_cannot_hold_is_refused() {
    for (document, name) in [("<<END", "a\nEND\ntouch ran\n"), ("<<'END'", "END"), ("<<-END", "a\n\tb")] {
        let ws = Workspace::new(&format!(
            "[rule.show]\noutput = 'out/{{x}}'\nshell = \"cat > {{output}} {document}\\n{{x}}\\nEND\""
        ));
        ws.ox_with("run", |ox| ox.arg(format!("out/{name}"))).assert_fails(["here-document", "shell variable"]);
        assert!(!ws.exists("ran"));
    }
}

#[test]
fn among_quotes_in_quoted_backticks_a_brace_or_a_quote_is_refused_and_a_space_is_not() {
    let rule = r#"rule.show = { output = "{x}.out", shell = 'echo "`echo "{x}"`" > {output}' }"#;
    for name in ["0\"", "{a,b}", "<("] {
        let ws = Workspace::new(&format!("config.x = ['{name}']\n{rule}"));
        ws.ox("run show").assert_fails(["quoted backticks", "shell variable"]);
    }
    let nested = r#"rule.show = { output = "{x}.out", shell = 'echo "`echo $(echo \"{x}\")`" > {output}' }"#;
    Workspace::new(nested).ox("run <<.out").assert_fails(["quoted backticks"]);
    let ws = Workspace::new(rule);
    ws.ox_with("run", |ox| ox.arg("it's a.out")).assert_ok();
    assert_eq!(ws.read("it's a.out"), "it's a\n");
}

#[test]
fn after_quotes_in_a_quoted_expansion_only_what_bash_would_expand_is_refused() {
    for word in [r#""${unset:-"@"}""#, r#""${unset#"'"}@""#] {
        let spot = format!("printf '%s\\n' A{word}Z");
        assert_stay_text(Language::Shell, &[&spot], ["it's \"so\"", "{a}", "a,b", "(1)"]);
        for name in ["{a,b}", "{1..2}", ">("] {
            let shell = serde_json::Value::from(spot.replace('@', "{x}"));
            let ws = Workspace::new(&format!(
                "config.x = ['{name}']\nrule.show = {{ output = '{{x}}.out', shell = {shell} }}"
            ));
            ws.ox("run show").assert_fails(["quoted `${…}`", "shell variable"]);
        }
    }
}

#[test]
fn a_wildcard_stays_text_on_its_way_through_a_param() {
    let ws = Workspace::new(
        r#"
        [rule.label]
        output = "{x}.txt"
        params = { flags = "--name {x}" }
        shell = "printf '<%s>' {params.flags} > {output}"
        "#,
    );
    ws.ox_with("run", |ox| ox.arg("a $(touch ran).txt")).assert_ok();
    assert_eq!(ws.read("a $(touch ran).txt"), "<--name><a $(touch ran)>");
}

#[test]
fn files_with_awkward_names_can_be_asked_for_read_written_and_restored() {
    let names: [&[u8]; 8] = [b"a b", b"it's \"so\"", b"$(touch ran)", b"[1](2)", b"a\nb", b"a\\", b"-n", b"caf\xe9"];
    let ws = Workspace::new("[rule.copy]\ninput = '{x}.in'\noutput = '{x}.out'\nshell = 'cat < {input} > {output}'");
    let file = |name: &[u8], end: &str| OsStr::from_bytes(&[name, end.as_bytes()].concat()).to_owned();
    let run = || ws.ox_with("run --", |ox| ox.args(names.map(|name| file(name, ".out")))).assert_ok();
    names.iter().for_each(|name| ws.write(file(name, ".in"), name));
    assert_eq!(run().jobs("job_started").len(), names.len());

    names.iter().for_each(|name| ws.remove(file(name, ".out")));
    run().assert_ran_nothing();
    for name in names {
        assert_eq!(std::fs::read(ws.path(file(name, ".out"))).unwrap(), name);
    }
}

#[test]
fn names_that_differ_only_in_bytes_that_are_not_utf8_are_different_jobs() {
    assert_stay_text(Language::Shell, &SHELL_SPOTS[..1], [b"\xfe", b"\xff"]);
}

#[test]
fn a_job_whose_id_is_longer_than_a_file_name_still_runs() {
    assert_stay_text(Language::Shell, &SHELL_SPOTS[..1], ["a-".repeat(100)]);
}

#[test]
fn a_name_that_would_not_survive_its_spot_is_refused() {
    let cases = [
        (r#"echo $(( "{x}" ))"#, "a[$(touch ran)]", "in arithmetic"),
        (r#"echo "\\${wildcards.x}""#, "(touch ran)", "right after"),
        ("v=$(cat <<END\n{x}\nEND\n)", "END)\ntouch ran\n", "here-document"),
        ("cat <<END\n$(echo {x})\nEND", "a\\\nb", "here-document"),
        (r"v=`echo 'a\{x}'`", "`touch ran`", "backticks"),
    ];
    for (code, name, why) in cases {
        let ws =
            Workspace::new(&format!("[rule.show]\noutput = 'out/{{x}}'\nshell = {}", serde_json::Value::from(code)));
        ws.ox_with("run", |ox| ox.arg(format!("out/{name}"))).assert_fails([why, "shell variable"]);
        assert!(!ws.exists("ran"), "{code}");
    }
}

#[test]
fn a_newline_and_a_quote_stay_text_in_perls_single_quotes() {
    if !have("perl") {
        return;
    }
    let ws = Workspace::new(
        r#"rule.show = { output = "{x}.out", lang = "perl", run = "open F, '>', '{output}'; print F '{x}'" }"#,
    );
    ws.ox_with("run", |ox| ox.arg("it's\na\\.out")).assert_ok();
    assert_eq!(ws.read("it's\na\\.out"), "it's\na\\");
}
