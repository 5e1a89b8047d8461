//! What one version of tracked data holds: itself, as `.`, and then a folder's members in the order of a walk.

use super::pointer::Version;
use crate::key::{Content, Digest};
use crate::remote::{Blob, Set};
use crate::store::Node;
use crate::workspace::{path, tree};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;

/// The blob of a listing starts with this.
const HEAD: &[u8] = b"ox-listing 1\n";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub path: BString,
    pub node: Node,
}

impl Member {
    pub fn blob(&self) -> Option<Blob> {
        if let Node::File { digest, size, .. } = self.node { Some((digest, size)) } else { None }
    }

    pub fn is_folder(&self) -> bool {
        self.node == Node::Folder
    }
}

/// It has no members at all if nothing is there.
#[derive(Default)]
pub struct Listing(pub Vec<Member>);

/// The order of a walk: `.` first, and each folder right before its members.
pub fn order(a: &[u8], b: &[u8]) -> Ordering {
    let same = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let rank = |path: &[u8]| (path != b".", path.get(same).map(|&byte| if byte == b'/' { 0 } else { byte }));
    rank(a).cmp(&rank(b))
}

impl Listing {
    pub fn get(&self, path: &[u8]) -> Option<&Member> {
        self.0.binary_search_by(|member| order(&member.path, path)).ok().map(|index| &self.0[index])
    }

    /// The member at `path`, and all below it.
    pub fn below(&self, path: &[u8]) -> &[Member] {
        let rest = &self.0[self.0.partition_point(|member| order(&member.path, path).is_lt())..];
        &rest[..rest.partition_point(|member| path::below(path, &member.path).is_some())]
    }

    /// The members right inside a folder.
    pub fn children(&self, folder: &[u8]) -> impl Iterator<Item = &Member> {
        let mut rest = self.below(folder).get(1..).unwrap_or_default();
        std::iter::from_fn(move || {
            let child = rest.first()?;
            rest = &rest[if child.is_folder() { self.below(&child.path).len() } else { 1 }..];
            Some(child)
        })
    }

    pub fn blobs(&self) -> impl Iterator<Item = Blob> {
        self.0.iter().filter_map(Member::blob)
    }

    pub fn set(&self) -> Set {
        Set::new(self.blobs())
    }

    /// The same as for an input with these files.
    pub fn content(&self) -> Content {
        match &self.0[..] {
            [] => Content::Absent,
            [root, members @ ..] if root.is_folder() => {
                Content::Tree(tree::digest(members.iter().map(|member| (&member.path[..], member.node.content()))))
            }
            [root, ..] => root.node.content(),
        }
    }

    /// The version with these members, and for a folder the bytes of its listing.
    pub fn version(&self) -> (Version, Option<Vec<u8>>) {
        let is_folder = self.0.first().is_some_and(Member::is_folder);
        let bytes = is_folder.then(|| postcard::to_extend(&self.0, HEAD.to_vec()).unwrap_or_default());
        let listing = bytes.as_ref().map(|bytes| (Digest::of(bytes), bytes.len() as u64));
        let (files, size) = self.blobs().fold((0, 0), |(files, sum), (_, size)| (files + 1, sum + size));
        (Version { content: self.content(), size, files, listing }, bytes)
    }

    pub fn of_file(digest: Digest, size: u64, executable: bool) -> Self {
        Self(vec![Member { path: ".".into(), node: Node::File { digest, size, executable } }])
    }

    /// None unless it is the listing of a folder with this content, and placing it would stay inside that folder.
    pub fn decode(bytes: &[u8], content: Content) -> Option<Self> {
        let this = Self(postcard::from_bytes(bytes.strip_prefix(HEAD)?).ok()?);
        let (root, members) = this.0.split_first()?;
        let is_plain = |name: &[u8]| {
            !matches!(name, b"" | b"." | b"..") && !name.contains(&0) && !tree::is_ignored(&name.to_ascii_lowercase())
        };
        let is_sound = |member: &Member| {
            member.path.split_str("/").all(is_plain)
                && (member.is_folder() || member.blob().is_some())
                && this.get(path::split(&member.path).0).is_some_and(Member::is_folder)
        };
        let is_sorted = this.0.is_sorted_by(|a, b| order(&a.path, &b.path).is_lt());
        (root.path == "." && is_sorted && members.iter().all(is_sound) && this.content() == content).then_some(this)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A name that ends in a slash is a folder, and one that ends in `@` a link.
    fn listing(names: &[&str]) -> Listing {
        let member = |name: &&str| {
            let node = match name.chars().last() {
                Some('/') => Node::Folder,
                Some('@') => Node::Link("/".into()),
                _ => Node::File { digest: Digest::of(b""), size: 0, executable: false },
            };
            Member { path: name.trim_end_matches(['/', '@']).into(), node }
        };
        Listing(["./"].iter().chain(names).map(member).collect())
    }

    #[test]
    fn members_are_found_although_a_slash_sorts_after_other_marks() {
        let all = listing(&["-x", ".a", "a/", "a/b/", "a/b/c", "a/d", "a-b", "a.txt"]);
        let paths = |members: Vec<&Member>| Vec::from_iter(members.iter().map(|member| member.path.to_string()));
        assert!(all.0.iter().all(|member| all.get(&member.path).is_some()));
        assert_eq!(paths(all.below(b"a").iter().collect()), ["a", "a/b", "a/b/c", "a/d"]);
        assert_eq!(paths(all.children(b".").collect()), ["-x", ".a", "a", "a-b", "a.txt"]);
        assert!(all.below(b"a/c").is_empty());
    }

    #[test]
    fn a_listing_cannot_lead_out_of_its_folder() {
        let decodes = |names: &[&str]| {
            let (version, bytes) = listing(names).version();
            Listing::decode(&bytes.unwrap(), version.content).is_some()
        };
        assert!(decodes(&["a/", "a/b"]));
        let bad: [&[&str]; 8] =
            [&["../"], &["/etc"], &["a/b"], &["a", "a/b"], &["a@"], &["a", "a"], &["b", "a"], &[".GIT/"]];
        assert_eq!(bad.map(decodes), [false; 8]);
    }
}
