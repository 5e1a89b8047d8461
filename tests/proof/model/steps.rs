//! What may happen between two runs. Each step acts on the workspace and on the model alike.

use super::files::{self, Node, file};
use super::meddling::{self, Timing};
use super::project::{CACHING, POLICIES};
use super::sources::{self, Change, Choose, some_source};
use super::world::{Sharing, World};
use crate::proof::dice::Dice;
use crate::support::Workspace;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

/// It says what it did, or nothing if it found nothing to act on.
type Act = fn(&mut World, &mut Dice) -> Option<String>;

pub struct Step {
    pub name: &'static str,
    pub weight: usize,
    /// Whether the validator `mtime` promises to notice it.
    pub shows_in_times: bool,
    pub act: Act,
}

const fn step(name: &'static str, weight: usize, shows_in_times: bool, act: Act) -> Step {
    Step { name, weight, shows_in_times, act }
}

pub const STEPS: &[Step] = &[
    step("edit", 10, true, |world, dice| make(world, dice, sources::edit)),
    step("edit that keeps size and time", 4, false, |world, dice| make(world, dice, sources::edit_quietly)),
    step("touch", 2, true, touch),
    step("revert", 6, false, revert),
    step("add or delete a source", 5, false, |world, dice| make(world, dice, sources::add_or_delete)),
    step("rename a source", 4, false, |world, dice| make(world, dice, sources::rename)),
    step("swap two sources", 2, false, |world, dice| make(world, dice, sources::swap)),
    step("chmod a source", 2, false, |world, dice| make(world, dice, sources::chmod)),
    step("redirect a link", 2, false, |world, dice| make(world, dice, sources::redirect)),
    step("redirect a linked folder", 2, false, |world, dice| make(world, dice, sources::redirect_folder)),
    step("redirect a link in a folder", 7, false, |world, dice| make(world, dice, sources::redirect_member)),
    step("change before a job reads", 2, false, |world, dice| meddling::run(world, dice, Timing::BeforeReading)),
    step("change after a job has read", 2, false, |world, dice| meddling::run(world, dice, Timing::AfterReading)),
    step("change and undo during a job", 3, false, |world, dice| meddling::run(world, dice, Timing::Undone)),
    step("change a param", 2, false, |world, dice| change_rule(world, dice, |rule, _| rule.param ^= 1)),
    step("change a command", 2, false, |world, dice| change_rule(world, dice, |rule, _| rule.edition ^= 1)),
    step("change a policy", 2, false, |world, dice| {
        change_rule(world, dice, |it, dice| it.policy = dice.pick(&POLICIES))
    }),
    step("change caching", 2, false, |world, dice| {
        change_rule(world, dice, |it, dice| it.set_cache(dice.pick(&CACHING)))
    }),
    step("change inputs", 2, false, rewire),
    step("change a variable", 2, false, change_variable),
    step("delete an output", 4, true, |world, dice| delete(world, dice, false)),
    step("delete a member of a tree", 2, false, |world, dice| delete(world, dice, true)),
    step("delete all outputs", 2, true, delete_all),
    step("save over an output", 2, false, |world, dice| edit_output(world, dice, false)),
    step("write into an output", 2, false, |world, dice| edit_output(world, dice, true)),
    step("add to a tree", 2, false, add_to_tree),
    step("lose the cache", 2, false, lose_cache),
    step("lose some blobs", 2, false, lose_blobs),
    step("lose the state", 2, false, lose_state),
    step("clone", 4, false, clone),
    step("gc", 2, true, |world, dice| evict(world, &format!("gc --max-cache-size {}", dice.pick(&[0, 20, 50])))),
    step("clean --cache", 2, false, |world, _| evict(world, "clean --cache")),
    step("harmless upkeep", 2, true, |world, dice| command(world, dice.pick(&["clean -y", "gc", "verify"]))),
    step("checkout", 2, false, checkout),
];

/// Changes the workspace and the model, and gives the changes that undo that.
pub fn change(world: &mut World, change: &Change) -> Vec<Change> {
    world.diary.push(format!("# {change:?}"));
    change.make(&world.ws.root);
    change.apply(&mut world.project.sources)
}

fn make(world: &mut World, dice: &mut Dice, choose: Choose) -> Option<String> {
    change(world, &choose(&world.project, dice)?);
    Some(String::new())
}

fn touch(world: &mut World, dice: &mut Dice) -> Option<String> {
    // An output that is touched would look newer than an edit before it.
    let output = some_output(world, dice, |_, node| matches!(node, Node::File(..))).filter(|_| dice.one_in(2));
    world.is_timely &= output.is_none();
    let path = output.or_else(|| Some(some_source(&world.project, dice)?.0))?;
    fs::File::open(world.ws.path(&path)).unwrap().set_modified(SystemTime::now() - Duration::from_micros(1)).unwrap();
    Some(path)
}

/// Like a switch of branches: sources, rules and the variable go back to what they were at an earlier run.
fn revert(world: &mut World, dice: &mut Dice) -> Option<String> {
    let (run, earlier) = dice.pick_any(world.versions.iter().cloned().enumerate().rev().skip(1))?;
    let (old, new) = (&earlier.sources.nodes, world.project.sources.nodes.clone());
    for path in new.keys().rev().filter(|path| !old.contains_key(*path)) {
        change(world, &Change::Set(path.clone(), None));
    }
    for (path, node) in old.iter().filter(|(path, node)| new.get(*path) != Some(node)) {
        change(world, &Change::Set(path.clone(), Some(node.clone())));
    }
    world.project = earlier;
    Some(format!("to version {}", run + 1))
}

