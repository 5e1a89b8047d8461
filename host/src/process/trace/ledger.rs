//! The account of a trace. Each path is resolved as the kernel is about to, and entered once.

use super::account::{Listing, Look, MOST_PATHS, Scope, Trace, Usage};
use super::beyond::Beyond;
use super::habits::{self, Overwriter};
use super::roots::{Roots, Spelling, Standing, git_folders};
use crate::key::{Content, Digest};
use crate::sys::trace::{Act, CURRENT_FOLDER, Recorder, command_line, is_name_for_caller, is_virtual};
use crate::workspace::path::{self, MOST_LINKS};
use crate::workspace::tree::View;
use crate::workspace::{Kind, Stat, Workspace};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use rustix::fs::{FileType, Mode};
use std::io::Read;

pub struct Ledger {
    workspace: Workspace,
    roots: Roots,
    trace: Trace,
    /// The thread whose call is being entered.
    caller: u32,
    /// Absolute paths that are known to be folders, and those that were removed and so are never known again.
    folders: HashSet<BString>,
    removed: HashSet<BString>,
    written_outside: HashSet<BString>,
    beyond: Beyond,
    /// By thread: whether the last file that it read is executable.
    last_read: HashMap<u32, bool>,
    /// Where every path counts: the looks since the command last wrote. Programs repeat most of theirs many times.
    repeated: HashSet<(BString, bool, bool)>,
    /// A thread, with its command line. That is forgotten whenever a program is started.
    command_line: Option<(u32, Vec<u8>)>,
    /// While this is set, resolving a path enters nothing.
    is_muted: bool,
}

/// An absolute path with no links above its last name.
struct Resolved {
    file: BString,
    /// How to spell the path, if a link that counts led to it.
    linked: Option<Spelling>,
    /// What is at the path, if resolving it has shown that.
    found: Option<Stat>,
    /// The length of the first path on the way that is not there.
    gap: Option<usize>,
}

impl Recorder for Ledger {
    fn set_caller(&mut self, thread: u32) {
        self.caller = thread;
    }

    fn note(&mut self, written: &[u8], act: Act, follows: bool) {
        let is_wide = self.roots.scope.surroundings.is_some();
        let is_plain_look = is_wide && matches!(act, Act::Examine | Act::Read) && !is_virtual(written);
        let look = is_plain_look.then(|| (written.into(), act == Act::Read, follows));
        if look.as_ref().is_some_and(|look| self.repeated.contains(look)) {
            return;
        }
        let mut resolved = self.resolve(written, follows);
        if let Some(look) = look.filter(|_| path::below(&self.workspace.root, &resolved.file).is_none()) {
            self.repeated.extend((self.repeated.len() < MOST_PATHS).then_some(look));
            // A compiler looks for dozens of headers in each folder that is not there. That folder stands for them all.
            if let Some(gap) = resolved.gap {
                resolved.file.truncate(gap);
            }
        }
        // A call that is bound to fail changes nothing, but tells why.
        let is_in_the_way =
            || self.workspace.stat(&resolved.file).is_ok_and(|stat| stat.is_there() && !stat.is_real_folder());
        let act = match act {
            Act::Remove if is_full_folder(&self.workspace, &resolved.file) => Act::List,
            Act::MakeFolder if is_in_the_way() => Act::Examine,
            act => act,
        };
        self.enter(&resolved, act);
        if act.writes() && act != Act::Remove {
            self.enter_missing_folder(&resolved);
        }
    }

    /// The kernel also reads a script's interpreter, without any call.
    fn run(&mut self, program: &[u8]) {
        let mut program = BString::from(program);
        for _ in 0..5 {
            let resolved = self.resolve(&program, true);
            self.enter(&resolved, Act::Read);
            self.command_line = None;
            let file = &resolved.file;
            let Ok(found) = rustix::fs::stat(&file[..]) else { return };
            if FileType::from_raw_mode(found.st_mode) != FileType::RegularFile {
                return;
            }
            if Mode::from_raw_mode(found.st_mode).contains(Mode::SUID) {
                self.give_up(format!("`{file}` cannot gain its privileges while it is traced"));
            }
            let is_own = path::ancestors(file).chain([&file[..]]).any(|at| self.written_outside.contains(at.as_bstr()));
            // By the name that it was called by, so that a link which is moved to another version counts.
            let is_plain = resolved.linked.is_none() && !is_virtual(&program) && !program.contains_str("/.");
            let is_ignored = matches!(self.roots.standing(file, resolved.linked), Standing::Ignored);
            if path::below(&self.workspace.root, file).is_none() && !is_own && (is_ignored || is_plain) {
                self.trace.programs.insert(if is_plain { program.clone() } else { file.clone() });
            }
            if !(is_ignored && is_plain) {
                self.trace.counted_programs.insert(path::normalize(&program).into_owned().into());
            }
            let mut head = Vec::new();
            let _ = self.workspace.open_file(file).and_then(|file| file.take(256).read_to_end(&mut head));
            match head.strip_prefix(b"#!").and_then(|line| line.fields_with(|c| c.is_ascii_whitespace()).next()) {
                Some(next) if path::is_absolute(next) => program = next.into(),
                Some(next) => program = [CURRENT_FOLDER, next].concat().into(),
                None => return,
            }
        }
    }

