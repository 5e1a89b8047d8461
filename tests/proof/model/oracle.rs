//! A build from nothing, in memory. It shares no code with `ox`, and does what job.sh does.

use super::files::{Files, Node, file, is_within};
use super::project::{ALIAS, LIBRARY, LINK, Project};
use super::rules::{Input, List, Rule, Shape};
use std::collections::BTreeSet;

/// By their places in `Build::jobs`.
pub type Jobs = BTreeSet<usize>;

#[derive(Default)]
pub struct Job {
    pub id: String,
    pub rule: usize,
    /// With its placeholders filled in.
    pub command: String,
    /// Its depfile is the last.
    pub outputs: Vec<String>,
    /// What it logs: all that it reads, and its settings.
    pub seen: String,
    /// The paths that it reads, with links resolved.
    pub opened: BTreeSet<String>,
    /// The same if and only if an earlier result will do.
    pub signature: String,
    /// The jobs that its declarations call for.
    pub declared: Jobs,
    /// The jobs whose outputs it takes from a glob or a folder, which call for no job.
    pub met: Jobs,
    /// The jobs whose outputs it reads undeclared.
    pub peeked: Jobs,
    /// Those too that it may have peeked at earlier in the history.
    pub ever_peeked: Jobs,
    /// The jobs whose outputs it reaches by another name than theirs. `ox` may then keep those in the workspace.
    pub pinned: Jobs,
}

impl Job {
    pub fn before(&self) -> impl Iterator<Item = usize> {
        self.declared.iter().chain(&self.met).chain(&self.ever_peeked).copied()
    }
}

pub struct Build {
    /// Each comes after those that it reads from.
    pub jobs: Vec<Job>,
    pub files: Files,
}

fn digest(seen: &str) -> u64 {
    let text = Vec::from_iter(seen.bytes().filter(u8::is_ascii_alphanumeric));
    let number = |chunk| u64::from_str_radix(str::from_utf8(chunk).unwrap(), 36).unwrap();
    text.chunks(8).fold(0, |value, chunk| (value * 131 + number(chunk)) % 899981)
}

impl Build {
    pub fn new(project: &Project) -> Self {
        let mut build = Self { jobs: Vec::new(), files: project.sources.clone() };
        for (index, rule) in project.rules.iter().enumerate() {
            match &rule.over {
                Some(list) => {
                    build.values(list).iter().for_each(|value| build.add(project, index, Some((list, value))))
                }
                None => build.add(project, index, None),
            }
        }
        build
    }

    fn values(&self, list: &List) -> Vec<String> {
        self.files.members(&list.folder).filter_map(|name| name.strip_suffix(list.suffix)).map(Into::into).collect()
    }

    pub fn of_rule(&self, rule: usize) -> impl Iterator<Item = usize> {
        (0..self.jobs.len()).filter(move |&job| self.jobs[job].rule == rule)
    }

    /// The job that writes a path, or the folder that it is in.
    pub fn maker(&self, path: &str) -> Option<usize> {
        self.jobs.iter().position(|job| job.outputs.iter().any(|output| is_within(output, path)))
    }

    /// Reads `path`, which the job calls `name`.
    fn take(&self, job: &mut Job, name: &str, path: &str) {
        job.seen += &format!(" {name}");
        if let (ALIAS, Some(Node::Link(text))) = (path, self.files.nodes.get(path)) {
            job.seen += &format!("@{text}");
        }
        let path = self.files.follow(path);
        match self.files.nodes.get(&path) {
            Some(Node::File(line, is_executable)) => {
                job.seen += &format!("={line}{}", if *is_executable { "+x" } else { "" })
            }
            Some(_) => self
                .files
                .members(&path)
                .for_each(|it| self.take(job, &format!("{name}/{it}"), &format!("{path}/{it}"))),
            None => {}
        }
        job.opened.insert(path);
    }

