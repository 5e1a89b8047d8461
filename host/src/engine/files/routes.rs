//! The folders and links that lead to some files. If one is swapped or repointed, a reader gets another file, although
//! no file's stamp has changed.

use super::disk::Disk;
use super::probe::Moment;
use crate::workspace::{Stamp, Stat, Step, Ways, path};
use bstr::BString;

#[derive(Default)]
pub struct Routes(Ways);

impl Routes {
    pub fn add_file(&mut self, disk: Disk, file: &[u8], stat: &Stat) {
        // A stand-in is left out, since another run may put an equal one in its place.
        match stat.is_link && !disk.is_stand_in(file) {
            true => self.0.add(disk.workspace(), file),
            false => self.0.add_above(disk.workspace(), file),
        }
    }

    pub fn add_folder(&mut self, disk: Disk, folder: &[u8]) {
        self.0.add(disk.workspace(), folder);
    }

    /// A step that is no longer as it was when it was added, which was before `start`.
    pub fn diverted(&self, disk: Disk, start: Moment) -> Option<BString> {
        self.first(|file, old| match Step::of(disk.workspace(), file) {
            Some(new) if !new.is_link && !old.is_link => {
                new.stamp.ctime != old.stamp.ctime && is_swapped(disk, file, new, start)
            }
            new => new != Some(old),
        })
    }

    /// As `diverted`, for steps that were added after `start`. Only their times can tell that they changed.
    pub fn diverted_by_times(
        &self,
        disk: Disk,
        start: Moment,
        is_new: impl Fn(&[u8], &Stamp) -> bool,
    ) -> Option<BString> {
        self.first(|file, step| is_new(file, &step.stamp) && (step.is_link || is_swapped(disk, file, step, start)))
    }

    fn first(&self, test: impl Fn(&[u8], Step) -> bool) -> Option<BString> {
        self.0.steps().filter(|(file, step)| test(file, *step)).map(|(file, _)| file.clone()).min()
    }
}

pub fn folder_stamp(disk: Disk, folder: &[u8]) -> Stamp {
    Step::of(disk.workspace(), &[folder, b"/."].concat()).map(|step| step.stamp).unwrap_or_default()
}

/// Whether a name may have come to the folder or left it since `start`.
pub fn has_new_names(disk: Disk, folder: &[u8], start: Moment) -> bool {
    let stamp = folder_stamp(disk, folder);
    start.may_precede(&Stamp { ctime: stamp.mtime, ..stamp })
}

/// Whether a folder that has changed since `start` was renamed to its place in that time.
fn is_swapped(disk: Disk, folder: &[u8], step: Step, start: Moment) -> bool {
    step.may_be_renamed(disk.workspace(), folder) && has_new_names(disk, path::split(folder).0, start)
}
