//! A disk that is full, or that fills up.

use crate::engine::fixtures::*;
use crate::engine::mount::Mount;
use crate::engine::rescue::way_back;

const FILL: &str = r#"cat /dev/zero > "$DISK/filler" 2> /dev/null || truncate -s -${ROOM}K "$DISK/filler""#;

/// The second job fills the disk before its work or after, if `WHEN` says so.
fn workflow() -> String {
    let fill = |when| format!("[ $WHEN != {when} ] || {{ {FILL}; }}");
    let second = format!("'''{}; cat {{input}} {{input}} > {{output}} || exit; {}'''", fill("before"), fill("after"));
    CHAIN.replace("\"cat {input} {input} > {output}\"", &second)
}

#[test]
fn a_full_disk_fails_a_run_clearly_or_not_at_all_and_the_next_needs_only_room() {
    let Some(disk) = Mount::tmpfs("1m") else { return };
    let is_thorough = std::env::var_os("OX_PROVE_COUNT").is_some();
    let moments = ["start", "restore", "before", "after"];
    let cases = ["all", "outputs", "cache", "state"].into_iter().flat_map(|full| moments.map(|when| (full, when)));
    for (index, (full, when)) in cases.enumerate() {
        for room in (0..=64).step_by(4).filter(|room| is_thorough || *room == [0, 4, 24][index % 3]) {
            let (usual, small) = (project(""), project_in(&disk.path, ""));
            let side = |part| if [part, "all"].contains(&full) { &small } else { &usual };
            let ws = side("outputs");
            ws.write(WORKFLOW, workflow());
            let ox = |args: &str, when: &str| {
                let variables = [
                    ("OX_CACHE_DIR", side("cache").outside("cache")),
                    ("OX_STATE_DIR", side("state").outside("state")),
                ];
                let mut command = ws.command(crate::support::binary());
                command.envs(variables).env("DISK", &disk.path).env("ROOM", room.to_string()).env("WHEN", when);
                outcome_of(command.args(args.split(' ')))
            };
            let word = "word ".repeat(4000);
            ws.write("in.txt", &word);
            if when == "restore" {
                ox("run", "never").assert_ok();
                ws.remove("mid.txt");
            }
            // With its second name, it takes room to set this aside.
            ws.sh("rm -f out.txt; seq 3000 > out.txt; ln out.txt ../twin");
            if matches!(when, "start" | "restore") {
                ws.sh(&format!("DISK='{}' ROOM={room}; {FILL}", disk.path.display()));
            }
            let (first, right) = (ox("run", when), word.to_uppercase().repeat(2));
            let case = format!("{full} full at {when}, with {room} KiB\n{first}");
            match first.code {
                Some(0) => assert!(ws.read("out.txt") == right, "{case}"),
                code => assert!(code == Some(1) && full != "cache" && first.stderr.contains("No space left"), "{case}"),
            }

            std::fs::remove_file(disk.path.join("filler")).unwrap();
            let second = ox("run", "never").assert_ok().assert_silent_on("damaged");
            assert!(ws.read("out.txt") == right, "{case}");
            assert_eq!(names(ws, ""), [WORKFLOW, "in.txt", "mid.txt", "out.txt"], "{case}");
            assert_eq!(ws.read(".oxymake/.gitignore"), "*\n", "{case}");
            let rescuer = if first.stderr.contains("`out.txt` held") { &first } else { &second };
            assert!(ox(&way_back(rescuer), "never").stdout == ws.read("../twin"), "{case}");
        }
    }
}

#[test]
fn with_all_of_oxymake_on_another_device_results_are_stored_and_edits_rescued() {
    let Some(disk) = Mount::tmpfs("8m") else { return };
    for mode in CHECKOUT_MODES {
        let ws = project("[rule.make]\noutput = 'dist'\nshell = 'mkdir dist; echo made > dist/made'");
        ws.sh(&format!("mkdir '{0}/{mode}'; ln -s '{0}/{mode}' .oxymake", disk.path.display()));
        let run = format!("run --checkout-mode {mode}");
        ws.ox(&run).assert_ran(["make"]).assert_silent_on("warning");
        ws.write("dist/notes", "my notes\n");
        let restored = ws.ox(&run).assert_ran_nothing().assert_restored(["make"]);
        ws.ox(&format!("{} -o back", way_back(&restored))).assert_ok();
        assert_eq!(ws.sh("cat dist/* back/*"), "made\nmade\nmy notes\n");
    }
}
