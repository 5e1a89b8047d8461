//! Outputs as a careless or hostile cache might hold them, and a model of restoring them.

use crate::Dice;
use crate::key::Digest;
use crate::store::{Entry, Node, Output};
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

pub fn path(dice: &mut Dice) -> BString {
    let name = |dice: &mut Dice| match dice.pick(&["a", "b", "c", ".", "..", "", ".git", ".GIT", ".oxymake", "a-", "?"])
    {
        "?" => dice.bytes().to_vec(),
        name => name.into(),
    };
    bstr::join("/", [vec![name(dice)], dice.up_to(2, name)].concat()).into()
}

pub fn node(dice: &mut Dice) -> Node {
    match dice.below(6) {
        0..3 => Node::Folder,
        3 => Node::File { digest: Digest([dice.below(2) as u8; 32]), size: 1, executable: dice.flag() },
        4 => Node::Link(path(dice)),
        _ => Node::Special,
    }
}

pub fn output(dice: &mut Dice, at: BString) -> Output {
    let mut entries = dice.up_to(6, |dice| Entry { path: path(dice), node: node(dice), withheld: 0 });
    if let Some(first) = entries.first_mut().filter(|_| !dice.flag()) {
        first.path = ".".into();
    }
    Output { path: at, entries }
}

/// What has been made so far: by its names from the root, whether it is a folder.
#[derive(Default)]
pub struct Disk(BTreeMap<Vec<Vec<u8>>, bool>);

impl Disk {
    /// Panics if the kernel would leave the root, pass through a link or a file, or find the place taken.
    pub fn make(&mut self, path: &[u8], node: &Node) {
        assert!(!matches!(node, Node::Special));
        let names: Vec<_> = path.split_str("/").map(<[u8]>::to_vec).collect();
        assert!(names.iter().all(|name| !matches!(&name[..], b"" | b"." | b"..")), "{:?}", path.as_bstr());
        for depth in 1..names.len() {
            assert!(*self.0.entry(names[..depth].to_vec()).or_insert(true), "{:?} is in no folder", path.as_bstr());
        }
        assert!(self.0.insert(names, matches!(node, Node::Folder)).is_none(), "{:?} is taken", path.as_bstr());
    }

    /// Restores an output as `root`.
    pub fn restore(&mut self, root: &[u8], output: &Output) {
        assert_eq!(output.entries[0].path, ".");
        self.make(root, &output.entries[0].node);
        output.entries[1..].iter().for_each(|entry| self.make(&[root, b"/", &entry.path].concat(), &entry.node));
    }
}
