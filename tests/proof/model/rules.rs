//! The rules of a generated workflow, and how they are spelled in TOML. All paths here start at the workspace.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    File,
    /// A file that is executable for some inputs.
    Program,
    /// Two files, of which the second seldom changes.
    Pair,
    /// A file, and a link to it.
    Link,
    /// A folder, in which one name depends on the inputs.
    Tree,
    LinkedTree,
    /// It declares no file, and writes one.
    TracedTask,
    /// It declares its inputs, and writes nothing.
    Check,
}

/// The values of a wildcard.
#[derive(Clone, PartialEq)]
pub struct List {
    pub name: String,
    pub folder: String,
    pub suffix: &'static str,
    /// The rule that makes the folder.
    pub after: Option<usize>,
}

impl List {
    pub fn pattern(&self) -> String {
        format!("{}/{{{}}}{}", self.folder, self.name, self.suffix)
    }
}

#[derive(Clone)]
pub enum Input {
    Path(String),
    /// A path with the list's wildcard: all of them, or the job's own if its rule ranges over that list.
    Each(String, List),
    Glob {
        folder: String,
        is_deep: bool,
        suffix: &'static str,
    },
}

/// How `ox` learns of the files that a job reads without declaring them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sight {
    Depfile,
    Trace,
}

#[derive(Clone)]
pub struct Rule {
    pub name: String,
    pub is_in_module: bool,
    pub shape: Shape,
    pub over: Option<List>,
    pub inputs: Vec<Input>,
    /// It always reads the first, and the second for some inputs.
    pub peeks: Option<(Sight, [String; 2])>,
    /// The rule, and the file of that rule's which the job reads, if it has one.
    pub needs: Option<(usize, Option<String>)>,
    /// Whether a source lies beside its outputs, which makes their folder fit to be an input.
    pub shares_folder: bool,
    pub param: usize,
    /// A word in its command.
    pub edition: usize,
    pub reads_variable: bool,
    /// How many different values it can write.
    pub range: u64,
    /// As in TOML.
    pub cache: &'static str,
    /// Of its first output, and so of its depfile.
    pub policy: &'static str,
}

impl Rule {
    pub fn id(&self) -> String {
        format!("{}{}", if self.is_in_module { "m:" } else { "" }, self.name)
    }