    /// A folder takes all its members along. A rename that is bound to fail only looks.
    fn rename(&mut self, from: &[u8], to: &[u8], may_replace: bool) {
        let (from, to) = (self.resolve(from, false), self.resolve(to, false));
        let [old, taken] = [&from, &to].map(|end| self.workspace.stat(&end.file).unwrap_or_default());
        let fits = old.is_real_folder() == taken.is_real_folder() && !is_full_folder(&self.workspace, &to.file);
        if !old.is_there() || (taken.is_there() && !(may_replace && fits)) {
            return [from, to].iter().for_each(|end| self.enter(end, Act::Examine));
        }
        if self.enter_missing_folder(&to) {
            return self.enter(&from, Act::Examine);
        }
        self.carry(from, to);
    }

    fn exchange(&mut self, one: &[u8], other: &[u8]) {
        self.note(other, Act::Read, false);
        for (from, to) in [(other, one), (one, other)] {
            let (from, to) = (self.resolve(from, false), self.resolve(to, false));
            self.carry(from, to);
        }
    }

    fn give_up(&mut self, why: impl Into<String>) {
        self.trace.gap.get_or_insert_with(|| why.into());
    }
}

impl Ledger {
    pub fn new(scope: Scope) -> Self {
        let (trace, folders, removed, written_outside, beyond, last_read) = Default::default();
        let mut ledger = Self {
            workspace: scope.invocation.workspace.bare(),
            roots: Roots::new(scope),
            trace,
            caller: 0,
            folders,
            removed,
            written_outside,
            beyond,
            last_read,
            repeated: HashSet::default(),
            command_line: None,
            is_muted: true,
        };
        if ledger.roots.scope.surroundings.is_none() {
            ledger.find_roots();
        }
        Self { is_muted: false, ..ledger }
    }

    /// Adds the roots that the command may reach without passing a link: the scope's folders, the links in the first
    /// two of those, and their repositories.
    fn find_roots(&mut self) {
        let invocation = self.roots.scope.invocation.clone();
        let (root, variables) = (&*invocation.workspace.root, &invocation.variables);
        let (mut starts, mut repositories) = (Vec::new(), git_folders(variables, root));
        for (position, folder) in self.roots.scope.folders.clone().iter().enumerate() {
            let spelling = if path::is_absolute(folder) { Spelling::Absolute } else { Spelling::Relative };
            let absolute = path::join(root, folder);
            let members = if position < 2 { self.workspace.list(&absolute).unwrap_or_default() } else { Vec::new() };
            let links = members.iter().filter(|(_, kind)| kind.is_symlink());
            starts.extend(links.map(|(name, _)| (path::join(&absolute, name), spelling)));
            let real = self.resolve_from(&absolute, true, Some(spelling));
            if path::below(root, &real.file).is_none() {
                let spell = |(folder, own)| (folder, real.linked.filter(|_| own == Spelling::Relative).unwrap_or(own));
                repositories.extend(git_folders(variables, &real.file).into_iter().map(spell));
                starts.push((absolute, spelling));
            }
        }
        for (start, spelling) in starts.into_iter().chain(repositories) {
            let real = self.resolve_from(&start, true, Some(spelling));
            self.roots.add(real.file, real.linked.unwrap_or(spelling));
        }
    }

