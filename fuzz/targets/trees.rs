//! A sound tree stays inside its root, trees that differ have different digests, and a walk finds what was made.
#![no_main]

use bstr::{BString, ByteSlice};
use ox_fuzz::Dice;
use ox_fuzz::key::Content;
use ox_fuzz::made_up::{self, Disk};
use ox_fuzz::store::{Node, Output};
use ox_fuzz::workspace::{Kind, path, tree};

fn counted(output: &Output) -> Vec<(&BString, Content)> {
    let entries = output.entries.iter().filter(|entry| !entry.path.split_str("/").any(|name| name == b"__pycache__"));
    entries.map(|entry| (&entry.path, entry.node.content())).collect()
}

/// Only for a tree that the model has shown to stay inside its root.
fn check_walk(output: &Output) {
    let root = ox_fuzz::scratch().join("tree");
    let (mut expected, root) = (Vec::new(), path::bytes(&root));
    for entry in &output.entries {
        let file = path::join(root, &entry.path);
        let made = match &entry.node {
            Node::Folder => std::fs::create_dir(path::os(&file)),
            // Links may loop or dangle, but lead nowhere else.
            Node::Link(text) => {
                let target = path::join(root, text);
                let target = if path::below(root, &target).is_some() { &target } else { root };
                std::os::unix::fs::symlink(path::os(target), path::os(&file))
            }
            _ => std::fs::write(path::os(&file), ""),
        };
        expected.extend(made.is_ok().then_some((file, matches!(entry.node, Node::Link(_)))));
    }
    expected.sort_by(|a, b| a.0.split_str("/").cmp(b.0.split_str("/")));
    let found = ox_fuzz::invocation().workspace.walk(root, tree::View::Output, &|_| false).unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|(file, stat)| (file.clone(), stat.is_link))), expected[1..]);
    let seen = ox_fuzz::invocation().workspace.walk(root, tree::View::Input, &|_| false).unwrap();
    for (file, _) in found.iter().filter(|(_, stat)| stat.kind == Kind::File) {
        assert!(file.split_str("/").any(tree::is_ignored) || seen.iter().any(|(other, _)| other == file));
    }
    std::fs::remove_dir_all(path::os(root)).unwrap();
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut dice = Dice(data);
    let [first, second] = [(); 2].map(|()| made_up::output(&mut dice, "out".into()));
    let sound: Vec<_> =
        [first, second].into_iter().chain(postcard::from_bytes(data)).filter(Output::is_sound).collect();
    for output in &sound {
        Disk::default().restore(b"out", output);
        for other in &sound {
            assert_eq!(output.content() == other.content(), counted(output) == counted(other));
        }
        if output.entries.len() > 2 && Dice(data).is_one_in(16) {
            check_walk(output);
        }
    }
});
