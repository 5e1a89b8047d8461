//! Finding the workspace that the user is in.

use crate::data::FOLDER as DATA_FOLDER;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::ninja;
use crate::plugin::user_cache;
use crate::snakemake;
use crate::store::{DEFAULT_CACHE, DEFAULT_STATE};
use crate::workflow::{DEFAULT_FILE, Options, Workflow};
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
    /// Set if the workspace is taken as the build folder of this Ninja manifest. It then has no workflow.
    pub manifest: Option<BString>,
    /// Set if the workflow is a Snakefile.
    pub snakefile: Option<snakemake::Settings>,
}

/// What `Location::file` is for a build folder and a Snakefile. Nothing is ever there.
const NO_WORKFLOW: &str = ".oxymake/no-workflow";

impl Location {
    /// Finds the workspace of somebody in the folder `here`. With `file` it is that folder. `open` opens a root.
    pub fn find(here: &Path, file: Option<&Path>, open: impl Fn(&Path) -> Result<Invocation>) -> Result<Self> {
        let found = Self::find_toml(here, file, &open)?;
        let (root, snakefile) = match file {
            Some(_) if snakemake::is_snakefile(&found.workspace, &found.file) => (here, found.file),
            None if !found.has_workflow()
                && let Some((root, name)) = snakefile_above(here) =>
            {
                (root, name.into())
            }
            _ => return Ok(found),
        };
        let snakefile = Some(snakemake::Settings { file: snakefile, ..Default::default() });
        Ok(Self { snakefile, ..Self::new(open(root)?, here, Some(NO_WORKFLOW.as_ref())) })
    }

    /// The same for a caller that has no use for a Snakefile.
    pub fn find_toml(here: &Path, file: Option<&Path>, open: impl Fn(&Path) -> Result<Invocation>) -> Result<Self> {
        let root = file.is_none().then(|| root_above(here, &open)).flatten();
        Ok(Self::new(open(root.unwrap_or(here))?, here, file))
    }

    /// What is left of these options for the loader of TOML. A Snakefile has those for itself in its settings.
    pub fn toml_options<'a>(&self, options: Options<'a>) -> Options<'a> {
        let of_stores = Options { profile: None, set: &[], may_be_absent: true, ..options };
        if self.snakefile.is_some() { of_stores } else { options }
    }

    /// The same for a command on tracked data. Without a workflow, the root is then that of the data or the repository.
    pub fn find_data(here: &Path, file: Option<&Path>, open: impl Fn(&Path) -> Result<Invocation>) -> Result<Self> {
        let found = Self::find(here, file, &open)?;
        let is_root = |folder: &&Path| [DATA_FOLDER, ".git"].iter().any(|own| folder.join(own).exists());
        // A Snakefile that `ox` has never run does not take data away from a folder above it.
        let is_new = found.snakefile.is_some() && !found.workspace.exists(snakemake::FOLDER.as_bytes());
        let yields = |root: &Path| is_new && root != here && root.join(DATA_FOLDER).exists();
        match here.ancestors().find(is_root).filter(|root| file.is_none() && (!found.has_workflow() || yields(root))) {
            Some(root) => Ok(Self::new(open(root)?, here, None)),
            None => Ok(found),
        }
    }

    fn new(invocation: Invocation, here: &Path, file: Option<&Path>) -> Self {
        let invocation = Arc::new(invocation);
        let workspace = invocation.workspace.clone();
        let file = path::normalize(file.map_or(DEFAULT_FILE.as_bytes(), path::bytes));
        let (file, start) = (workspace.localize(&file).into(), workspace.localize(path::bytes(here)).into());
        Self { invocation, workspace, file, start, manifest: None, snakefile: None }
    }

    pub fn of_build(invocation: Invocation, manifest: &[u8], here: Option<&Path>) -> Self {
        let root = path::os(&invocation.workspace.root).to_owned();
        Self {
            manifest: Some(manifest.into()),
            ..Self::new(invocation, here.unwrap_or(&root), Some(NO_WORKFLOW.as_ref()))
        }
    }

    /// The build folder that somebody in `here` means: one that `ox ninja` has built in and that is nearer than any
    /// workflow, or else this very folder if there is no workflow at all. `file` may name a manifest.
    pub fn find_build(
        here: &Path,
        file: Option<&Path>,
        open: impl Fn(&Path) -> Result<Invocation>,
    ) -> Result<Option<Self>> {
        let has_workflow = |folder: &Path| {
            folder.join(DEFAULT_FILE).symlink_metadata().is_ok() || folder.join(snakemake::FOLDER).exists()
        };
        let found = match file {
            Some(file) => file.extension().filter(|it| *it == "ninja").map(|_| (here, path::bytes(file).into())),
            None => {
                let built = here
                    .ancestors()
                    .take_while(|it| !has_workflow(it))
                    .find(|it| it.join(ninja::STATE_FOLDER).exists());
                let folder = built.or((!here.ancestors().any(has_workflow)).then_some(here));
                folder.and_then(|folder| Some((folder, ninja::manifest_in(folder)?)))
            }
        };
        found.map(|(root, manifest)| Ok(Self::of_build(open(root)?, &manifest, Some(here)))).transpose()
    }

    /// The command that makes results here, for hints.
    pub fn build_command(&self) -> &'static str {
        if self.manifest.is_some() { "ox ninja" } else { "ox run" }
    }

    pub fn state_folder(&self) -> &'static str {
        if self.manifest.is_some() { ninja::STATE_FOLDER } else { DEFAULT_STATE }
    }

    /// A broken link counts, and so does a file that cannot be examined. Loading it then says what is wrong.
    pub fn has_workflow(&self) -> bool {
        self.snakefile.is_some() || self.workspace.stat(&self.file).map_or(true, |stat| stat.is_there())
    }

    /// The cache's folder, if the user's variables name one. A build folder is often deleted, so it has the user's cache.
    pub fn chosen_cache(&self) -> Option<BString> {
        let variables = &self.invocation.variables;
        let of_user = || self.manifest.as_ref().and_then(|_| user_cache(variables, "ninja"));
        variables.path("OX_CACHE_DIR").map(Into::into).or_else(of_user).map(|dir| self.resolve(&dir))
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

/// This folder if it has a Snakefile, or else the nearest one in which `ox` has run one. The name of that comes with it.
fn snakefile_above(here: &Path) -> Option<(&Path, &'static str)> {
    let is_used = |folder: &&Path| folder.join(snakemake::FOLDER).exists();
    // The Snakefile in `workflow` is that of the folder above.
    let around = here.parent().filter(|above| here.ends_with("workflow") && is_used(above) && !is_used(&here));
    around
        .into_iter()
        .chain([here])
        .chain(here.ancestors().filter(is_used))
        .find_map(|it| Some((it, snakemake::find_in(it)?)))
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