    pub fn finish(mut self) -> Trace {
        let is_written = |name: &[u8]| self.trace.paths.get(name.as_bstr()).is_some_and(|usage| usage.was_written);
        // Commands may well share a folder, or an empty file that is a lock.
        let matters = |name: &BString| {
            self.workspace
                .stat(name)
                .map_or(true, |stat| !stat.is_real_folder() && (stat.kind != Kind::File || stat.stamp.size > 0))
        };
        match self.roots.scope.log.as_ref().map(|log| log.written_by_others(&self.workspace, is_written)).transpose() {
            Ok(shared) => self.trace.contested = shared.into_iter().flatten().filter(matters).min(),
            Err(error) => self.give_up(format!("what others wrote meanwhile cannot be told: {error}")),
        }
        let side_effect = self.beyond.side_effect(&self.roots.scope.invocation);
        Trace { side_effect, taken: self.beyond.taken, ..self.trace }
    }

    fn carry(&mut self, from: Resolved, to: Resolved) {
        let mut members = vec![BString::from(".")];
        if self.workspace.stat(&from.file).is_ok_and(|stat| stat.is_real_folder()) {
            match self.workspace.walk(&from.file, View::Output, &|_| false) {
                Ok(all) => {
                    members.extend(all.iter().filter_map(|(file, _)| Some(path::below(&from.file, file)?.into())))
                }
                Err(error) => self.give_up(error.to_string()),
            }
        }
        for member in members {
            let [from, to] =
                [&from, &to].map(|end| Resolved { file: path::join(&end.file, &member), found: None, ..*end });
            let is_folder = self.workspace.stat(&from.file).is_ok_and(|stat| stat.is_real_folder());
            self.enter(&from, Act::Read);
            self.enter(&from, if is_folder { Act::List } else { Act::Read });
            self.enter(&from, Act::Remove);
            self.enter(&to, if is_folder { Act::MakeFolder } else { Act::MoveOnto });
        }
    }

    /// Enters the links on the way.
    fn resolve(&mut self, written: &[u8], follows: bool) -> Resolved {
        self.resolve_from(written, follows, None)
    }

    fn resolve_from(&mut self, written: &[u8], follows: bool, linked: Option<Spelling>) -> Resolved {
        let mut at = Resolved { file: BString::default(), linked, found: None, gap: None };
        let (mut rest, mut start, mut links) = (written.to_vec(), 0, 0);
        while start < rest.len() {
            let end = rest[start..].find_byte(b'/').map_or(rest.len(), |length| start + length);
            let (name, parent) = (&rest[start..end], at.file.len());
            start = end + 1;
            match name {
                b"" | b"." => continue,
                b".." => {
                    let end = at.file.rfind_byte(b'/').unwrap_or(0);
                    at.file.truncate(end);
                    continue;
                }
                _ if is_name_for_caller(&at.file, name) => at.file.extend(format!("/{}", self.caller).bytes()),
                _ => at.file.extend(b"/".iter().chain(name)),
            }
            if (end == rest.len() && !follows) || self.folders.contains(&at.file) {
                continue;
            }
            let found = rustix::fs::lstat(&at.file[..]);
            match found.as_ref().map(|stat| FileType::from_raw_mode(stat.st_mode)) {
                Ok(FileType::Directory) if self.removed.contains(&at.file) || self.folders.len() > MOST_PATHS => {}
                Ok(FileType::Directory) => drop(self.folders.insert(at.file.clone())),
                Ok(FileType::Symlink) if links < MOST_LINKS => {
                    let Ok(text) = self.workspace.link_text(&at.file) else { break };
                    self.enter(&at, Act::Examine);
                    at.linked = match self.roots.standing(&at.file, at.linked) {
                        Standing::Ignored => at.linked,
                        Standing::Counted(name) | Standing::Excluded(name)
                            if path::is_absolute(&name) || path::is_absolute(&text) =>
                        {
                            Some(Spelling::Absolute)
                        }
                        _ => Some(Spelling::Relative),
                    };
                    at.file.truncate(if path::is_absolute(&text) { 0 } else { parent });
                    (rest, start, links) = ([&text, &rest[end..]].concat(), 0, links + 1);
                }
                // The way ends here, so the call fails unless this is the last name.
                _ => {
                    match found {
                        Ok(stat) if end == rest.len() && links < MOST_LINKS => at.found = Some(stat.into()),
                        Err(rustix::io::Errno::NOENT) => {
                            (at.found, at.gap) = (Some(Stat::default()), Some(at.file.len()))
                        }
                        _ => {}
                    }
                    if !rest[end..].contains_str("/..") {
                        at.file = path::normalize(&[&at.file[..], &rest[end..]].concat()).into_owned().into();
                    }
                    break;
                }
            }
        }
        if at.file.is_empty() {
            at.file.push(b'/');
        }
        at
    }

