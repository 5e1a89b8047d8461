//! Paths as bytes.
//!
//! A normal path has no empty or `.` parts and no `..` after a name; the root of the workspace is `.`.

use bstr::BString;
use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// As many links as the kernel follows in one path.
pub const MOST_LINKS: usize = 40;

pub fn os(path: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(path))
}

pub fn bytes(path: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    path.as_ref().as_bytes()
}

pub fn is_absolute(path: &[u8]) -> bool {
    path.starts_with(b"/")
}

/// Whether a normal path leads out of the workspace.
pub fn is_outside(path: &[u8]) -> bool {
    is_absolute(path) || path == b".." || path.starts_with(b"../")
}

pub fn normalize(path: &[u8]) -> Cow<'_, [u8]> {
    let mut previous = b'/';
    let suspect =
        path.iter().any(|&byte| std::mem::replace(&mut previous, byte) == b'/' && matches!(byte, b'/' | b'.'));
    if !suspect && previous != b'/' {
        return path.into();
    }
    let mut parts: Vec<&[u8]> = Vec::new();
    for part in path.split(|&byte| byte == b'/') {
        match part {
            b"" | b"." => {}
            b".." if parts.last().is_some_and(|last| last != b"..") => drop(parts.pop()),
            b".." if is_absolute(path) => {}
            part => parts.push(part),
        }
    }
    match (is_absolute(path), parts.join(&b'/')) {
        (true, joined) => [b"/", &joined[..]].concat().into(),
        (false, joined) if joined.is_empty() => b".".into(),
        (false, joined) => joined.into(),
    }
}

/// `path` as seen from `base`, made normal.
pub fn join(base: &[u8], path: &[u8]) -> BString {
    if is_absolute(path) || base == b"." {
        normalize(path).into_owned().into()
    } else {
        normalize(&[base, b"/", path].concat()).into_owned().into()
    }
}

/// The folder and the name of a normal path.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', path) {
        Some(0) => (b"/", &path[1..]),
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (b".", path),
    }
}

/// What follows the last dot in a path's name.
pub fn extension(path: &[u8]) -> &[u8] {
    let name = split(path).1;
    memchr::memrchr(b'.', name).map_or(b"", |dot| &name[dot + 1..])
}

/// Whether an extension says only how a file is compressed.
pub fn is_compression(extension: &[u8]) -> bool {
    [&b"gz"[..], b"bz2", b"xz"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// The extension, with the one before it if the file is compressed: `csv.gz`.
pub fn full_extension(path: &[u8]) -> &[u8] {
    let last = extension(path);
    let inner = if is_compression(last) { extension(&path[..path.len() - last.len() - 1]) } else { b"" };
    if inner.is_empty() { last } else { &path[path.len() - last.len() - 1 - inner.len()..] }
}

/// Whether a normal path is the workspace's root, or is in the keeping of `ox` or of git. No job may replace it.
pub fn is_reserved(path: &[u8]) -> bool {
    path == b"." || [&b".oxymake"[..], b".git"].iter().any(|own| below(own, path).is_some())
}

/// The folders above a normal path, nearest first, without `.` and `/`.
pub fn ancestors(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    memchr::memrchr_iter(b'/', path).filter(|&end| end > 0).map(|end| &path[..end])
}

/// A normal path, and then the folders above it.
pub fn with_ancestors(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::once(path).chain(ancestors(path))
}

/// What is left of `path` below `folder`: `.` for the folder itself, and `None` if it lies elsewhere.
pub fn below<'a>(folder: &[u8], path: &'a [u8]) -> Option<&'a [u8]> {
    if folder == b"." {
        return (!is_outside(path)).then_some(path);
    }
    match path.strip_prefix(folder)? {
        b"" => Some(b"."),
        rest if folder == b"/" => Some(rest),
        rest => rest.strip_prefix(b"/"),
    }
}

/// The way from `folder` to `path`. Both are normal, and `folder` does not start with `..`.
pub fn relative(folder: &[u8], path: &[u8]) -> BString {
    let (mut folder, mut up) = (folder, Vec::new());
    while is_absolute(folder) == is_absolute(path) {
        match below(folder, path) {
            Some(rest) => return normalize(&[&up[..], rest].concat()).into_owned().into(),
            None if folder == b"." => return [&up[..], path].concat().into(),
            None => (folder, up) = (split(folder).0, [&up[..], b"../"].concat()),
        }
    }
    path.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use bstr::ByteSlice;

    #[test]
    fn spellings_of_one_path_meet() {
        let cases =
            [("./a//b/", "a/b"), ("a/../../b", "../b"), ("", "."), ("/../a/.", "/a"), ("a/.b", "a/.b"), ("/", "/")];
        for (written, normal) in cases {
            assert_eq!(normalize(written.as_bytes()).as_bstr(), normal);
        }
    }

    #[test]
    fn a_relative_path_leads_back() {
        let cases =
            [("a/b", "a/c", "../c"), ("a", "../x", "../../x"), ("a", "a", "."), ("ab", "a", "../a"), ("a", "/x", "/x")];
        for (folder, path, way) in cases.into_iter().chain([("/a/b", "/c", "../../c"), ("a/b", ".", "../..")]) {
            assert_eq!(relative(folder.as_bytes(), path.as_bytes()), way);
            assert_eq!(join(folder.as_bytes(), way.as_bytes()), path);
        }
    }
}
