//! The structure of `host/src`: its layers, no import cycles, types that stay together, and what only `cli` may do.

mod source;

use crate::support::repository;
use regex::Regex;
use source::{Crate, Mention, Path, module_of, tokens};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::sync::LazyLock;

/// A type's inherent methods may be spread over so many files.
const MOST_FILES: usize = 3;

static HOST: LazyLock<Crate> = LazyLock::new(|| {
    let root = repository("host/src");
    let (mut files, mut paths) = (BTreeMap::new(), vec![root.clone()]);
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.insert(path.strip_prefix(&root).unwrap().display().to_string(), fs::read_to_string(&path).unwrap());
        }
    }
    let host = Crate::new(files);
    assert!(host.uses().len() > host.files.len() && !host.inherent_impls().is_empty());
    host
});

/// The folders in the table of `docs/architecture.md`, from the top down.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(repository("docs/architecture.md")).unwrap();
    let table = page.split("\n## ").find(|section| section.starts_with("Layout")).unwrap();
    Regex::new(r"(?m)^\| `(\w+)` \|").unwrap().captures_iter(table).map(|row| row[1].into()).collect()
}

/// A top file that the table does not list lies below all layers, and `lib.rs` above them.
fn upward_uses(source: &Crate, layers: &[String]) -> Vec<String> {
    let rank = |top: &str| layers.iter().position(|layer| layer == top);
    let folders = source.files.keys().filter_map(|file| Some(file.split_once('/')?.0));
    let unlisted = folders.filter(|folder| rank(folder).is_none());
    let mut faults: BTreeSet<_> = unlisted.map(|folder| format!("the table lacks the folder {folder}")).collect();
    let uses = source.uses();
    for (file, top) in uses.iter().map(|used| (used.file, &used.item[0][..])).chain(source.named_top_modules()) {
        let own = module_of(file).first().map_or(0, |own| rank(own).unwrap_or(layers.len()));
        faults.extend(rank(top).is_some_and(|other| other < own).then(|| format!("{file} uses {top}")));
    }
    Vec::from_iter(faults)
}

/// By the user and the used: the mentions that make one module depend on its sibling.
type Edges<'a> = BTreeMap<Path, BTreeMap<Path, Vec<Mention<'a>>>>;

/// Each use counts in the innermost folder that holds both files, between the two members of that folder that hold
/// them. A folder's `mod.rs` is one of its members. So a cycle of files always shows as a cycle of siblings.
fn edges(source: &Crate) -> Edges<'_> {
    let mut edges = Edges::new();
    for used in source.uses().into_iter().filter(|used| used.file != used.defined_in) {
        let [mut from, mut to] =
            [used.file, used.defined_in].map(|file| [module_of(file), vec!["mod".into()]].concat());
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        [&mut from, &mut to].into_iter().for_each(|path| path.truncate(shared + 1));
        edges.entry(from).or_default().entry(to).or_default().push(used);
    }
    edges
}

