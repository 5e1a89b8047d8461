//! Loading a workflow: its includes, its modules, and then all their rules.

use super::config::Written;
use super::document::{self, Fields, Item, Problems, Table, Toml};
use super::lookup::Sources;
use super::overrides::Override;
use super::pattern::Site;
use super::rule_context::RuleContext;
use super::rule_tables::{self, File, RuleTable, size_of_defaults};
use super::scripts::Scripts;
use super::settings::read_plugin;
use super::template::Names;
use super::{
    CacheSettings, Config, ConfigTree, DEFAULT_FILE, DataTable, Module, Profile, Setting, Workflow, foreign, idle,
    needs, steps, units,
};
use crate::error::{Error, ErrorKind, Result, Source, Span};
use crate::invocation::Invocation;
use crate::key::{Frame, Purpose};
use crate::limits;
use crate::plugin::Spec;
use crate::workspace::{Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::sync::Arc;

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    pub profile: Option<&'a str>,
    pub set: &'a [(String, String)],
    /// These three are for every module.
    pub remote: Option<&'a str>,
    pub remote_mode: Option<&'a str>,
    pub trust_scope: Option<&'a str>,
    /// A main file that does not exist counts as empty.
    pub may_be_absent: bool,
}

/// What a parent's `[module.NAME]` says.
#[derive(Default)]
struct Declaration<'a> {
    prefix: String,
    config: Option<&'a Item>,
    cache: Option<&'a Item>,
    tasks_from: Option<&'a Item>,
    parent: Option<usize>,
}

struct Loader<'a> {
    invocation: &'a Invocation,
    problems: &'a Problems,
    options: Options<'a>,
    workflow: Workflow,
    /// The files that are being read, outermost first.
    chain: Vec<(BString, BString)>,
    file_count: usize,
    /// Of all files, and of all copies of defaults.
    size: usize,
    /// For each module: the tables of its rules, and the scripts that some of them came from.
    tables: Vec<(Vec<RuleTable>, Option<Scripts>)>,
    module_needs: Vec<needs::Written>,
    unused_defaults: idle::UnusedDefaults,
    scheduler_tables: Vec<idle::SchedulerTable>,
    /// Where the values of the top workflow's `[cache]` and `[data]` are.
    settings: Vec<Span>,
}

impl Workflow {
    /// `file` is from the workspace's root.
    pub fn load(invocation: &Invocation, file: &[u8], options: Options) -> Result<Self> {
        crate::activity::while_doing(format!("loading `{}`", file.as_bstr()), || {
            Self::load_all(invocation, file, options)
        })
        .map_err(|error| error.or_kind(ErrorKind::Invalid))
    }

    fn load_all(invocation: &Invocation, file: &[u8], options: Options) -> Result<Self> {
        let problems = Problems::default();
        let mut loader = Loader::new(invocation, &problems, options);
        loader.module(file, b".", Declaration::default())?;
        if loader.is_past_limit() {
            // What was left unread would only give further errors.
            return problems.finish().and(Err(limits::WORKFLOW.error()));
        }
        let rule_needs = loader.read_rules();
        let (set, mut workflow) = (loader.overrides(), loader.workflow);
        needs::link(&mut workflow, loader.module_needs, rule_needs, &problems);
        workflow.check_outputs(&problems);
        idle::check_overrides(&workflow, &invocation.workspace, &set, &problems);
        idle::check_made_files(&workflow, &problems);
        // The root file's own rules come first, in the order of their names.
        let first = workflow.rules.iter().take(1).position(|rule| rule.span.source.name == file.to_str_lossy());
        workflow.default_rule = workflow.by_name.get("all").copied().or(first);
        Ok(Self { warnings: problems.finish()?, ..workflow })
    }

    /// The workflow's settings, without its rules. It fails only for faults in `[cache]` or `[data]`, or if the main file
    /// cannot be parsed.
    pub fn outline(invocation: &Invocation, file: &[u8], options: Options) -> Result<Self> {
        let problems = Problems::default();
        let mut loader = Loader::new(invocation, &problems, options);
        loader.module(file, b".", Declaration::default())?;
        let Loader { workflow, settings, .. } = loader;
        let is_in_settings =
            |span: &Span| settings.iter().any(|it| Arc::ptr_eq(&it.source, &span.source) && it.range == span.range);
        let faults = problems.finish().err().into_iter().flat_map(Error::apart);
        Error::all(faults.filter(|fault| !fault.is_warning && fault.spans.iter().any(is_in_settings)).collect())
            .map(|()| workflow)
    }

