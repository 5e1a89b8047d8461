//! On random manifests, `ox ninja` runs the commands that Ninja runs, in a legal order, and its tools print the same.
//!
//! Each command writes its own name and what it reads to its outputs, and notes its start and its end outside the folder.
//! The two have the same to do, but for what `ox` restores, and for what follows an output that has come out the same.

use super::dice::Dice;
use super::histories::{Failure, Proof, Tally, attempt};
use crate::support::Workspace;
use crate::support::ninja::{edges, ox_ninja, real_ninja, with_ninja};
use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::PathBuf;

const SOURCES: [&str; 4] = ["a.txt", "src/b.txt", "with blank.txt", "cost$:x.txt"];

/// The first argument is the edge's name, the second its depfile or `-`. Then come its outputs, `--`, and what it reads.
const SCRIPT: &str = r#"name=$1 depfile=$2; shift 2
echo "start $name" >> ../log
text=$(for word; do [ -z "$reads" ] || cksum < "$word"; [ "$word" != -- ] || reads=1; done; [ $depfile = - ] || cat header.h)
[ $depfile = - ] || echo "$1: header.h" > $depfile
for word; do [ "$word" != -- ] || break; echo "$name $text" > "$word"; done
echo "end $name" >> ../log
"#;

const RULES: &str = "\
pool narrow
  depth = 1
rule plain
  command = sh step.sh $name$mark - $out $more -- $in $reads
  description = make $out$mark
rule listed
  command = sh step.sh $name$mark - $out $more -- $rspfile $reads
  rspfile = $name.rsp
  rspfile_content = $in_newline
  restat = 1
rule with_deps
  command = sh step.sh $name$mark $depfile $out $more -- $in $reads
  depfile = $name.d
  deps = gcc
rule with_depfile
  command = sh step.sh $name$mark $depfile $out $more -- $in $reads
  depfile = $name.d
  pool = narrow
rule scan
  command = printf 'ninja_dyndep_version = 1\\n$text\\n' > $out
";

const TOOLS: [&str; 12] = [
    "-t targets all",
    "-t targets",
    "-t targets depth 3",
    "-t targets rule",
    "-t targets rule plain",
    "-t rules -d",
    "-t commands",
    "-t inputs",
    "-t inputs -d -E",
    "-t compdb",
    "-t compdb -x listed",
    "-n -t clean",
];

fn escaped(path: &str) -> String {
    path.replace('$', "$$").replace(' ', "$ ").replace(':', "$:")
}

struct Generated {
    /// `build.ninja` and `part.ninja`.
    files: [String; 2],
    /// For each edge: the earlier edges that it has to wait for.
    needs: Vec<BTreeSet<usize>>,
}