    pub fn home(&self) -> &'static str {
        if self.is_in_module { "m/" } else { "" }
    }

    pub fn folder(&self) -> String {
        format!("{}out/{}", self.home(), self.name)
    }

    pub fn is_task(&self) -> bool {
        matches!(self.shape, Shape::TracedTask | Shape::Check)
    }

    pub fn is_traced(&self) -> bool {
        matches!(self.peeks, Some((Sight::Trace, _)))
    }

    /// A job with its cache off is not traced, so `ox` could not know that another must come first.
    pub fn set_cache(&mut self, cache: &'static str) {
        let is_source = |path: &String| path.starts_with("src") && path != super::project::LINK;
        if cache != "false" || !self.is_traced() || self.peeks.iter().all(|(_, paths)| paths.iter().all(is_source)) {
            self.cache = cache;
        }
    }

    pub fn is_tree(&self) -> bool {
        matches!(self.shape, Shape::Tree | Shape::LinkedTree)
    }

    fn stem(&self) -> String {
        format!("{}/{}", self.folder(), self.over.as_ref().map_or("x".into(), |list| format!("{{{}}}", list.name)))
    }

    /// All that it writes but for its depfile.
    pub fn outputs(&self) -> Vec<String> {
        let suffixes: &[_] = match self.shape {
            Shape::File | Shape::Program => &["o"],
            Shape::Pair => &["o", "q"],
            Shape::Link => &["o", "l"],
            Shape::Tree | Shape::LinkedTree => &["t"],
            Shape::TracedTask => return vec![format!("{}{}.note", self.home(), self.name)],
            Shape::Check => &[],
        };
        suffixes.iter().map(|suffix| format!("{}.{suffix}", self.stem())).collect()
    }

    pub fn depfile(&self) -> Option<String> {
        matches!(self.peeks, Some((Sight::Depfile, _))).then(|| format!("{}.d", self.stem()))
    }

    /// A path as seen from the rule's folder.
    pub fn spell(&self, path: &str) -> String {
        path.strip_prefix(self.home()).map_or_else(|| format!("../{path}"), str::to_owned)
    }

    pub fn command(&self) -> String {
        let mut steps = vec![". $JOB_STEPS".to_owned()];
        steps.extend((!self.inputs.is_empty()).then(|| "take {input}".into()));
        steps.extend(self.needs.iter().flat_map(|(_, path)| path).map(|path| format!("take {}", self.spell(path))));
        steps.extend(self.peeks.iter().map(|(_, [a, b])| format!("peek {} {}", self.spell(a), self.spell(b))));
        let outputs = Vec::from_iter(self.outputs().iter().map(|path| self.spell(path)));
        let (variable, first) = (if self.reads_variable { "$FLAVOR" } else { "" }, outputs.first().map_or("", |it| it));
        steps.push(format!("settle {} e{}p{{params.p}}{variable} {first}", self.range, self.edition));
        steps.push(match self.shape {
            Shape::File => "put {output}".into(),
            Shape::Program => "program {output}".into(),
            Shape::Pair => "pair {output}".into(),
            Shape::Link => "link {output}".into(),
            Shape::Tree => "tree {output}".into(),
            Shape::LinkedTree => "linked_tree {output}".into(),
            Shape::TracedTask => format!("put {first}"),
            Shape::Check => format!("echo {} passed", self.name),
        });
        steps.extend(self.depfile().map(|path| format!("depfile {}", self.spell(&path))));
        steps.join("; ")
    }

    /// The lines of its table that bear on its result.
    pub fn definition(&self, rules: &[Rule]) -> String {
        let input = |input: &Input| match input {
            Input::Path(path) | Input::Each(path, _) => format!("{:?}", self.spell(path)),
            Input::Glob { folder, is_deep, suffix } => {
                format!("{{ glob = \"{}/{}*{suffix}\" }}", self.spell(folder), if *is_deep { "**/" } else { "" })
            }
        };
        let mut lines = vec![format!("shell = '{}'", self.command()), format!("params.p = {}", self.param)];
        if !self.inputs.is_empty() {
            lines.push(format!("input = [{}]", Vec::from_iter(self.inputs.iter().map(input)).join(", ")));
        }
        lines.extend(self.depfile().map(|path| format!("depfile = {:?}", self.spell(&path))));
        lines.extend(self.needs.iter().map(|(rule, _)| format!("needs = [{:?}]", self.name_of(&rules[*rule]))));
        lines.extend(self.reads_variable.then(|| "envs = [\"FLAVOR\"]".into()));
        if self.is_traced() && self.shape != Shape::TracedTask {
            lines.push("trace = true".into());
        }
        lines.join("\n")
    }

    pub fn name_of(&self, other: &Rule) -> String {
        if self.is_in_module { other.name.clone() } else { other.id() }
    }

    pub fn toml(&self, rules: &[Rule]) -> String {
        let mut text = format!("\n[rule.{}]\n{}\n", self.name, self.definition(rules));
        if !self.is_task() {
            let mut outputs = Vec::from_iter(self.outputs().iter().map(|path| format!("{:?}", self.spell(path))));
            if self.policy != "always" {
                outputs[0] = format!("{{ path = {}, materialize = {:?} }}", outputs[0], self.policy);
            }
            text += &format!("output = [{}]\n", outputs.join(", "));
        }
        if self.cache != "true" {
            text += &format!("cache = {}\n", self.cache);
        }
        text
    }

    pub fn lists(&self) -> impl Iterator<Item = &List> {
        self.inputs.iter().filter_map(|input| if let Input::Each(_, list) = input { Some(list) } else { None })
    }
}