    /// The makers of a path and of what it leads to.
    fn reach(&self, job: &mut Job, path: &str) -> Jobs {
        let makers = Jobs::from_iter([path, &self.files.follow(path)].into_iter().filter_map(|path| self.maker(path)));
        job.pinned
            .extend(makers.iter().filter(|&&maker| !self.jobs[maker].outputs.iter().any(|output| output == path)));
        makers
    }

    /// The paths that an input stands for.
    fn expand(&self, job: &mut Job, input: &Input, own: Option<(&List, &String)>) -> Vec<String> {
        let inside = |folder: &str| {
            let has_output =
                |job: &usize| self.jobs[*job].outputs.iter().any(|it| it != folder && is_within(folder, it));
            Jobs::from_iter((0..self.jobs.len()).filter(has_output))
        };
        let paths = match input {
            Input::Path(path) => {
                job.met.extend(inside(path));
                job.pinned.extend(inside(path));
                vec![path.clone()]
            }
            Input::Each(pattern, list) => {
                let values =
                    own.filter(|(over, _)| *over == list).map_or(self.values(list), |(_, it)| vec![it.clone()]);
                values.iter().map(|value| pattern.replace(&format!("{{{}}}", list.name), value)).collect()
            }
            Input::Glob { folder, is_deep, suffix } => {
                job.met.extend(inside(folder));
                job.pinned.extend(inside(folder).into_iter().filter(|_| *is_deep).chain(self.maker(folder)));
                job.declared.extend(self.maker(folder));
                let is_match =
                    |path: &&String| path.ends_with(suffix) && (*is_deep || !path[folder.len() + 1..].contains('/'));
                let mut paths = Vec::from_iter(self.files.at(folder).into_iter().map(|(path, _)| path.clone()));
                if let Some(behind) = is_within(folder, ALIAS).then(|| self.files.follow(ALIAS)) {
                    paths.extend(self.files.at(&behind).iter().map(|(path, _)| path.replacen(&behind, ALIAS, 1)));
                }
                paths.sort();
                paths.dedup();
                return paths.iter().filter(is_match).cloned().collect();
            }
        };
        for path in &paths {
            let makers = self.reach(job, path);
            job.declared.extend(makers);
        }
        paths
    }

    fn add(&mut self, project: &Project, index: usize, own: Option<(&List, &String)>) {
        let rule = &project.rules[index];
        let fill =
            |text: &str| own.map_or(text.into(), |(list, value)| text.replace(&format!("{{{}}}", list.name), value));
        let id = own.map_or(rule.id(), |(_, value)| format!("{}-{value}", rule.id()));
        let outputs = rule.outputs().into_iter().chain(rule.depfile()).map(|path| fill(&path)).collect();
        let mut job = Job { id, rule: index, outputs, ..Job::default() };

        let inputs = Vec::from_iter(rule.inputs.iter().flat_map(|input| self.expand(&mut job, input, own)));
        job.declared.extend(rule.needs.iter().flat_map(|(needed, _)| self.of_rule(*needed)));
        for path in inputs.iter().chain(rule.needs.iter().flat_map(|(_, path)| path)) {
            self.take(&mut job, &rule.spell(path), path);
        }
        let mut peeked = Vec::new();
        for (place, path) in rule.peeks.iter().flat_map(|(_, paths)| paths).enumerate() {
            let makers = self.reach(&mut job, path);
            if place == 0 || digest(&job.seen) % 2 == 1 {
                self.take(&mut job, &rule.spell(path), path);
                peeked.push(rule.spell(path));
                job.peeked.extend(&makers);
            }
            job.ever_peeked.extend(makers.into_iter().chain(self.of_rule(0).filter(|_| path == LINK)));
        }
        job.seen +=
            &format!(" e{}p{}{}", rule.edition, rule.param, if rule.reads_variable { project.variable } else { "" });

        let spell = |paths: &[String]| Vec::from_iter(paths.iter().map(|path| rule.spell(path))).join(" ");
        job.command = fill(&rule.command())
            .replace("{input}", &spell(&inputs))
            .replace("{output}", &spell(&job.outputs[..rule.outputs().len()]))
            .replace("{params.p}", &rule.param.to_string());
        job.signature = self.signature(project, &job);
        self.write(rule, &job, &peeked.join(" "));
        self.jobs.push(job);
    }

