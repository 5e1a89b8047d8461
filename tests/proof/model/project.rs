//! The generator: a random project, which is all that a build from nothing starts with.

use super::files::{Files, Node, file};
use super::rules::{Input, List, Rule, Shape, Sight};
use crate::proof::dice::Dice;
use std::collections::BTreeMap;

/// Few and of one length, so that histories often come back to an earlier state.
pub const WORDS: [&str; 4] = ["red", "RED", "sky", "sea"];
/// The files that are always there.
const FIXED: [&str; 5] = ["src/a", "src/b", "src/units/a.txt", "src/v1/f", "src/v2/f"];
/// The sources that may come and go.
pub const OPTIONAL: [&str; 6] =
    ["src/h", "src/dir/x.txt", "src/dir/y.txt", "src/dir/sub/z.txt", "src/units/b.txt", "src/units/c.txt"];
/// A link to a source or to an output, which rules name.
pub const LINK: &str = "src/link";
/// A link to the folder `v1` or `v2`, through which rules reach a file.
pub const LIBRARY: &str = "src/lib";
/// A link in an input folder, whose text jobs read. It may lead to a file, to a folder or nowhere.
pub const ALIAS: &str = "src/dir/alias";
pub const ALIAS_TEXTS: [&str; 7] = ["../a", "../a", "../b", "../b", "../v1", "sub", "x.txt"];
pub const CACHING: [&str; 8] = ["true", "true", "true", "true", "true", "true", "\"digest\"", "false"];
pub const POLICIES: [&str; 7] = ["always", "always", "always", "always", "auto", "final", "never"];

#[derive(Clone)]
pub struct Project {
    /// Each reads only what earlier ones write.
    pub rules: Vec<Rule>,
    pub sources: Files,
    /// The value of `FLAVOR`.
    pub variable: &'static str,
}

impl Project {
    pub fn new(dice: &mut Dice) -> Self {
        let mut project = Self { rules: Vec::new(), sources: Files::default(), variable: "mild" };
        let nodes = &mut project.sources.nodes;
        nodes.extend(
            ["src", "src/dir", "src/dir/sub", "src/units", "src/v1", "src/v2"].map(|path| (path.into(), Node::Folder)),
        );
        nodes.extend(FIXED.map(|path| (path.into(), file(dice.pick(&WORDS)))));
        nodes.insert(LIBRARY.into(), Node::Link("v1".into()));
        nodes.extend((!dice.one_in(6)).then(|| (ALIAS.into(), Node::Link(dice.pick(&ALIAS_TEXTS).into()))));
        for path in OPTIONAL {
            nodes.extend(dice.one_in(2).then(|| (path.into(), file(dice.pick(&WORDS)))));
        }
        let (count, in_module) = (2 + dice.below(5), dice.pick(&[0, 0, 1, 2]));
        for index in 0..count {
            let rule = project.new_rule(dice, index, index < in_module);
            if rule.shares_folder {
                project.sources.nodes.extend([(rule.folder(), Node::Folder), (rule.folder() + "/keep", file("red"))]);
            }
            project.rules.push(rule);
        }
        let link = project.new_link(dice);
        project.sources.nodes.insert(LINK.into(), link);
        project
    }

    fn new_rule(&self, dice: &mut Dice, index: usize, is_in_module: bool) -> Rule {
        use Shape::*;
        let shape =
            dice.pick(&[File, File, File, Program, Pair, Pair, Link, Tree, Tree, LinkedTree, TracedTask, Check]);
        let is_task = matches!(shape, TracedTask | Check);
        let over = (!is_task && dice.one_in(3)).then(|| dice.pick(&self.lists()));
        let sight = match shape {
            TracedTask => Some(Sight::Trace),
            Check => None,
            _ => dice.one_in(4).then(|| dice.pick(&[Sight::Depfile, Sight::Depfile, Sight::Trace])),
        };
        let needed = dice.pick_any(self.rules.iter().enumerate().filter(|(_, rule)| rule.over.is_none()));
        let needed = needed.filter(|(_, rule)| dice.one_in(if rule.is_task() { 2 } else { 6 }));
        let mut rule = Rule {
            name: format!("r{index}"),
            is_in_module,
            shape,
            shares_folder: !is_task && over.is_none() && dice.one_in(4),
            over,
            inputs: Vec::new(),
            peeks: sight.map(|sight| (sight, [self.new_peek(dice), self.new_peek(dice)])),
            needs: needed.map(|(index, rule)| (index, rule.outputs().first().cloned())),
            param: 0,
            edition: 0,
            reads_variable: dice.one_in(3),
            range: dice.pick(&[3, 899981, 899981, 899981]),
            cache: "true",
            policy: dice.pick(&POLICIES),
        };
        rule.set_cache(dice.pick(&CACHING));
        rule.inputs = self.new_inputs(dice, &rule, index);
        rule
    }