    /// Whether the workflow at the workspace's root has a module in `folder`. Its faults do not matter.
    pub fn has_module_in(invocation: &Invocation, folder: &[u8]) -> bool {
        let problems = Problems::default();
        let mut loader = Loader::new(invocation, &problems, Options::default());
        let _ = loader.module(DEFAULT_FILE.as_bytes(), b".", Declaration::default());
        loader.workflow.modules.iter().any(|module| module.base == folder)
    }

    fn check_outputs(&self, problems: &Problems) {
        let mut producers = foldhash::HashMap::default();
        for (rule, output) in self.rules.iter().flat_map(|rule| rule.outputs.iter().map(move |output| (rule, output))) {
            let pattern = output.pattern().to_string();
            // Guards may tell two such rules apart.
            let clashes = |(other, _): &(&super::Rule, _)| {
                other.name != rule.name && other.guard.is_none() && rule.guard.is_none()
            };
            if let Some((other, span)) = producers.insert(pattern.clone(), (rule, &output.span)).filter(clashes) {
                let error = Error::new(format!("rules `{}` and `{}` both make `{pattern}`", other.name, rule.name));
                let error = error.hint("give each rule its own output, or tell them apart with `when`");
                problems.error(error.at(&output.span).at(span));
            }
        }
    }
}

impl<'a> Loader<'a> {
    fn new(invocation: &'a Invocation, problems: &'a Problems, options: Options<'a>) -> Self {
        let (workflow, chain, file_count, size, tables, module_needs, unused_defaults, scheduler_tables) =
            Default::default();
        Self {
            invocation,
            problems,
            options,
            workflow,
            chain,
            file_count,
            size,
            tables,
            module_needs,
            unused_defaults,
            scheduler_tables,
            settings: Vec::new(),
        }
    }

    fn is_past_limit(&self) -> bool {
        self.size > limits::WORKFLOW.most || self.file_count > limits::FILES.most
    }

    fn grow(&mut self, size: usize) -> Result<()> {
        self.size = self.size.saturating_add(size);
        limits::WORKFLOW.check(self.size)
    }

    /// Parses `file` and puts it on the chain, unless that closes a loop. None if it was `seen` before.
    fn enter(&mut self, file: &[u8], seen: &mut HashSet<BString>) -> Result<Option<Item>> {
        let real = real_path(&self.invocation.workspace, file);
        if let Some(start) = self.chain.iter().position(|(known, _)| *known == real) {
            let names: Vec<_> = self.chain[start..].iter().map(|(_, name)| name.to_string()).collect();
            let error =
                Error::new(format!("includes or modules form a loop: {} → {}", names.join(" → "), file.as_bstr()));
            return Err(error.hint("remove one of these links"));
        }
        if !seen.insert(real.clone()) {
            return Ok(None);
        }
        limits::FILE_NESTING.check(self.chain.len())?;
        self.file_count += usize::from(!self.chain.is_empty());
        limits::FILES.check(self.file_count)?;
        let source = document::read(&self.invocation.workspace, file)?;
        self.grow(source.text.len())?;
        let item = document::parse(source)
            .map_err(|error| error.spans.first().and_then(|span| foreign::recognize(&span.source)).unwrap_or(error))?;
        self.chain.push((real, file.into()));
        Ok(Some(item))
    }

    /// Adds `file`, then what it includes.
    fn include(
        &mut self,
        file: &[u8],
        above: &Table,
        files: &mut Vec<File>,
        seen: &mut HashSet<BString>,
    ) -> Result<()> {
        let Some(item) = self.enter(file, seen)? else { return Ok(()) };
        let table = item.table()?;
        self.unused_defaults.add(&item);
        let own = table.get("defaults").and_then(|(_, item)| self.problems.keep(item.table()));
        let mut defaults = above.clone();
        defaults.extend(own.cloned().unwrap_or_default());
        let includes = table.get("include").map(|(_, item)| item.items().to_vec()).unwrap_or_default();
        let folder = BString::from(path::split(file).0);
        let copies = self.grow(size_of_defaults(above));
        self.problems.keep(copies.map_err(|error| error.within(format!("`{}`", file.as_bstr()))));
        files.push(File { item, folder: folder.clone(), defaults: defaults.clone() });
        for include in includes {
            if self.is_past_limit() {
                break;
            }
            let file = include.str().map(|file| {
                self.invocation.workspace.join(&folder, self.invocation.variables.expand_home(file).as_bytes())
            });
            let read = file.and_then(|file| self.include(&file, &defaults, files, seen));
            self.problems.keep(read.map_err(|error| error.or_at(&include.span)));
        }
        self.chain.pop();
        Ok(())
    }

