//! A manifest in its build folder, with the user's settings. It knows how the engine spells the manifest's paths.

use super::folder;
use super::manifest::{self, Manifest};
use crate::engine::Runtime;
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::process::trace::Surroundings;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::borrow::Cow;
use std::sync::Arc;

/// What the flags say about a build.
#[derive(Clone, Default)]
pub struct Settings {
    pub refuses_phony_cycles: bool,
    pub keeps_depfiles: bool,
    pub keeps_response_files: bool,
}

pub struct Build {
    pub(super) invocation: Arc<Invocation>,
    pub(super) manifest: Manifest,
    pub(super) settings: Settings,
    pub(super) file: BString,
    /// `OX_BASE_DIR`, without links, if the build folder lies in there.
    pub(super) base: Option<BString>,
    pub(super) is_traced: bool,
    /// Another absolute path of the build folder, which the manifest may use. It leads there through a link.
    alias: Option<BString>,
}

impl Build {
    pub fn load(invocation: &Arc<Invocation>, file: &[u8], settings: Settings) -> Result<Arc<Self>> {
        let read = |file: &[u8]| folder::read(&invocation.workspace, file);
        Self::new(invocation, file, manifest::parse(file, &read, !settings.refuses_phony_cycles)?, settings)
    }

    /// The build folder, as if its manifest said nothing.
    pub fn empty(invocation: &Arc<Invocation>) -> Result<Arc<Self>> {
        Self::new(invocation, b"", Manifest::default(), Settings::default())
    }

    fn new(invocation: &Arc<Invocation>, file: &[u8], manifest: Manifest, settings: Settings) -> Result<Arc<Self>> {
        let (workspace, variables) = (&invocation.workspace, &invocation.variables);
        let is_alias = |folder: &BString| {
            *folder != *workspace.root && workspace.real_path(folder).is_ok_and(|real| real == *workspace.root)
        };
        let alias = manifest.variable("cmake_ninja_workdir").map(|folder| path::join(b".", folder)).filter(is_alias);
        let is_traced = match variables.text("OX_TRACE") {
            None | Some("1") => true,
            Some("0") => false,
            Some(other) => return Err(Error::invalid(format!("OX_TRACE is `{other}`, and may be 0 or 1"))),
        };
        let (invocation, base) = (invocation.clone(), base_folder(invocation)?);
        Ok(Arc::new(Self { invocation, manifest, settings, file: file.into(), base, is_traced, alias }))
    }

    pub fn warnings(&self) -> &[String] {
        &self.manifest.warnings
    }

    /// Call this before anything is built.
    pub fn take_over(&self, runtime: &Runtime) -> Result<()> {
        folder::take_over(runtime, &self.manifest, &self.file)
    }

    /// The engine's name for a path of the manifest. It is the one that a trace gives too.
    pub(super) fn spell<'p>(&self, file: &'p [u8]) -> Cow<'p, [u8]> {
        if !path::is_outside(file) {
            return file.into();
        }
        let root = &*self.invocation.workspace.root;
        match self.alias.as_deref().and_then(|alias| path::below(alias, file)).or_else(|| path::below(root, file)) {
            Some(inside) => inside.into(),
            None if self.base.is_none() && path::is_absolute(file) => file.into(),
            None => Vec::from(Surroundings::name(self.base.as_ref(), root, file)).into(),
        }
    }
}

fn base_folder(invocation: &Invocation) -> Result<Option<BString>> {
    let Some(named) = invocation.variables.path("OX_BASE_DIR").map(path::bytes) else { return Ok(None) };
    let real = invocation.workspace.real_path(named).ok().filter(|real| path::is_absolute(named) && real != "/");
    let invalid = || {
        let error =
            Error::invalid(format!("OX_BASE_DIR is `{}`, which is no absolute path of a folder", named.as_bstr()));
        error.hint("name the folder that holds your clones, other than `/`")
    };
    // A variable that is set once for all builds is not meant for those that lie elsewhere.
    Ok(Some(real.ok_or_else(invalid)?).filter(|base| path::below(base, &invocation.workspace.root).is_some()))
}