fn generate(seed: u64) -> Generated {
    let dice = &mut Dice(seed);
    let (mut files, mut needs) = ([format!("mark =\n{RULES}"), String::new()], Vec::<BTreeSet<usize>>::new());
    // Each path with the edges behind it, and whether it is a file.
    let mut paths = Vec::from_iter(SOURCES.map(|source| (escaped(source), BTreeSet::new(), true)));
    let mut pooled = BTreeSet::new();
    for number in 0..4 + dice.below(10) {
        let (mut behind, text) = (BTreeSet::new(), &mut files[dice.below(2)]);
        let mut some = |dice: &mut Dice, most: usize, only_files: bool| {
            let choices = Vec::from_iter(paths.iter().filter(|path| path.2 || !only_files));
            let picked = Vec::from_iter((0..dice.below(most + 1)).map(|_| dice.pick(&choices)));
            behind.extend(picked.iter().flat_map(|path| path.1.clone()));
            Vec::from_iter(picked.iter().map(|path| &path.0[..])).join(dice.pick(&[" ", " $\n    "]))
        };
        if dice.one_in(5) {
            writeln!(text, "build alias{number}: phony a.txt {}", some(dice, 3, false)).unwrap();
            paths.push((format!("alias{number}"), behind, false));
            needs.push(BTreeSet::new());
            continue;
        }
        let (explicit, implicit, mut order_only) = (some(dice, 2, true), some(dice, 1, false), some(dice, 2, false));
        let (rule, output) = (
            dice.pick(&["plain", "plain", "listed", "with_deps", "with_depfile"]),
            format!("{}o{number}", dice.pick(&["", "out/", "x/../deep/er/"])),
        );
        let mut bindings = format!("  name = e{number}\n");
        let mut more = if dice.one_in(4) { format!("m{number}") } else { String::new() };
        let declared_more = more.clone();
        // Ninja 1.13.2 runs an edge twice, or crashes, if it waits in a pool when a dyndep file names its output.
        let plain_paths = paths.iter().filter(|path| path.2 && !path.0.contains('$') && !pooled.contains(&path.0));
        if let Some((read, before, _)) = dice.pick_any(plain_paths).filter(|_| dice.one_in(4)) {
            more += &format!(" found{number}");
            writeln!(text, "build dd{number}: scan a.txt\n  text = build {output} | found{number}: dyndep | {read}")
                .unwrap();
            write!(bindings, "  dyndep = dd{number}\n  reads = {}\n", read.trim_start_matches("x/../")).unwrap();
            (order_only, _) = (format!("{order_only} dd{number}"), behind.extend(before));
        }
        let validation =
            if number > 0 && dice.one_in(5) { format!(" |@ {}", dice.pick(&paths).0) } else { String::new() };
        let pool = dice.pick(&["", "", "", "  pool = narrow\n", "  pool =\n", "  pool = console\n"]);
        writeln!(text, "build {output} | {declared_more}: {rule} {explicit} | {implicit} || {order_only}{validation}")
            .unwrap();
        write!(text, "{bindings}  more = {more}\n{pool}").unwrap();
        if rule == "with_depfile" || !pool.is_empty() || behind.iter().any(|edge| pooled.contains(&format!("m{edge}")))
        {
            pooled.extend([output.clone(), format!("m{number}")]);
        }
        needs.push(behind.clone());
        behind.insert(number);
        paths.extend(
            [output, declared_more]
                .into_iter()
                .filter(|path| !path.is_empty())
                .map(|path| (path, behind.clone(), true)),
        );
    }
    files[0] += dice.pick(&["include part.ninja\n", "subninja part.ninja\n"]);
    Generated { files, needs }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    EditSource(usize),
    EditHeader,
    ChangeCommands(usize),
    Delete(usize),
    Nothing,
}

struct Manifests(PathBuf);

/// The edges that a build has run, after a check of their order.
fn ran(ws: &Workspace, needs: &[BTreeSet<usize>]) -> BTreeSet<usize> {
    let log = std::fs::read_to_string(ws.outside("log")).unwrap_or_default();
    std::fs::write(ws.outside("log"), "").unwrap();
    let number = |name: &str| name[1..].split('_').next().unwrap().parse::<usize>().unwrap();
    let events =
        Vec::from_iter(log.lines().map(|line| line.split_once(' ').unwrap()).map(|(what, name)| (what, number(name))));
    for (position, (_, edge)) in events.iter().enumerate().filter(|(_, (what, _))| *what == "start") {
        let later = &events[position + 1..];
        assert!(!later.contains(&("start", *edge)), "twice: e{edge}");
        assert!(later.iter().all(|(_, other)| !needs[*edge].contains(other)), "too early: e{edge}, in\n{log}");
    }
    events.into_iter().map(|(_, edge)| edge).collect()
}

impl Proof for Manifests {
    const NAME: &str = "ninja";
    type Move = Step;

    fn moves(&self, seed: u64) -> Vec<Step> {
        let dice = &mut Dice(!seed);
        let mut step = |_| {
            let number = dice.below(12);
            dice.pick(&[
                Step::EditSource(number % 4),
                Step::EditHeader,
                Step::ChangeCommands(number % 2),
                Step::Delete(number),
                Step::Nothing,
            ])
        };
        [Step::Nothing].into_iter().chain((0..4).map(&mut step)).collect()
    }