    fn enter(&mut self, Resolved { file, linked, found, .. }: &Resolved, act: Act) {
        if self.is_muted {
            return;
        }
        let is_taken = || self.workspace.stat(file).is_ok_and(|stat| stat.is_there());
        let act = if act == Act::Create && is_taken() { Act::Examine } else { act };
        if act == Act::Remove && self.folders.remove(file) {
            self.removed.insert(file.clone());
        }
        if act.writes() {
            self.repeated.clear();
        }
        let is_outside = path::below(&self.workspace.root, file).is_none();
        let is_own = act == Act::Remove && self.written_outside.contains(file);
        if is_outside && act.writes() && act != Act::MakeFolder && self.written_outside.len() < MOST_PATHS {
            self.written_outside.insert(file.clone());
        }
        let name = match self.roots.standing(file, *linked) {
            Standing::Counted(name) => name,
            Standing::Excluded(outermost) => {
                if act == Act::Read && habits::is_doubtful_bytecode(&self.workspace, file) {
                    self.trace.doubtful_bytecode.insert(path::relative(&self.workspace.root, file));
                }
                self.trace.excluded.insert(outermost);
                return;
            }
            Standing::Ignored if is_outside => {
                return self.beyond.note(file, act, is_own, &self.roots.scope.invocation);
            }
            Standing::Ignored => return,
        };
        let is_new = !self.trace.paths.contains_key(&name);
        if is_new && self.trace.paths.len() >= MOST_PATHS {
            return self.give_up(format!("it used more than {MOST_PATHS} different paths"));
        }
        let Scope { log, surroundings, outputs, .. } = &self.roots.scope;
        let is_foreign = || surroundings.as_ref().is_some_and(|around| around.is_foreign(&self.workspace.root, &name));
        if let Some(log) = log.as_ref().filter(|_| act.writes() && act != Act::SetMode && !is_foreign()) {
            let is_first = self.trace.paths.get(&name).is_none_or(|usage| !usage.was_written);
            if let Err(error) = log.add(&name, is_first && !is_taken()) {
                return self.give_up(format!("what it writes cannot be noted: {error}"));
            }
        }
        let usage = self.trace.paths.entry(name.clone()).or_default();
        let mut is_first_link = false;
        if !usage.was_written {
            match found.map_or_else(|| self.workspace.stat(file), Ok) {
                Ok(now) if is_new => usage.renew(now, || self.workspace.link_text(file)),
                Ok(now) => usage.has_moved |= !usage.is_same(&now, || self.workspace.link_text(file)),
                Err(error) => return self.give_up(error.to_string()),
            }
            is_first_link = is_new && usage.before.is_link;
            if act == Act::Read && usage.before.kind == Kind::File {
                self.last_read.insert(self.caller, usage.before.is_executable());
            }
            let may_be_output = surroundings.is_some() && (!is_outside || outputs.contains(&name));
            if matches!(usage.look, Look::None | Look::Compared) && may_be_output {
                let known = self.command_line.take().filter(|(thread, _)| *thread == self.caller);
                let read = || (self.caller, command_line(self.caller).unwrap_or_default());
                let (_, line) = self.command_line.insert(known.unwrap_or_else(read));
                usage.look = habits::look_at_output(line, act).unwrap_or(usage.look);
            }
            let source = self.last_read.get(&self.caller).copied();
            // Where every path counts, none outside the workspace is an output, so it matters not who looks there.
            usage.was_consulted |= is_outside && surroundings.is_some();
            note_use(&self.workspace, usage, file, act, self.caller, source);
        }
        usage.was_created |= act == Act::Create || (act == Act::MakeFolder && !is_taken());
        usage.has_old_traits &= !matches!(act, Act::SetMode | Act::Remove | Act::MoveOnto);
        if act == Act::List {
            self.enter_listing(file, name);
        }
        // In a worktree, `.git` is a file that names the repository's folder.
        if act == Act::Read && path::split(file).1 == b".git" {
            for (folder, spelling) in git_folders(&self.roots.scope.invocation.variables, path::split(file).0) {
                self.roots.add(folder, spelling);
            }
        }
        // A program may read a link, and then go to its target by that path.
        if is_first_link && !act.writes() {
            let target = self.resolve_from(file, true, *linked);
            target.linked.into_iter().for_each(|spelling| self.roots.add(target.file.clone(), spelling));
        }
    }