/// The shortest way from `start` back to it, with `start` at both ends.
fn shortest_cycle<'e>(edges: &'e Edges, start: &'e Path) -> Option<Vec<&'e Path>> {
    let (mut ways, mut seen) = (VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(way) = ways.pop_front() {
        for next in edges.get(*way.last()?).into_iter().flat_map(BTreeMap::keys).filter(|next| seen.insert(*next)) {
            ways.push_back([&way[..], &[next]].concat());
            if next == start {
                return ways.pop_back();
            }
        }
    }
    None
}

/// One cycle through each module that is in any, with the items that cause each of its steps.
fn cycles(source: &Crate) -> Vec<String> {
    let (edges, mut reported, mut faults) = (edges(source), BTreeSet::new(), Vec::new());
    for cycle in edges.keys().filter_map(|start| shortest_cycle(&edges, start)) {
        if reported.insert(BTreeSet::from_iter(cycle.clone())) {
            let mut lines = vec![Vec::from_iter(cycle.iter().map(|module| module.join("/"))).join(" -> ")];
            for used in cycle.windows(2).flat_map(|step| edges[step[0]][step[1]].iter().take(6)) {
                lines.push(format!("{} uses {}", used.file, used.item.join("::")));
            }
            faults.push(lines.join("\n    "));
        }
    }
    faults
}

fn scattered_types(source: &Crate) -> Vec<String> {
    let mut files = BTreeMap::<_, Vec<_>>::new();
    for block in source.inherent_impls() {
        files.entry(block.item.join("::")).or_default().push(block.file);
    }
    files.retain(|_, files| files.len() > MOST_FILES);
    files.iter().map(|(name, files)| format!("{name} has methods in {}", files.join(", "))).collect()
}

/// The statements outside `cli` that match `pattern`. It is matched against tokens with one space after each.
fn below_cli(source: &Crate, pattern: &str) -> Vec<(String, String)> {
    let (pattern, mut found) = (Regex::new(pattern).unwrap(), Vec::new());
    for (file, code) in source.files.iter().filter(|(file, _)| !file.starts_with("cli/")) {
        let code: String = tokens(code).iter().filter(|token| !token.contains('"')).flat_map(|it| [it, " "]).collect();
        let statements = code.split_inclusive(';').filter(|statement| pattern.is_match(statement));
        found.extend(statements.map(|statement| (file.clone(), statement.trim().into())));
    }
    found
}

fn printing(source: &Crate) -> Vec<String> {
    let prints = r"\b(e?print(ln)?|dbg) ! |(^|\bio :: |[^.:] )std(out|err) \( \)|\bconsole :: ";
    // These ask about the terminal, or take the descriptor for another purpose.
    let harmless = Regex::new(r"is_terminal|tcgetwinsize|as_fd").unwrap();
    let found = below_cli(source, prints).into_iter().filter(|(_, statement)| !harmless.is_match(statement));
    found.map(|(file, statement)| format!("{file}: {statement}")).collect()
}

/// Below `cli`, the folder, the variables and the place for warnings come from an `Invocation`.
fn process_wide_state(source: &Crate) -> Vec<String> {
    let of_env = r"\benv :: ((set_|remove_)?vars?(_os)?|args(_os)?|(set_)?current_dir|home_dir|temp_dir|\{|\*) ";
    let others = r"\blog :: (warn|error) |\bwarn ! |\b(getenv|setenv|getcwd|f?chdir) \(";
    // These two files set up new processes: one runs in the child, and the other starts and recognises helpers.
    let is_exempt = |file: &str| ["sys/spawn.rs", "sys/helper.rs"].contains(&file);
    let mut found = below_cli(source, &format!("{of_env}|{others}"));
    // A session that is given no variables takes a copy of those of the process.
    found.retain(|(file, statement)| {
        !(is_exempt(file) || (file == "engine/session.rs" && statement.contains("vars_os")))
    });
    found.iter().map(|(file, statement)| format!("{file}: {statement}")).collect()
}

/// The engine's reads and writes that go past `engine/files`. `ox.lock` is no file of a job.
fn direct_file_access(source: &Crate) -> Vec<String> {
    let pattern =
        r"\bworkspace \. (stat|exists|list\w*|walk|read\w*|open\w*|hash\w*|place) \(|\bfs :: [a-z]|\bFile :: ";
    let is_exempt = |file: &str| ["/files/", "/tests.rs", "/lock_file.rs"].iter().any(|part| file.contains(part));
    let found =
        below_cli(source, pattern).into_iter().filter(|(file, _)| file.starts_with("engine/") && !is_exempt(file));
    found.map(|(file, statement)| format!("{file}: {statement}")).collect()
}

/// The engine's warnings that go past its events. `Run::warn` and a session are the two ends of that bridge.
fn warnings_beside_events(source: &Crate) -> Vec<String> {
    let is_exempt = |file: &str| ["engine/run.rs", "engine/session.rs"].contains(&file);
    let found = below_cli(source, r"\binvocation \. warn \(").into_iter();
    let found = found.filter(|(file, _)| file.starts_with("engine/") && !is_exempt(file));
    found.map(|(file, statement)| format!("{file}: {statement}")).collect()
}

/// The files outside `sys` that call the C library, name a path in `/proc`, or ask for the target platform.
fn platform_code(source: &Crate) -> Vec<String> {
    let pattern = Regex::new(r#"\blibc ::|"/proc\b|\btarget_(os|arch|env|family|vendor) ="#).unwrap();
    let others = source.files.iter().filter(|(file, _)| !file.starts_with("sys/"));
    others
        .filter_map(|(file, code)| Some(format!("{file}: {}", pattern.find(&tokens(code).join(" "))?.as_str())))
        .collect()
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn a_folder_uses_only_those_below_it() {
    assert_none(upward_uses(&HOST, &layers()));
}

#[test]
fn no_modules_import_each_other() {
    assert_none(cycles(&HOST));
}

#[test]
fn the_methods_of_a_type_stay_in_a_few_files() {
    assert_none(scattered_types(&HOST));
}

#[test]
fn only_the_command_line_prints() {
    assert_none(printing(&HOST));
}

#[test]
fn only_the_command_line_uses_the_state_of_the_process() {
    assert_none(process_wide_state(&HOST));
}

#[test]
fn the_engine_reaches_the_workspace_only_through_its_files() {
    assert_none(direct_file_access(&HOST));
}

#[test]
fn the_engine_warns_through_its_events() {
    assert_none(warnings_beside_events(&HOST));
}

#[test]
fn only_sys_knows_the_platform() {
    assert_none(platform_code(&HOST));
}

/// The checks themselves, on made-up crates.
mod checker {
    use super::*;

    /// `lib.rs` and each missing `mod.rs` are added, empty.
    fn made_up(files: &[(&str, &str)]) -> Crate {
        let folders = files.iter().flat_map(|(file, _)| file.match_indices('/').map(|(end, _)| &file[..end]));
        let empty = folders.map(|folder| format!("{folder}/mod.rs")).chain(["lib.rs".into()]);
        let given = files.iter().map(|(file, code)| (file.to_string(), code.to_string()));
        Crate::new(empty.map(|file| (file, String::new())).chain(given).collect())
    }

    fn first_lines(faults: Vec<String>) -> Vec<String> {
        faults.iter().map(|fault| fault.lines().next().unwrap().into()).collect()
    }

    /// The cycles when `x/a.rs` uses `x/b.rs`, which holds `code`.
    fn cycles_with(code: &str) -> Vec<String> {
        let source = made_up(&[
            ("x/mod.rs", "mod a; mod b; pub use a::{A, A as Renamed, a}; pub(crate) use self::a::*;"),
            ("x/a.rs", "use super::b::B; pub struct A(B); pub const fn a() {} pub enum Globbed { One } make!(Made);"),
            ("x/b.rs", &format!("pub struct B; {code}")),
        ]);
        first_lines(cycles(&source))
    }

    #[test]
    fn direct_file_access_is_seen_in_the_engine_alone() {
        for code in ["run.workspace.stat(a);", "run.workspace.place(a);", "std::fs::write(a, b);", "File::open(a);"] {
            let source = made_up(&[("engine/a.rs", code), ("engine/files/a.rs", code), ("store/a.rs", code)]);
            assert!(matches!(&direct_file_access(&source)[..], [only] if only.starts_with("engine/a.rs")), "{code}");
        }
    }

    #[test]
    fn a_warning_beside_the_events_is_seen_in_the_engine_alone() {
        let code = "run.invocation.warn(a); run.warn(b);";
        assert_eq!(warnings_beside_events(&made_up(&[("engine/a.rs", code), ("store/a.rs", code)])).len(), 1);
    }

    #[test]
    fn platform_code_is_seen_outside_sys_alone() {
        for code in [
            "use libc::c_int;",
            r#"const A: &[u8] = b"/proc/self";"#,
            r#"#[cfg(not(target_os = "linux"))] fn f() {}"#,
            r#"const A: bool = cfg!(target_arch = "x86_64");"#,
        ] {
            let source = made_up(&[("x/a.rs", code), ("sys/a.rs", code), ("x/b.rs", &format!("// {code}"))]);
            assert!(matches!(&platform_code(&source)[..], [only] if only.starts_with("x/a.rs")), "{code}");
        }
    }

    #[test]
    fn every_spelling_of_a_use_closes_a_cycle() {
        for code in [
            "use super::a::A;",
            "use crate::x::a::A as _;",
            "use crate::{x::{a::{self as other}}, y}; fn f(_: other::A) {}",
            "use super::{B, Renamed};",
            "use super::Globbed;",
            "use super::a::Made;",
            "use super::*; fn f() -> A {}",
            "use crate::x; fn f() { x::a() }",
            "pub use super::A; fn f(a: &A) {}",
            "fn f() { use super::a::Globbed::One; }",
            "fn f() { vec![crate::x::A::new('\"', \"//\")]; }",
            "fn f<'a>(_: &'a str) -> impl Sized + use<'a> { S { ..super::A::default() } }",
            "mod inner { use super::super::A; }",
            "#[cfg(test)] mod tests {} impl From<super::A> for B {}",
        ] {
            assert_eq!(cycles_with(code), ["x/a -> x/b -> x/a"], "{code}");
        }
    }

    #[test]
    fn what_only_looks_like_a_use_closes_none() {
        for code in [
            "// use super::A;\n/* super::A */",
            r###"const TEXT: [&str; 2] = ["\" super::A", r#"" super::A"#];"###,
            "#[cfg(test)] mod tests { use crate::x::A; }",
            "pub use super::A;",
            "use super::*; struct A; fn f(a: A) { b.a() }",
            "use other_crate::a::A;",
        ] {
            assert_eq!(cycles_with(code), [""; 0], "{code}");
        }
    }

    #[test]
    fn a_cycle_is_reported_with_its_items() {
        let source = made_up(&[
            ("a.rs", "pub struct A(crate::b::B);"),
            ("b.rs", "pub struct B(crate::c::C);"),
            ("c.rs", "pub struct C(crate::a::A);"),
            ("d.rs", "pub struct D(crate::a::A);"),
        ]);
        let expected = "a -> b -> c -> a\n    a.rs uses b::B\n    b.rs uses c::C\n    c.rs uses a::A";
        assert_eq!(cycles(&source), [expected]);
    }

    #[test]
    fn a_child_and_its_parent_can_form_a_cycle() {
        let with = |parent| made_up(&[("x/mod.rs", parent), ("x/a.rs", "pub struct A(super::X);")]);
        assert_none(cycles(&with("mod a; pub use a::A; pub struct X;")));
        let source = with("mod a; pub struct X(a::A);");
        assert_eq!(first_lines(cycles(&source)), ["x/a -> x/mod -> x/a"]);
    }

    #[test]
    fn folders_can_form_a_cycle_that_their_files_do_not() {
        let source = made_up(&[
            ("x/p/high.rs", "use crate::x::q::Q;"),
            ("x/q/mod.rs", "pub struct Q(super::p::low::Low);"),
            ("x/p/low.rs", "pub struct Low;"),
        ]);
        assert_eq!(first_lines(cycles(&source)), ["x/p -> x/q -> x/p"]);
    }

    #[test]
    fn a_fourth_file_with_methods_is_one_too_many() {
        let with = |fourth| {
            let source = made_up(&[
                ("a.rs", "pub struct A<T>(T); impl A<u8> {} impl A<u16> {}"),
                ("b.rs", "use crate::a::A as Other; impl<T: Fn() -> Vec<u8>> Other<T> where T: for<'a> X<'a> {}"),
                ("c.rs", "#[allow(unused)] impl super::a::A<u32> {}"),
                ("d.rs", fourth),
            ]);
            scattered_types(&source)
        };
        assert_eq!(with("use crate::a::A; impl A<u64> {}"), ["a::A has methods in a.rs, b.rs, c.rs, d.rs"]);
        assert_none(with("use crate::a::A; impl Drop for A<u64> {} fn f(_: impl A<u8>) {}"));
        assert_none(with("struct A; impl A {}"));
    }

    #[test]
    fn every_spelling_of_a_path_to_a_higher_layer_is_seen() {
        let faults = |file, code| {
            let source = made_up(&[
                ("lib.rs", "pub use cli::main;"),
                ("cli/mod.rs", "pub use crate::key::Digest; pub fn main() {}"),
                ("key/mod.rs", "pub struct Digest;"),
                (file, code),
            ]);
            upward_uses(&source, &["cli".into(), "key".into()])
        };
        for (file, code) in [
            ("key/parts.rs", "fn f() { crate::cli::main(); }"),
            ("key/parts.rs", "use crate::{error::Error,\n    cli::main};"),
            ("key/parts.rs", "use super::super::cli;"),
            ("key/parts.rs", "use crate::main;"),
            ("key/parts.rs", "use crate::cli::Digest;"),
            ("key/mod.rs", "pub use super::cli::*;"),
            ("error.rs", "use crate::cli;"),
        ] {
            assert_eq!(faults(file, code), [format!("{file} uses cli")], "{code}");
        }
        assert_none(faults("key/parts.rs", "use super::cli;"));
        assert_eq!(faults("new/mod.rs", ""), ["the table lacks the folder new"]);
    }

    #[test]
    fn every_use_of_the_state_of_the_process_is_seen_but_in_the_command_line() {
        for code in [
            "log::warn!(\"a\");",
            "std::env::var(a)",
            "env::vars_os()",
            "use std::env::{self, var};",
            "std::env::set_current_dir(a)",
            "env::current_dir()",
            "rustix::process::chdir(a)",
        ] {
            assert_eq!(process_wide_state(&made_up(&[("a.rs", code), ("cli/mod.rs", code)])).len(), 1, "{code}");
        }
        let harmless = "log::debug!(); env!(\"A\"); env::consts::OS; command.current_dir(a); invocation.warn(a)";
        assert_none(process_wide_state(&made_up(&[("a.rs", harmless)])));
    }

    #[test]
    fn every_way_to_print_is_seen_but_in_the_command_line() {
        for code in ["eprintln!(\"a\");", "dbg!(a)", "std::io::stdout().flush();", "f(stderr())", "console::style(a)"] {
            assert_eq!(printing(&made_up(&[("store/db.rs", code), ("cli/mod.rs", code)])).len(), 1, "{code}");
        }
        assert_none(printing(&made_up(&[("a.rs", "child.stdout(); stdout().is_terminal(); \"dbg!()\" // dbg!()")])));
    }
}
