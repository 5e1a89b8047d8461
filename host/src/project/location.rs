//! Finding the workspace that the user is in.

use crate::data::FOLDER as DATA_FOLDER;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::store::DEFAULT_CACHE;
use crate::workflow::{DEFAULT_FILE, Workflow};
use crate::workspace::{Workspace, path};
use bstr::BString;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

/// Where the user is working.
#[derive(Clone)]
pub struct Location {
    pub invocation: Arc<Invocation>,
    pub workspace: Workspace,
    /// The workflow's file, which may not exist, and the user's folder. Both are from the workspace's root.
    pub file: BString,
    pub start: BString,
}

impl Location {
    /// Finds the workspace of somebody in the folder `here`. With `file` it is that folder. `open` opens a root.
    pub fn find(here: &Path, file: Option<&Path>, open: impl Fn(&Path) -> Result<Invocation>) -> Result<Self> {
        let root = file.is_none().then(|| root_above(here, &open)).flatten();
        Ok(Self::new(open(root.unwrap_or(here))?, here, file))
    }

    /// The same for a command on tracked data. Without a workflow, the root is then that of the data or the repository.
    pub fn find_data(here: &Path, file: Option<&Path>, open: impl Fn(&Path) -> Result<Invocation>) -> Result<Self> {
        let found = Self::find(here, file, &open)?;
        let is_root = |folder: &&Path| [DATA_FOLDER, ".git"].iter().any(|own| folder.join(own).exists());
        match here.ancestors().find(is_root).filter(|_| file.is_none() && !found.has_workflow()) {
            Some(root) => Ok(Self::new(open(root)?, here, None)),
            None => Ok(found),
        }
    }

    fn new(invocation: Invocation, here: &Path, file: Option<&Path>) -> Self {
        let invocation = Arc::new(invocation);
        let workspace = invocation.workspace.clone();
        let file = path::normalize(file.map_or(DEFAULT_FILE.as_bytes(), path::bytes));
        let (file, start) = (workspace.localize(&file).into(), workspace.localize(path::bytes(here)).into());
        Self { invocation, workspace, file, start }
    }

    /// A broken link counts, and so does a file that cannot be examined. Loading it then says what is wrong.
    pub fn has_workflow(&self) -> bool {
        self.workspace.stat(&self.file).map_or(true, |stat| stat.is_there())
    }

    /// The cache's folder, if the user's variables name one.
    pub fn chosen_cache(&self) -> Option<BString> {
        self.invocation.variables.path("OX_CACHE_DIR").map(|dir| self.resolve(dir))
    }

    /// Whether there is a cache that no workflow is needed to find, as `import ox` leaves one, or a store of tracked data.
    pub fn has_bare_store(&self) -> bool {
        let stores = [self.chosen_cache().unwrap_or(DEFAULT_CACHE.into()), DATA_FOLDER.into()];
        self.file == DEFAULT_FILE && stores.iter().any(|store| self.workspace.exists(store))
    }

    /// A path that the user typed, from the workspace's root.
    pub fn resolve(&self, typed: &Path) -> BString {
        self.workspace.localize(&path::join(&self.start, path::bytes(typed))).into()
    }
}

/// The nearest folder with a workflow, or one further up that has it as a module. Another user's workflow cannot claim it.
fn root_above(here: &Path, open: impl Fn(&Path) -> Result<Invocation>) -> Option<&Path> {
    let owner = |file: &Path| file.metadata().or_else(|_| file.symlink_metadata()).ok().map(|file| file.uid());
    let workflows = here.ancestors().filter_map(|folder| Some((folder, owner(&folder.join(DEFAULT_FILE))?)));
    let claims = |outer: &Path, inner: &Path| {
        let folder = path::relative(path::bytes(outer), path::bytes(inner));
        open(outer).is_ok_and(|outer| Workflow::has_module_in(&outer, &folder))
    };
    let root =
        workflows.reduce(|inner, outer| if outer.1 == inner.1 && claims(outer.0, inner.0) { outer } else { inner });
    root.map(|(folder, _)| folder)
}