    /// A write fails for want of its folder, and so tells that the folder is not there. Says whether that is so.
    fn enter_missing_folder(&mut self, Resolved { file, linked, .. }: &Resolved) -> bool {
        let is_missing = |above: &&[u8]| {
            !self.folders.contains(above.as_bstr()) && self.workspace.stat(above).is_ok_and(|stat| !stat.is_there())
        };
        let Some(folder) = path::ancestors(file).next().filter(is_missing) else { return false };
        self.enter(&Resolved { file: folder.into(), linked: *linked, found: None, gap: None }, Act::Examine);
        true
    }

    fn enter_listing(&mut self, folder: &[u8], name: BString) {
        let known = self.trace.listings.get(&name);
        let is_consulted = known.is_none_or(|listing| listing.consulted.is_none())
            && Overwriter::of(self.caller) != Some(Overwriter::Remove);
        let stamp = self.workspace.stat(folder).map(|stat| stat.stamp).unwrap_or_default();
        if !is_consulted && known.is_some_and(|listing| listing.stamp == stamp) {
            return;
        }
        let names: Vec<_> = match self.workspace.list(folder) {
            Ok(members) => members.into_iter().map(|(name, _)| name).collect(),
            Err(error) => return self.give_up(error.to_string()),
        };
        let is_old =
            |member: &&BString| self.trace.paths.get(&path::join(&name, member)).is_none_or(|usage| !usage.was_written);
        let consulted = is_consulted.then(|| names.iter().filter(is_old).cloned().collect());
        let first = || Listing { names: names.clone(), ..Listing::default() };
        let listing = self.trace.listings.entry(name).or_insert_with(first);
        for (these, those) in [(&names, &listing.names), (&listing.names, &names)] {
            listing.unsteady.extend(these.iter().filter(|name| those.binary_search(name).is_err()).cloned());
        }
        (listing.stamp, listing.consulted) = (stamp, listing.consulted.take().or(consulted));
    }
}

fn is_full_folder(workspace: &Workspace, file: &[u8]) -> bool {
    workspace.stat(file).is_ok_and(|stat| stat.is_real_folder())
        && std::fs::read_dir(path::os(file)).is_ok_and(|mut members| members.next().is_some())
}

/// Enters an act on a path that has not been written yet. `source` says whether the thread last read an executable.
fn note_use(workspace: &Workspace, usage: &mut Usage, file: &[u8], act: Act, thread: u32, source: Option<bool>) {
    let before = usage.before;
    let overwriter = || Overwriter::of(thread);
    usage.was_consulted |= before.is_there()
        && !usage.was_consulted
        && match act {
            Act::Examine | Act::List | Act::MakeFolder => overwriter().is_none(),
            Act::Read if before.kind == Kind::Folder => overwriter() != Some(Overwriter::Remove),
            Act::Read | Act::Update | Act::SetMode => true,
            // Adding to an empty file is like making it.
            Act::Extend => before.stamp.size > 0,
            Act::Replace | Act::MoveOnto | Act::Create | Act::Remove => false,
        };
    if matches!(act, Act::Replace | Act::Extend) && before.kind == Kind::File {
        let is_copy = source == Some(true) && overwriter() == Some(Overwriter::Copy);
        usage.has_old_traits = before.is_executable() != is_copy || before.links != 1;
    }
    if matches!(act, Act::Update | Act::Extend) && before.kind == Kind::File {
        usage.was_amended = before.stamp.size > 0;
    }
    usage.was_read |= matches!(act, Act::Read | Act::Update | Act::Extend | Act::SetMode);
    usage.was_examined |= !matches!(act, Act::Replace | Act::MoveOnto | Act::Create);
    usage.was_written = act.writes();
    if usage.was_written && usage.was_read {
        usage.old_content = content(workspace, file, &before).map(Box::new);
    }
}

fn content(workspace: &Workspace, file: &[u8], stat: &Stat) -> Option<Content> {
    match stat.kind {
        _ if stat.is_link => Some(Content::Link(Digest::of(&workspace.link_text(file).ok()?))),
        Kind::File => {
            Some(Content::File { digest: workspace.hash_file(file, stat).ok()?.0, executable: stat.is_executable() })
        }
        _ => None,
    }
}
