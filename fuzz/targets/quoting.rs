//! Placeholders are filled as a simple search and replace would, and a value stays text for JSON and for real bash.
//!
//! Bash gets only templates that are put together from the pieces here, and that print their value.
#![no_main]

use bstr::{BString, ByteSlice};
use ox_fuzz::action::JobValue;
use ox_fuzz::workflow::lookup::{Lookup, Sources};
use ox_fuzz::workflow::template::{Names, RuleNames, Side, Template, Values};
use ox_fuzz::{Dice, bash, workflow::quote};
use regex::bytes::{Captures, Regex};
use std::sync::LazyLock;

/// Each is one word, and stands for `A`, then `@`, then `Z`.
const WORDS: &[&str] = &[
    "A@Z",
    r#""A@Z""#,
    "'A@Z'",
    "$'A@Z'",
    r#"$"A@Z""#,
    r#""A"@'Z'"#,
    r#""${unset:-A@Z}""#,
    r#""${unset:-"A@Z"}""#,
    r#""${unset:-${unset:-A@Z}}""#,
    r#"${unset:-"A@Z"}"#,
    "${unset:-A@Z}",
    "${unset:-'A@Z'}",
    r#""${unset#"'"}A@Z""#,
    r#""${unset#'"'}A@Z""#,
    r#""$(: ')')A@Z""#,
    r#""${unset:+$((1 << 2))}A@Z""#,
];

/// Each prints the word `@`.
const COMMANDS: &[&str] = &[
    "printf %s @",
    "v=@; printf %s \"$v\"",
    "v=(@); printf %s \"$v\"",
    "(printf %s @)",
    "{ printf %s @; }",
    "case x in x) printf %s @;; esac",
    "case x in (x) printf %s @;; esac",
    "if case x in x) :;; esac; then printf %s @; fi",
    "! case x in x) printf %s @;; esac",
    "case x in y) ;; esac; printf %s @",
    "for v in @; do printf %s \"$v\"; done",
    "IFS= read -rd '' v <<< @; (LC_ALL=C; printf %s \"${v%?}\")",
];

/// Each prints `A`, then `@`, then `Z`, from a here-document.
const DOCUMENTS: &[&str] =
    &["<<END\nA@Z\n", "<<'END'\nA@Z\n", "<< \\END\nA@Z\n", "<<-END\n\tA@Z\n\t", "<<E\"N\"D\nA@Z\n"];

/// Each prints nothing, and must not mislead the scan.
const NOISE: &[&str] = &[
    "",
    "# it's (\"\n",
    ": a#b $#; ",
    ": \"it's\" '\"'; ",
    ": $'\\''; ",
    ": $((1 << 2)); ((1 << 2)); ",
    ": case esac; ",
    ": do case; ",
    ": <<X\nit's\nX\n",
    ": ${#unset} ${unset#)}; ",
    ": $(:)#; ",
    "(:)#'\n",
    ": \\ #'\n'; ",
    ": \\\n# '\n",
    ": $$'\\'; ",
];

/// A command that prints `A{x}Z`.
fn command(dice: &mut Dice, depth: usize) -> String {
    let noise = dice.pick(NOISE);
    let inner = |dice: &mut Dice| command(dice, depth + 1);
    let in_backticks = |text: String| format!("`{}`", text.replace('\\', r"\\").replace('`', r"\`"));
    // In UTF-8, bash's `%?` garbles text that has a cut-off character.
    let (read, print) = ("IFS= read -rd '' v", r#"(LC_ALL=C; printf %s "${v%?}")"#);
    let main = match if depth < 2 { dice.below(7) } else { dice.below(2) } {
        0 => dice.pick(COMMANDS).replace('@', &dice.pick(WORDS).replace('@', "{x}")),
        1 => format!("{read} {}END\n{print}", dice.pick(DOCUMENTS).replace('@', "{x}")),
        2 => dice.pick(COMMANDS).replace('@', &format!("\"$( {})\"", inner(dice))),
        3 => format!("printf %s \"${{unset:-$( {})}}\"", inner(dice)),
        4 => format!("v={}; printf %s \"$v\"", in_backticks(inner(dice))),
        5 if dice.flag() => format!("printf %s \"{}\"", in_backticks(inner(dice)).replace('"', "\\\"")),
        5 => format!("printf %s \"{}\"", in_backticks(inner(dice))),
        _ => format!("{read} <<OUT{depth}\n$( {})\nOUT{depth}\n{print}", inner(dice)),
    };
    format!("{noise}{main}")
}

struct Job<'a>(&'a [u8]);