    fn play(&self, seed: u64, moves: &[Step]) -> Result<Tally, Failure> {
        let Generated { files, needs } = generate(seed);
        let both = [(); 2].map(|()| Workspace::empty_in(&std::env::temp_dir(), "build"));
        let (programs, mut tally, mut diary) = ([ox_ninja(&both[0]), self.0.clone()], Tally::new(), files.to_vec());
        let each = |script: &str| {
            [0, 1].map(|side| {
                let outcome = with_ninja(&both[side], &programs[side], script);
                assert!(outcome.code == Some(0) && outcome.stderr.is_empty(), "failed: {script}\n{outcome}");
                outcome.stdout.replace(both[side].root.to_str().unwrap(), "ROOT")
            })
        };
        let played = attempt(|| {
            for ws in &both {
                SOURCES.iter().chain(&["header.h"]).for_each(|source| ws.write(source, source));
                ["build.ninja", "part.ninja", "step.sh"]
                    .iter()
                    .zip([&*files[0], &files[1], SCRIPT])
                    .for_each(|(name, text)| ws.write(name, text));
            }
            for (turn, step) in moves.iter().enumerate() {
                diary.push(format!("# {step:?}"));
                // Ninja sees an edit only if that is later than the last build, by the clock that dates files.
                let change = match *step {
                    Step::EditSource(index) => format!("echo {turn} >> '{}'", SOURCES[index]),
                    Step::EditHeader => format!("echo {turn} >> header.h"),
                    Step::ChangeCommands(index) => {
                        format!("echo 'mark = _{turn}' >> {}.ninja", ["build", "part"][index])
                    }
                    Step::Delete(number) => format!("rm -f o{number} out/o{number} m{number} found{number} dd{number}"),
                    Step::Nothing => ":".into(),
                };
                let tick = "touch ../then; until touch ../now; [ ../now -nt ../then ]; do :; done";
                let [ours, theirs] = each(&format!("{tick}; {change}; $NINJA -j3"));
                let [ran_ours, ran_theirs] = both.each_ref().map(|ws| ran(ws, &needs));
                // After a restore, or where the bytes of an input come out the same, `ox` has less to run.
                let restored = edges(&both[0], ".", "restored");
                let may_run_less = turn > 0 && !matches!(step, Step::Nothing);
                let is_same = if may_run_less { ran_ours.is_subset(&ran_theirs) } else { ran_ours == ran_theirs };
                assert!(is_same, "other commands: {ran_ours:?}, not {ran_theirs:?}\n{ours}{theirs}");
                assert!(!ran_theirs.is_empty() || !theirs.contains("no work") || ours == theirs, "other words: {ours}");
                let [ours, theirs] = each("find . -type f ! -path './.*' | sort | xargs -d '\\n' cksum");
                assert!(ours == theirs, "other files:\n{ours}\nnot\n{theirs}");
                for (what, count) in [
                    ("commands of ox", ran_ours.len()),
                    ("commands of Ninja", ran_theirs.len()),
                    ("restored", restored.len()),
                ] {
                    *tally.entry(what.into()).or_default() += count;
                }
            }
            let [ours, theirs] = each(&TOOLS.map(|tool| format!("echo '{tool}'; $NINJA {tool}")).join("; "));
            assert!(ours == theirs, "other lists:\n{}", similar::TextDiff::from_lines(&theirs, &ours).unified_diff());
        });
        played.map(|()| tally).map_err(|message| Failure { message, diary })
    }
}

#[test]
fn some_random_manifests_run_as_under_ninja() {
    if let Some(ninja) = real_ninja() {
        let tally = Manifests(ninja).play_all(0..12, 1);
        assert!(tally["restored"] > 0 && tally["commands of ox"] > 50, "{tally:#?}");
    }
}

#[test]
#[ignore = "scripts/prove ninja"]
fn many_random_manifests_run_as_under_ninja() {
    Manifests(real_ninja().expect("Ninja is missing; scripts/prove installs it")).play_as_asked();
}