    /// Those that the next rule can range over.
    fn lists(&self) -> Vec<List> {
        let trees = self.rules.iter().enumerate().filter(|(_, rule)| rule.is_tree() && rule.over.is_none());
        let late = trees.map(|(index, rule)| List {
            name: format!("part{index}"),
            folder: rule.outputs().remove(0),
            suffix: ".p",
            after: Some(index),
        });
        late.chain([List { name: "unit".into(), folder: "src/units".into(), suffix: ".txt", after: None }]).collect()
    }

    fn new_peek(&self, dice: &mut Dice) -> String {
        let makers = self.rules.iter().filter(|rule| !rule.is_task() && rule.over.is_none());
        match dice.pick_any(makers).filter(|_| dice.one_in(3)) {
            Some(rule) if rule.is_tree() && dice.one_in(2) => format!("{}/one.p", rule.outputs()[0]),
            Some(rule) => dice.pick(&rule.outputs()),
            None if !self.rules.is_empty() && dice.one_in(6) => LINK.into(),
            None => dice.pick(&["src/a", "src/b", "src/h", "src/h", "src/dir", "src/lib/f"]).into(),
        }
    }

    /// It leads to a source, or to an output of the first rule.
    pub fn new_link(&self, dice: &mut Dice) -> Node {
        let first = &self.rules[0];
        Node::Link(match !first.is_task() && first.over.is_none() && dice.one_in(2) {
            true => format!("../{}", first.outputs()[0]),
            false => dice.pick(&["a", "b"]).into(),
        })
    }

    /// For the rule at `index`.
    pub fn new_inputs(&self, dice: &mut Dice, rule: &Rule, index: usize) -> Vec<Input> {
        let own = rule.over.iter().map(|list| Input::Each(list.pattern(), list.clone()));
        let count = if rule.shape == Shape::TracedTask { 0 } else { dice.below(2) + usize::from(rule.over.is_none()) };
        own.chain((0..count).map(|_| self.new_input(dice, index))).collect()
    }

    fn new_input(&self, dice: &mut Dice, index: usize) -> Input {
        let glob = |folder: &str, is_deep, suffix| Input::Glob { folder: folder.into(), is_deep, suffix };
        let makers = self.rules[..index].iter().filter(|rule| !rule.is_task());
        let Some(maker) = dice.pick_any(makers).filter(|_| !dice.one_in(4)) else {
            return match dice.below(8) {
                0 => glob("src/dir", dice.one_in(2), ".txt"),
                1 | 2 => Input::Path("src/dir".into()),
                3 if index > 0 => Input::Path(LINK.into()),
                4 => Input::Path(dice.pick(&[LIBRARY, "src/lib/f"]).into()),
                _ => Input::Path(dice.pick(&["src/a", "src/b"]).into()),
            };
        };
        let mut path = dice.pick(&maker.outputs());
        match dice.below(8) {
            0 | 1 if maker.is_tree() => path += "/one.p",
            2 if maker.is_tree() && maker.over.is_none() => return glob(&path, false, ".p"),
            3 | 4 => return glob(&maker.folder(), maker.is_tree(), if maker.is_tree() { ".p" } else { ".o" }),
            5 | 6 if maker.shares_folder => return Input::Path(maker.folder()),
            _ => {}
        }
        maker.over.clone().map_or(Input::Path(path.clone()), |list| Input::Each(path, list))
    }

    /// The workflow files, in which `all` stands for these rules.
    pub fn workflows(&self, goals: &[usize]) -> BTreeMap<&'static str, String> {
        let part = |is_in_module: bool| {
            let rules = || self.rules.iter().filter(move |rule| rule.is_in_module == is_in_module);
            let seer = Rule { is_in_module, ..self.rules[0].clone() };
            let lists = self.rules.iter().filter(|rule| rule.is_in_module || !is_in_module).flat_map(Rule::lists);
            let config = BTreeMap::from_iter(lists.map(|list| {
                let after = list.after.map(|rule| format!(", after = {:?}", seer.name_of(&self.rules[rule])));
                let glob = seer.spell(&list.pattern());
                (&list.name, format!("config.{} = {{ glob = {glob:?}{} }}\n", list.name, after.unwrap_or_default()))
            }));
            String::from_iter(config.into_values().chain(rules().map(|rule| rule.toml(&self.rules))))
        };
        let (tasks, others): (Vec<_>, Vec<_>) =
            goals.iter().map(|&rule| &self.rules[rule]).partition(|it| it.is_task());
        let inputs = Vec::from_iter(others.into_iter().flat_map(Rule::outputs));
        let needs = Vec::from_iter(tasks.into_iter().map(Rule::id));
        let root = format!("{}\n[rule.all]\ninput = {inputs:?}\nneeds = {needs:?}\n", part(false));
        match self.rules[0].is_in_module {
            true => [("Oxymakefile.toml", root + "\n[module.m]\n"), ("m/Oxymakefile.toml", part(true))].into(),
            false => [("Oxymakefile.toml", root)].into(),
        }
    }
}
