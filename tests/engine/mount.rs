//! File systems that a test makes for itself.

use crate::support::{have, skip};
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

/// Leaves the image whole and out of use. The watchdog of an `ox` that has ended may keep it busy for a moment.
///
/// A mount namespace of another test may hold the file system, with its cached pages, beyond `umount`. So it is written
/// out by making it read-only, and the image is replaced by a copy, which the kernel has never seen.
const UNMOUNT: &str = "for try in $(seq 500); do mount -o remount,ro mounted && break; sleep 0.02; done
    findmnt -O ro mounted; umount --lazy mounted; cp image copy; mv copy image";

/// Dropping it unmounts it, so declare it before any workspace that lies on it.
pub struct Mount {
    pub path: PathBuf,
    folder: TempDir,
}

impl Mount {
    /// XFS with reflinks, in a sparse image.
    pub fn xfs() -> Option<Self> {
        have("mkfs.xfs").then(|| {
            Self::by("truncate -s 320M image && mkfs.xfs -q -m reflink=1 image && mount -o loop image mounted")
        })?
    }

    /// A device of its own that has no reflinks, and is full at `size`.
    pub fn tmpfs(size: &str) -> Option<Self> {
        Self::by(&format!("mount -t tmpfs -o size={size} tmpfs mounted"))
    }

    /// ext4 in an image, whose bytes a test can get at.
    pub fn ext4() -> Option<Self> {
        have("mkfs.ext4").then(|| Self::by("mkfs.ext4 -q -b 4096 image 32M && mount -o loop image mounted"))?
    }

    /// Runs `script` in the folder of `image`, while that is not mounted.
    pub fn offline(&self, script: &str) {
        self.sh(&format!("{UNMOUNT}; {script}; mount -o loop image mounted"));
    }

    /// Leaves only what had reached the device, as a power cut does.
    pub fn cut_power(&self) {
        self.sh("cp image cut");
        self.offline("mv cut image");
    }

    fn sh(&self, script: &str) {
        let output = Command::new("bash").args(["-ec", script]).current_dir(&self.folder).output().unwrap();
        assert!(output.status.success(), "`{script}` failed: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn by(script: &str) -> Option<Self> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mounted");
        std::fs::create_dir(&path).unwrap();
        let output = Command::new("sh").args(["-c", script]).current_dir(&folder).output().unwrap();
        if !output.status.success() {
            skip(&format!("`{script}` failed: {}", String::from_utf8_lossy(&output.stderr).trim()));
            return None;
        }
        Some(Self { path, folder })
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        // Lazily, since a helper process of `ox` may outlive it by a moment. The loop device frees itself.
        let _ = Command::new("umount").arg("--lazy").arg(&self.path).status();
    }
}
