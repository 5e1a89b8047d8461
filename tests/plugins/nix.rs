//! The `nix` executor with the real Nix, offline, with a store of the test's own and shells that are bare derivations.

use super::Project;
use crate::support::have;

/// A function from a text to a shell, in which `$WORD` is that text.
const SHELL: &str = r#"word: derivation {
  name = "shell"; system = "SYSTEM"; builder = "/bin/bash"; outputs = [ "out" ]; WORD = word; PATH = "/usr/bin:/bin";
  shellHook = "echo entered; test -f Oxymakefile.toml || WORD=elsewhere; exec bash";
}"#;

fn project(value: &str) -> Option<Project> {
    have("nix").then_some(())?;
    let mut project = Project::new(&format!(
        "environment.nix = '{value}'\nrule.all.input = ['a.txt', 'sub/out']\n\
         rule.show = {{ output = '{{name}}.txt', shell = 'echo $WORD > {{output}}' }}\n\
         rule.inside = {{ cwd = 'sub', output = 'sub/out', shell = 'echo $WORD > {{output}}' }}"
    ));
    project.sh(r#"mkdir ../tmp; echo '{"version": 2, "flakes": []}' > ../registry"#);
    let registry = project.outside("registry");
    project.set(
        "NIX_CONFIG",
        format!("substituters =\nbuild-users-group =\nsandbox = false\nflake-registry = {}", registry.display()),
    );
    let places = [
        ("NIX_STORE_DIR", "store"),
        ("NIX_STATE_DIR", "state"),
        ("NIX_LOG_DIR", "log"),
        ("HOME", ""),
        ("TMPDIR", "tmp"),
    ];
    places.iter().for_each(|(name, path)| project.set(name, project.outside(path)));
    project.set("NIX_REMOTE", "local");
    // Nix's installer makes the store. Two commands that both try to would collide.
    project.tool("nix-store", &["--init"]);
    project.watch("nix");
    Some(project)
}

fn system() -> String {
    format!("{}-linux", std::env::consts::ARCH)
}

/// A flake whose shell has the word that this expression gives.
fn flake(inputs: &str, word: &str) -> String {
    let shell = SHELL.replace("SYSTEM", &system());
    format!("{{ {inputs} outputs = all: {{ devShells.{}.dev = ({shell}) ({word}); }}; }}", system())
}

#[track_caller]
fn assert_gives(project: &Project, word: &str) {
    project.ox("run -j 2").assert_ran(["show-a", "inside"]);
    assert_eq!([project.read("a.txt"), project.read("sub/out")], [format!("{word}\n"), format!("{word}\n")]);
    project.ox("run").assert_ran_nothing();
    assert_eq!(project.sh("ls ../tmp"), "");
}

#[test]
fn a_shell_is_recorded_once_counts_by_its_folders_and_outlives_a_collection() {
    let Some(project) = project("./env#dev") else { return };
    project.write("env/flake.nix", flake("", r#"builtins.readFile "${./words}/word""#));
    for word in ["one", "two"] {
        project.write("env/words/word", word);
        assert_gives(&project, word);
    }
    project.take_calls("nix");
    project.tool("nix-store", &["--gc"]);
    project.ox("run b.txt").assert_ran(["show-b"]);
    assert_eq!((project.take_calls("nix"), project.exists("env/flake.lock")), (Vec::new(), false));
    assert!(project.sh("ls ../store").contains("shell-env"));
}

#[test]
fn a_channel_and_an_input_without_a_lock_count_by_what_they_lead_to() {
    for value in ["shell.nix", "./env#dev"] {
        let Some(mut project) = project(value) else { return };
        let channel = project.outside("channel").display().to_string();
        project.set("NIX_PATH", format!("words={channel}"));
        project.write("shell.nix", format!("({}) (import <words>)", SHELL.replace("SYSTEM", &system())));
        project.write(
            "env/flake.nix",
            flake(&format!(r#"inputs.words = {{ url = "path:{channel}"; flake = false; }};"#), "import all.words"),
        );
        for word in ["one", "two"] {
            project.write("../channel/default.nix", format!("{word:?}"));
            assert_gives(&project, word);
        }
        assert!(!project.exists("env/flake.lock"));
    }
}

#[test]
fn a_remote_flake_counts_by_what_it_leads_to() {
    let Some(project) = project("REMOTE#dev").filter(|_| have("git")) else { return };
    project.edit("REMOTE", &format!("git+file://{}", project.outside("remote").display()));
    for word in ["one", "two"] {
        project.write("../remote/flake.nix", flake("", &format!("{word:?}")));
        project
            .sh("cd ../remote; git init -qb master; git add .; git -c user.name=a -c user.email=a@b commit -qm word");
        assert_gives(&project, word);
    }
}

#[test]
fn a_shell_that_names_the_workspace_does_not_count_its_outputs() {
    let Some(project) = project("shell.nix") else { return };
    project.write("shell.nix", format!("({}) (baseNameOf ./.)", SHELL.replace("SYSTEM", &system())));
    assert_gives(&project, "ws");
}

#[test]
fn a_flake_in_a_repository_sees_a_file_once_git_tracks_it() {
    let Some(project) = project(".#dev").filter(|_| have("git")) else { return };
    project.write("flake.nix", flake("", r#"if builtins.pathExists ./extra then "seen" else "unseen""#));
    project.sh("git init -q; git add flake.nix; touch extra");
    assert_gives(&project, "unseen");
    project.sh("git add extra");
    assert_gives(&project, "seen");
}
