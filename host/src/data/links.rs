//! Where a path leads through the workspace's links. The system cannot tell, when the data at the end is absent.

use crate::sync::lock;
use crate::workspace::{Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use std::borrow::Cow;
use std::sync::Mutex;

/// By folder: where it leads, if it is a link. A folder is looked at once.
#[derive(Default)]
pub struct Links(Mutex<HashMap<BString, Option<BString>>>);

fn target(workspace: &Workspace, link: &[u8]) -> Option<BString> {
    let text = rustix::fs::readlinkat(workspace, link, Vec::new()).ok()?;
    Some(workspace.localize(&workspace.join(path::split(link).0, text.as_bytes())).into())
}

impl Links {
    /// The path from the root, with no links in it. Unless it `may_be_link`, its last name is taken as it is.
    pub fn resolve<'f>(&self, workspace: &Workspace, file: &'f [u8], mut may_be_link: bool) -> Cow<'f, [u8]> {
        let mut file = Cow::Borrowed(workspace.localize(file));
        for _ in 0..path::MOST_LINKS {
            if path::is_outside(&file) {
                break;
            }
            let mut folders = lock(&self.0);
            let through = path::ancestors(&file).filter_map(|folder| {
                if !folders.contains_key(folder.as_bstr()) {
                    folders.insert(folder.into(), target(workspace, folder));
                }
                Some(path::join(folders.get(folder.as_bstr())?.as_ref()?, path::below(folder, &file)?))
            });
            let Some(next) = through.last().or_else(|| target(workspace, Some(&file).filter(|_| may_be_link)?)) else {
                break;
            };
            (file, may_be_link) = (Cow::Owned(next.into()), true);
        }
        file
    }
}