    fn module(&mut self, file: &[u8], base: &[u8], declared: Declaration) -> Result<()> {
        let (problems, mut files) = (self.problems, Vec::new());
        // A package needs no workflow of its own.
        let is_optional = declared.tasks_from.is_some() || (declared.parent.is_none() && self.options.may_be_absent);
        if is_optional && !self.invocation.workspace.stat(file)?.is_there() {
            let nowhere = || Span { source: Source::new(file.to_str_lossy(), "").into(), range: 0..0 };
            let span = declared.tasks_from.map_or_else(nowhere, |item| item.span.clone());
            let item = Item { span, toml: Toml::Table(Table::new()) };
            files.push(File { item, folder: base.into(), defaults: Table::new() });
        } else {
            self.include(file, &Table::new(), &mut files, &mut HashSet::default())?;
        }
        let all = files.iter().map(|file| Ok((file, Fields::of(&file.item, problems)?))).collect::<Result<Vec<_>>>()?;
        for (index, (_, fields)) in all.iter().enumerate() {
            self.read_top_level(fields, index == 0, declared.parent.is_none());
        }

        let given = declared.config.and_then(|item| problems.keep(item.table())).into_iter().flatten();
        let parent_base = declared.parent.map_or(base.into(), |parent| self.workflow.modules[parent].base.clone());
        let entries = given.map(|(name, (_, item))| (&**name, item, &parent_base[..])).collect();
        let mut written = Written { entries, ..Written::default() };
        for (File { folder, .. }, fields) in &all {
            written.entries.extend(fields.entries("config").map(|(name, _, item)| (name, item, &folder[..])));
            written.config_from.extend(fields.item("config_from").map(|item| (item, &folder[..])));
            written.tables.extend(fields.entries("table").map(|table| (table, &folder[..])));
        }
        let config = Config::read(&written, &self.overrides(), (self.invocation, base), problems);

        let site = Site::new(self.invocation, base, &config.values);
        let mut cache =
            declared.parent.map_or_else(CacheSettings::default, |parent| self.workflow.modules[parent].cache.clone());
        let was_off = cache.is_off;
        for own in all.iter().rev().filter_map(|(_, fields)| fields.item("cache")) {
            problems.keep(cache.apply(own, site, problems));
        }
        // A module's own table may be there for when it stands alone. It does not undo a `false` from above.
        cache.is_off |= was_off;
        if let (Some(item), Some(parent)) = (declared.cache, declared.parent) {
            let site = Site::new(self.invocation, &parent_base, &self.workflow.modules[parent].config.values);
            problems.keep(cache.apply(item, site, problems));
        }
        for (index, (_, fields)) in all.iter().enumerate() {
            self.read_workspace_tables(fields, site, index == 0 && declared.parent.is_none());
        }
        for (name, span, item) in all.iter().flat_map(|(_, fields)| fields.entries("plugin")) {
            let added = read_plugin(name, span, item, site, problems).and_then(|spec| self.add_plugin(spec));
            problems.keep(added.map_err(|error| error.or_at(span)));
        }

        let index = self.workflow.modules.len();
        // Every file is asked, so that none takes the key for an unknown one.
        let own: Vec<_> = all.iter().filter_map(|(_, fields)| fields.item("tasks_from")).collect();
        let scripts = declared
            .tasks_from
            .or(own.first().copied())
            .and_then(|item| problems.keep(Scripts::read(item, site).map_err(|error| error.or_at(&item.span))));
        let grown = self.grow(rule_tables::size(&all, scripts.as_ref()));
        let grown = problems.keep(grown.map_err(|error| error.within(format!("`{}`", file.as_bstr()))));
        let tables = grown.map(|()| rule_tables::read(&all, scripts.as_ref(), base)).unwrap_or_default();
        self.tables.push((tables, scripts));
        let module = Module { prefix: declared.prefix, base: base.into(), config, cache, needs: Vec::new() };
        self.workflow.modules.push(module);
        self.chain.push((real_path(&self.invocation.workspace, file), file.into()));
        for (name, span, item) in all.iter().flat_map(|(_, fields)| fields.entries("module")) {
            if self.is_past_limit() || problems.is_full() {
                break;
            }
            let loaded = self.child(index, name, item);
            problems.keep(loaded.map_err(|error| error.or_at(span)));
        }
        self.chain.pop();
        Ok(())
    }

