//! Each file under `.oxymake` in turn is damaged.

use crate::engine::fixtures::*;

const DAMAGES: [&str; 5] = [
    "truncate -s $((size / 2)) $f",
    "head -c $size /dev/zero > $f",
    "seq -f %.0f/garbage 1000000 | head -c $((size + 9)) > $f",
    "rm $f; mkdir $f; touch $f/member",
    "rm $f",
];

/// Without `OX_PROVE_COUNT`, most files get only two of the damages.
#[test]
fn any_one_file_may_be_damaged_and_that_costs_at_most_one_warning() {
    let ws = built_chain("");
    // This moves the rows so far into RocksDB's own files.
    ["gc", "clean -y", "run --forcerun twice"].into_iter().for_each(|args| drop(ws.ox(args).assert_ok()));
    let files = ws.sh("cp -a .oxymake ../sound; find .oxymake -type f | sort");
    assert!(files.contains(".sst"), "{files}");
    let (is_thorough, mut set_aside) = (std::env::var_os("OX_PROVE_COUNT").is_some(), 0);
    for (index, file) in files.lines().enumerate() {
        let chosen = DAMAGES
            .iter()
            .enumerate()
            .filter(|(at, _)| is_thorough || file.ends_with("journal") || [3, [0, 1, 2, 4][index % 4]].contains(at));
        for (_, damage) in chosen {
            ws.sh("rm -r .oxymake mid.txt out.txt; cp -a ../sound .oxymake");
            ws.sh(&format!("f={file}; size=$(stat -c %s $f); chmod u+w $f; {damage}"));
            let mut said = String::new();
            for (input, output) in [("one\n", "ONE\nONE\n"), ("two\n", "TWO\nTWO\n"), ("one\n", "ONE\nONE\n")] {
                ws.write("in.txt", input);
                let run = ws.ox("run");
                said += &format!("{run}\n");
                assert!(run.code == Some(0) && ws.read("out.txt") == output, "{file}: {damage}\n{said}");
            }
            let case = format!("{file}: {damage}\n{said}");
            assert!(
                said.rsplit("--- exit").next().unwrap().contains("2 of 2"),
                "the cache does not work again; {case}"
            );
            let is_set_aside = ["state", "cache/index"].iter().any(|db| ws.exists(format!(".oxymake/{db}/set-aside")));
            assert!(said.matches("warning").count() <= 1, "{case}");
            assert!(!is_set_aside || said.contains("was damaged"), "{case}");
            let is_garbled = file.ends_with("journal") && DAMAGES[1..3].contains(damage);
            assert!(!is_garbled || said.contains("was damaged"), "{case}");
            set_aside += usize::from(is_set_aside);
        }
    }
    assert!(set_aside > 0);
}