fn change_rule(world: &mut World, dice: &mut Dice, change: fn(&mut super::rules::Rule, &mut Dice)) -> Option<String> {
    let rule = dice.pick_any(&mut world.project.rules)?;
    change(rule, dice);
    Some(rule.id())
}

fn rewire(world: &mut World, dice: &mut Dice) -> Option<String> {
    let index = dice.below(world.project.rules.len());
    world.project.rules[index].inputs = world.project.new_inputs(dice, &world.project.rules[index], index);
    Some(world.project.rules[index].id())
}

fn change_variable(world: &mut World, _: &mut Dice) -> Option<String> {
    world.project.variable = if world.project.variable == "mild" { "sour" } else { "mild" };
    Some(world.project.variable.into())
}

/// The paths on the disk that jobs wrote, with the members of trees.
pub fn generated(world: &World) -> Vec<(String, Node)> {
    let is_output = |path: &str| path.contains('.') && !path.ends_with(".toml") && !path.starts_with("src");
    world.disk().nodes.into_iter().filter(|(path, _)| is_output(path)).collect()
}

fn some_output(world: &World, dice: &mut Dice, is_fit: impl Fn(&str, &Node) -> bool) -> Option<String> {
    dice.pick_any(generated(world).into_iter().filter(|(path, node)| is_fit(path, node))).map(|(path, _)| path)
}

fn delete(world: &mut World, dice: &mut Dice, is_member: bool) -> Option<String> {
    let path = some_output(world, dice, |path, _| path.contains(".t/") == is_member)?;
    files::remove(&world.ws.path(&path));
    forgive(world);
    Some(path)
}

fn delete_all(world: &mut World, _: &mut Dice) -> Option<String> {
    generated(world).iter().for_each(|(path, _)| files::remove(&world.ws.path(path)));
    forgive(world);
    Some(String::new())
}

/// What the user has deleted or written over, `ox` has not lost.
pub fn forgive(world: &mut World) {
    let disk = world.disk();
    world.handwritten.retain(|line| disk.nodes.values().any(|it| matches!(it, Node::File(found, _) if found == line)));
}

/// As long as what jobs write, and never the same twice.
fn handwriting(world: &World) -> String {
    format!("my{:04}", world.diary.len())
}

fn edit_output(world: &mut World, dice: &mut Dice, is_in_place: bool) -> Option<String> {
    let name = some_output(world, dice, |_, node| matches!(node, Node::File(..)))?;
    let (path, line) = (world.ws.path(&name), handwriting(world));
    let is_shared = is_in_place && (path.is_symlink() || path.metadata().unwrap().nlink() > 1);
    if is_in_place {
        let script =
            "m=$(stat -Lc %a $f); touch -r $f ../time; chmod u+w $f; echo $l > $f; chmod $m $f; touch -r ../time $f";
        world.ws.sh(&format!("f={name} l={line}; {script}"));
    } else {
        files::remove(&path);
        files::put(&path, &file(&line));
    }
    forgive(world);
    if is_shared {
        world.at_hand.lose_cache();
        world.has_damage = true;
    } else if !name.ends_with(".note") {
        // A task that runs writes over its own files, as it would without `ox`.
        world.handwritten.insert(line.clone());
    }
    Some(format!("{name} becomes {line}"))
}

fn add_to_tree(world: &mut World, dice: &mut Dice) -> Option<String> {
    let (path, line) = (some_output(world, dice, |_, node| *node == Node::Folder)? + "/extra.p", handwriting(world));
    files::put(&world.ws.path(&path), &file(&line));
    forgive(world);
    world.handwritten.insert(line);
    Some(path)
}

fn lose_cache(world: &mut World, _: &mut Dice) -> Option<String> {
    files::remove(&world.cache());
    world.at_hand.lose_cache();
    Some(String::new())
}

fn lose_blobs(world: &mut World, dice: &mut Dice) -> Option<String> {
    let first = dice.pick(&[0, 128]);
    (first..first + 128).for_each(|byte| files::remove(&world.cache().join(format!("{byte:02x}"))));
    world.at_hand.stored.clear();
    world.has_lost_blobs = true;
    Some(format!("from {first:02x} on, half of all"))
}

fn lose_state(world: &mut World, _: &mut Dice) -> Option<String> {
    files::remove(&world.ws.path(".oxymake/state"));
    world.at_hand.lose_state();
    Some(String::new())
}

fn clone(world: &mut World, _: &mut Dice) -> Option<String> {
    if world.sharing == Sharing::Nothing {
        return None;
    }
    world.ws = Workspace::empty_in(world.outside.path().parent()?, "clone");
    world.project.sources.write(&world.ws.root);
    world.handwritten.clear();
    world.at_hand.lose_state();
    if world.sharing == Sharing::Remote {
        world.at_hand.lose_cache();
    }
    Some(format!("{:?}", world.sharing))
}

fn command(world: &mut World, args: &str) -> Option<String> {
    world.publish();
    let outcome = world.ox(args, None);
    assert!(outcome.code == Some(0) || (args == "verify" && world.has_damage), "`ox {args}` failed\n{outcome}");
    Some(String::new())
}

fn evict(world: &mut World, args: &str) -> Option<String> {
    world.at_hand.lose_cache();
    command(world, args)
}

/// It may refuse, and may put old results in place. The next run must cope with either.
fn checkout(world: &mut World, _: &mut Dice) -> Option<String> {
    world.publish();
    let outcome = world.ox("checkout", None);
    assert!(matches!(outcome.code, Some(0 | 1)), "{outcome}");
    world.at_hand.last.clear();
    Some(String::new())
}