    /// The tables that are about the whole workspace.
    fn read_workspace_tables(&mut self, fields: &Fields, site: Site, is_top: bool) {
        let problems = self.problems;
        let data = fields.get("data", |item| DataTable::read(item, site, problems));
        let updates_lock = fields.get("lock", |item| Ok(Fields::of(item, problems)?.get("update", Item::boolean)));
        if is_top {
            let tables = ["cache", "data"].into_iter().filter_map(|key| fields.item(key));
            self.settings.extend(tables.flat_map(Item::members).map(|item| item.span.clone()));
            (self.workflow.data, self.workflow.updates_lock) =
                (data.unwrap_or_default(), updates_lock.flatten() == Some(true));
        }
        for (key, span) in
            ["data", "lock"].into_iter().filter_map(|key| Some((key, fields.place(key).filter(|_| !is_top)?)))
        {
            let warning = Error::new(format!("`[{key}]` counts only in the main file of the top workflow")).at(span);
            problems.warn(warning.hint("move it there"));
        }
    }

    fn child(&mut self, parent: usize, name: &str, item: &Item) -> Result<()> {
        let (fields, above) = (Fields::of(item, self.problems)?, &self.workflow.modules[parent]);
        let site = Site::new(self.invocation, &above.base, &above.config.values);
        let [config, cache, tasks_from] = ["config", "cache", "tasks_from"].map(|key| fields.item(key));
        let needs = fields.get("needs", |item| item.each(Item::name)).unwrap_or_default();
        let place = fields
            .get("path", |item| site.literal(item.str()?))
            .unwrap_or_else(|| path::join(site.base, name.as_bytes()));
        let file = if self.invocation.workspace.os_path(&place).metadata().is_ok_and(|found| !found.is_dir()) {
            place
        } else {
            path::join(&place, DEFAULT_FILE.as_bytes())
        };
        let (prefix, index) = (format!("{}{name}:", above.prefix), self.workflow.modules.len());
        let declared = Declaration { prefix, config, cache, tasks_from, parent: Some(parent) };
        self.module(&file, path::split(&file).0, declared)?;
        self.module_needs.push((index, needs));
        Ok(())
    }

    /// The keys that do not depend on the config.
    fn read_top_level(&mut self, fields: &Fields, is_main: bool, is_root: bool) {
        let problems = self.problems;
        for key in ["include", "defaults", "environment", "$schema"] {
            fields.item(key);
        }
        for key in ["ox_version", "format_version"] {
            fields.get(key, Item::scalar);
        }
        for (name, span, _) in fields.entries("gate") {
            let warning = Error::new(format!("gate `{name}` is not enforced")).at(span);
            problems.warn(warning.hint("to pause there, use `ox run --until`"));
        }
        for key in ["profile", "executor"].into_iter().filter(|_| !is_main) {
            fields.get(key, |item| {
                Err::<(), _>(item.error("an included file cannot have this").hint("move it to the main file"))
            });
        }
        let profiles: Vec<_> = fields
            .entries("profile")
            .map(|(name, _, item)| (name, problems.keep(Profile::read(item, problems))))
            .collect();
        let schedulers = fields.item("executor").filter(|_| is_main);
        for (name, (span, item)) in schedulers.and_then(|item| problems.keep(item.table())).into_iter().flatten() {
            self.scheduler_tables.push(idle::SchedulerTable {
                name: name.clone(),
                span: span.clone(),
                is_at_top: is_root,
            });
            if !is_root {
                continue;
            }
            let settings = problems.keep(item.table());
            // Other schedulers have their own keys.
            if let Some(Ok(fields)) = (name == "slurm").then(|| Fields::of(item, problems)) {
                idle::check_slurm(&fields);
            }
            if let Some(pause) = item.member("poll_interval") {
                let read = pause.scalar().and_then(|text| units::duration(&text, "s"));
                let read = problems.keep(read.map_err(|error| error.or_at(&pause.span)));
                self.workflow.poll_intervals.extend(read.map(|pause| (name.clone(), pause)));
            }
            let config = ConfigTree::default();
            let names = Names { sources: Sources::of(&config), rule: None };
            let settings = settings
                .into_iter()
                .flatten()
                .filter_map(|(key, (_, item))| problems.keep(Setting::read(key, item, names, false, false)));
            self.workflow.scheduler_settings.push((name.clone(), settings.collect()));
        }
        let namesake = fields.entries("profile").find(|(name, ..)| Some(*name) == self.options.profile);
        if let Some((name, span, _)) = namesake.filter(|_| is_main && !is_root) {
            let warning = Error::new(format!("a module's profile `{name}` counts only when it stands alone")).at(span);
            problems.warn(warning.hint("put what it says in the top workflow's profile"));
        }
        if let Some(wanted) = self.options.profile.filter(|_| is_main && is_root) {
            let unknown = Error::unknown("profile", wanted, profiles.iter().map(|(name, _)| name));
            let near = crate::error::closest(wanted, profiles.iter().map(|(name, _)| *name));
            let span = fields.entries("profile").find(|(name, ..)| Some(*name) == near).map(|(_, span, _)| span);
            match profiles.into_iter().find(|(name, _)| *name == wanted) {
                Some((_, profile)) => self.workflow.profile = profile.unwrap_or_default(),
                None => problems.error(unknown.at(span)),
            }
        }
    }