impl Values for Job<'_> {
    fn files(&self, _: Side, _: Option<&str>) -> Vec<BString> {
        vec!["one".into(), self.0.into()]
    }
    fn names(&self, _: Side) -> Vec<Option<&str>> {
        vec![None; 2]
    }
    fn list_file(&self, _: Side, _: Option<&str>) -> BString {
        "list".into()
    }
    fn wildcard(&self, _: usize) -> &[u8] {
        self.0
    }
    fn param(&self, _: usize) -> (&Template, &[Template]) {
        unreachable!("the rule has no params")
    }
    fn resource(&self, _: usize) -> &Template {
        unreachable!("the rule has no resources")
    }
    fn threads(&self) -> u32 {
        1
    }
    fn look_up(&self, _: &Lookup) -> Option<&JobValue> {
        None
    }
    fn log(&self, _: usize) -> Option<BString> {
        None
    }
}

fn parse(text: &str, is_shell: bool) -> Template {
    let (rule, config) = (RuleNames { name: "r", ..RuleNames::default() }, ox_fuzz::config("{x}"));
    let sources = Sources { wildcards: &["x".into()], ..Sources::of(&config) };
    Template::parse(text, Names { sources, rule: Some(&rule) }, is_shell).unwrap()
}

fn naive(text: &str, value: &[u8], is_shell: bool) -> BString {
    static KNOWN: LazyLock<Regex> = LazyLock::new(|| {
        let named = r"(x|wildcards\.x|config\.k|rule|threads|(?:in|out)put(?:\[\+?0*[01]\])?)(?::q|:raw|:words)?";
        Regex::new(&format!(r"(\$?)\{{(?:{named}|(?:in|out)put:(file))\}}")).unwrap()
    });
    let fill = |found: &Captures| {
        let (whole, [dollar, name]) = found.extract();
        let filled: &[u8] = match name {
            _ if is_shell && dollar == b"$" && !name.contains(&b'.') => return whole.to_vec(),
            b"config.k" => b"{x}",
            b"rule" => b"r",
            b"threads" => b"1",
            b"file" => b"list",
            b"input" | b"output" => &[b"one ", value].concat(),
            [.., b'0', b']'] => b"one",
            _ => value,
        };
        [dollar, filled].concat()
    };
    KNOWN.replace_all(text.as_bytes(), fill).into_owned().into()
}

/// The fuzzer's own text is filled in and scanned, but never run.
fn check_filling(text: &str, value: &[u8], is_shell: bool) {
    // There are more ways to spell a value of the config than `naive` knows.
    if text.contains("config") && text.contains(['[', '?']) {
        return;
    }
    let template = parse(text, is_shell);
    assert_eq!(template.fill(&Job(value)).plain(), naive(text, value, is_shell));
    if let Ok(quoted) = template.fill(&Job(b"w")).for_shell() {
        assert_eq!(quoted, naive(text, b"w", is_shell));
    }
    if let Ok(quoted) = template.fill(&Job(value)).for_shell() {
        assert!(quoted.len() <= text.len() * 16 * (value.len() + 1));
    }
    let program = template.fill(&Job(value)).for_program(is_shell);
    // In Perl's and Ruby's single quotes, only a newline stands for a newline.
    let may_break_lines = text.contains(":raw") || (!is_shell && text.contains('\''));
    assert!(may_break_lines || program.find_iter("\n").count() == text.matches('\n').count());
    assert!(quote::expansions(text).iter().all(|&at| text.as_bytes()[at] == b'$'));
    let json = parse(&serde_json::Value::from(text).to_string(), false).fill_json(&Job(value));
    assert_eq!(serde_json::from_str::<String>(&json).unwrap(), naive(text, value.to_str_lossy().as_bytes(), false));
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut dice = Dice(data);
    // Bash marks its own quoting with these two bytes, and loses them in some spots however they are written.
    let value = dice.bytes().replace("\x01", "").replace("\x7f", "");
    let (template, locale) = (command(&mut dice, 0), dice.pick(&["C", "C.UTF-8"]));
    match parse(&template, true).fill(&Job(&value)).for_shell() {
        Ok(script) if Dice(data).is_one_in(8) => {
            let expected = [b"A", &value[..], b"Z"].concat();
            let printed = bash::run(&script, locale);
            // Bash misreads a few of the templates themselves.
            if printed != expected && bash::run(template.replace("{x}", "w").as_bytes(), locale) == "AwZ" {
                panic!("{template:?} with {:?} became {script:?}, which printed {printed:?}", value.as_bstr());
            }
        }
        Ok(_) => {}
        Err(_) => assert!(template.contains(['`', '<']) || template.contains("\"${unset"), "{template:?} was refused"),
    }
    let is_shell = dice.flag();
    check_filling(&dice.text(), &value, is_shell);
});