    /// Beyond what the job sees, a key has its rule, all results that it needs, and for a trace the text of a link.
    fn signature(&self, project: &Project, job: &Job) -> String {
        let rule = &project.rules[job.rule];
        let needed = rule.needs.iter().flat_map(|(needed, _)| self.of_rule(*needed)).map(|job| &self.jobs[job]);
        let results = String::from_iter(needed.map(|needed| match project.rules[needed.rule].is_task() {
            true => needed.signature.clone(),
            false => String::from_iter(needed.outputs.iter().map(|output| format!("{:?}", self.files.at(output)))),
        }));
        let links = [LINK, LIBRARY]
            .map(|link| (rule.peeks.is_some() && job.seen.contains(link)).then(|| self.files.follow(link)));
        format!("{}{}{results}{links:?}{}", job.id, job.seen, rule.definition(&project.rules))
    }

    fn write(&mut self, rule: &Rule, job: &Job, peeked: &str) {
        let value = 100_000 + digest(&job.seen) % rule.range;
        let mut put =
            |output: usize, member: &str, node| self.files.nodes.insert(job.outputs[output].clone() + member, node);
        if rule.is_tree() {
            put(0, "", Node::Folder);
            put(0, "/void", Node::Folder);
            put(0, "/one.p", file(value));
            put(0, &format!("/n{}.p", value % 3), file("same"));
        } else if rule.shape != Shape::Check {
            put(0, "", Node::File(value.to_string(), rule.shape == Shape::Program && value % 2 == 1));
        }
        match rule.shape {
            Shape::Pair => put(1, "", file(value % 2)),
            Shape::Link => put(1, "", Node::Link(job.outputs[0].rsplit_once('/').unwrap().1.into())),
            Shape::LinkedTree => put(0, "/link", Node::Link("one.p".into())),
            _ => None,
        };
        if rule.depfile().is_some() {
            put(job.outputs.len() - 1, "", file(format!("x: {peeked}")));
        }
    }

    /// These jobs, and all that `edges` leads to from them.
    pub fn closure(&self, jobs: &Jobs, edges: impl Fn(&Job) -> Jobs) -> Jobs {
        let mut all = jobs.clone();
        for (index, job) in self.jobs.iter().enumerate().rev() {
            if all.contains(&index) {
                all.extend(edges(job));
            }
        }
        all
    }

    /// These jobs, and all that may come after them.
    pub fn downstream(&self, mut jobs: Jobs) -> Jobs {
        for (index, job) in self.jobs.iter().enumerate() {
            if job.before().any(|before| jobs.contains(&before)) {
                jobs.insert(index);
            }
        }
        jobs
    }

    /// Adds the targets that globs need: from nothing, a glob finds only the outputs that something else calls for.
    pub fn complete(&self, mut targets: Jobs) -> Jobs {
        loop {
            let called = self.closure(&targets, |job| job.declared.clone());
            let reached = self.closure(&targets, |job| job.before().collect());
            match reached.iter().flat_map(|&job| &self.jobs[job].met).filter(|job| !called.contains(job)).max() {
                Some(&job) => targets.insert(job),
                None => return targets,
            };
        }
    }

    /// The rules that `all` must name, for every job to be called for.
    pub fn goals(&self) -> Vec<usize> {
        let read = Jobs::from_iter(self.jobs.iter().flat_map(|job| job.declared.clone()));
        let last = (0..self.jobs.len()).filter(|job| !read.contains(job));
        BTreeSet::from_iter(last.map(|job| self.jobs[job].rule)).into_iter().collect()
    }
}