    fn add_plugin(&mut self, spec: Spec) -> Result<()> {
        let terms = |spec: &Spec| (spec.origin.clone(), spec.pin, spec.grants.clone(), spec.limits);
        match self.workflow.plugins.iter().find(|known| known.name == spec.name) {
            Some(known) if terms(known) != terms(&spec) => {
                let error = Error::new(format!("plugin `{}` is declared twice, in different ways", spec.name));
                return Err(error.at(&spec.span).at(&known.span).hint("give one of them another name"));
            }
            Some(_) => {}
            None => self.workflow.plugins.push(spec),
        }
        Ok(())
    }

    /// Those of the profile, and then those of the command line. Of two for one key, only the last counts.
    fn overrides(&self) -> Vec<Override> {
        let typed = self.options.set.iter().map(|(key, text)| Override::typed(key, text));
        let (all, mut seen) = (self.workflow.profile.set.iter().cloned().chain(typed), HashSet::default());
        let mut last: Vec<_> = all.rev().filter(|value| seen.insert(value.key.clone())).collect();
        last.reverse();
        last
    }

    fn read_rules(&mut self) -> Vec<needs::Written> {
        let plugins: Vec<_> = Spec::builtins().chain(self.workflow.plugins.iter().cloned()).collect();
        let (workflow, mut needs) = (&mut self.workflow, Vec::new());
        for (module_index, (module, (tables, scripts))) in workflow.modules.iter().zip(&self.tables).enumerate() {
            let mut frame = Frame::new(Purpose::Check);
            frame
                .field(env!("CARGO_PKG_VERSION"))
                .field(&self.invocation.workspace.root)
                .field(&module.base)
                .field(self.invocation.variables.expand_home("~"));
            frame.list(&module.cache.salt);
            module.config.shapes.iter().for_each(|table| _ = frame.field(&table.name).list(&table.key));
            let site = Site::new(self.invocation, &module.base, &module.config.values);
            let context = RuleContext {
                module,
                module_index,
                module_digest: frame.finish(),
                site: Site { sources: Sources { tables: &module.config.shapes, ..site.sources }, ..site },
                lists: &Vec::from_iter(module.config.lists.keys()),
                plugins: &plugins,
                scripts: scripts.as_ref(),
                problems: self.problems,
            };
            for RuleTable { name, span, item, own } in tables.iter().take_while(|_| !self.problems.is_full()) {
                let rules = self.problems.keep(steps::read(name, span, item, &context, workflow.rules.len()));
                let whole = rules.iter().flatten().next().map(|(rule, _)| rule);
                whole.inspect(|rule| idle::check_rule(rule, item, own, &plugins, self.problems));
                self.unused_defaults.strike(whole, item, &plugins);
                for (rule, written) in rules.into_iter().flatten() {
                    let id = workflow.rules.len();
                    if let Some(other) = workflow.by_name.insert(rule.name.clone(), id) {
                        let error = Error::new(format!("there are two rules named `{}`", rule.name))
                            .at(span)
                            .at(&workflow.rules[other].span);
                        self.problems.error(error.hint("rename one of them"));
                    }
                    needs.push((id, written));
                    workflow.rules.push(rule);
                }
            }
        }
        self.unused_defaults.report(self.problems);
        idle::check_schedulers(&self.scheduler_tables, &plugins, self.problems);
        needs
    }
}

fn real_path(workspace: &Workspace, file: &[u8]) -> BString {
    workspace.real_path(file).unwrap_or_else(|_| file.into())
}
