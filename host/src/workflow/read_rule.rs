//! Reading one `[rule.NAME]` table.

use super::document::{Fields, Item, Toml};
use super::guard::{Guard, Scope};
use super::lookup::Sources;
use super::pattern::Site;
use super::read_files::{files, materialize, param_file};
use super::read_values::{self, RuleValues};
use super::rule::{Code, FileSpec, Mode, Rule};
use super::rule_context::RuleContext;
use super::scripts::{ScriptRun, Scripts};
use super::template::{Names, RuleNames};
use super::{Pattern, Side, Template, read_environment, read_measures, regexes, slips, units};
use crate::action::{Backoff, Caching, OnError, Tracing};
use crate::error::{Error, Result, Span};
use crate::key::{Frame, Purpose};
use crate::plugin::{Kind, Origin, Spec, defaults};
use crate::workspace::{Glob, path};

/// A script's path is not looked for beyond so many spaces.
const MOST_SPACES: usize = 100;

/// A rule, and its `needs` as written, since they may name later rules.
pub type Unlinked = (Rule, Vec<(String, Span)>);

/// `item` has the defaults in it.
pub fn read(name: &str, span: &Span, item: &Item, context: &RuleContext) -> Result<Unlinked> {
    let (module, fields) = (context.module, Fields::of(item, context.problems)?);
    let (full_name, first_question) = (format!("{}{name}", module.prefix), module.config.values.questions());

    let mut outputs = fields.get("output", |item| files(item, Side::Output, context)).unwrap_or_default();
    let measures = read_measures::read(&fields, &mut outputs, context);
    let mut wildcards: Vec<_> = outputs.iter().flat_map(|output| output.pattern().wildcards()).cloned().collect();
    wildcards.sort();
    wildcards.dedup();
    let site = Site { sources: Sources { wildcards: &wildcards, ..context.site.sources }, ..context.site };
    let context = &RuleContext { site, ..*context };
    let hidden = |item: &Item| Ok(FileSpec::hidden(context.pattern(item)?, &item.span));
    let mut inputs = fields.get("input", |item| files(item, Side::Input, context)).unwrap_or_default();
    let bound = |pattern: &Pattern| has_one_path(pattern, &wildcards);
    let own_path = |item: &Item| context.pattern(item).and_then(|pattern| bound(&pattern).map(|()| pattern));
    if let Some(policy) = fields.get("materialize", materialize) {
        outputs.iter_mut().for_each(|output| _ = output.materialize.get_or_insert(policy));
    }
    inputs.extend(fields.get("param_files", |item| item.each(|item| param_file(item, context))).into_iter().flatten());
    let depfile = fields.get("depfile", |item| own_path(item).and_then(|_| hidden(item))).map(|depfile| {
        let known = outputs.iter().position(|output| output.pattern().to_string() == depfile.pattern().to_string());
        known.unwrap_or_else(|| {
            let materialize = outputs.first().and_then(|output| output.materialize);
            outputs.push(FileSpec { materialize, ..depfile });
            outputs.len() - 1
        })
    });
    let logs = fields.get("log", |item| match item.toml {
        Toml::String(_) => Ok([Some(own_path(item)?), None]),
        _ => Fields::of(item, context.problems).map(|log| ["stdout", "stderr"].map(|key| log.get(key, own_path))),
    });
    let logs = logs.unwrap_or_default();

    let RuleValues { params, resources, threads } = read_values::read(&fields, site.sources);
    let in_inputs = inputs.iter().flat_map(|input| input.pattern().wildcards());
    let rule_names = RuleNames {
        name: &full_name,
        files: [&inputs, &outputs].map(|specs| specs.iter().filter_map(|spec| spec.name.as_deref()).collect()),
        gathered: in_inputs.filter(|wildcard| !wildcards.contains(wildcard)).map(String::as_str).collect(),
        params: params.iter().map(|param| &*param.name).zip(0..).collect(),
        resources: resources.iter().zip(0..).map(|(it, index)| (&*it.name, (index, it.constant()))).collect(),
        has_logs: logs.each_ref().map(Option::is_some),
        has_threads: threads.is_some(),
    };
    let names = Names { sources: site.sources, rule: Some(&rule_names) };
    let settings = read_values::settings(&fields, "with", names, false);

    let lang = fields.get("lang", Item::string);
    let mut written =
        Mode::ALL.into_iter().filter_map(|mode| Some((mode, fields.get(mode.key(), |item| Ok((item, item.str()?)))?)));
    let (first, others) = (written.next(), written.collect::<Vec<_>>());
    if let (Some((mode, _)), Some((other, (item, _)))) = (first, others.first()) {
        let error = item.error(format!("rule `{full_name}` has both `{}` and `{}`", mode.key(), other.key()));
        context.problems.error(error.hint("a rule has at most one of `shell`, `run`, `script` and `call`"));
    }
    let package = context.scripts.filter(|scripts| first.is_some_and(|(_, (item, _))| scripts.gave(&item.span)));
    let (mut code, mut script) = (None, None);
    if let Some((mode, (item, mut text))) = first {
        if mode == Mode::Script {
            let (file, arguments) = split_script(text, &fields, site);
            let pattern = Pattern::parse(&file, site).and_then(|pattern| bound(&pattern).map(|()| pattern));
            (script, text) = (context.problems.keep(pattern.map_err(|error| error.at(&item.span))), arguments);
        }
        let is_shell =
            mode == Mode::Shell || mode == Mode::Script || (mode == Mode::Run && lang.as_deref().is_some_and(is_shell));
        let template = match package {
            Some(_) => Template::literal(text),
            None => Template::parse(text, names, is_shell).map_err(|error| error.at(&item.span))?,
        };
        slips::check(&template, names, &item.span, is_shell, context.problems);
        let span = item.span.clone();
        let is_python_file = script.as_ref().is_some_and(|script| script.to_string().ends_with(".py"));
        let is_python = is_python(mode, is_python_file, lang.as_deref());
        let script = script.is_some().then_some(inputs.len());
        code = Some(Code { mode, template, span, script, is_shell, is_python });
    }
    if let (Some(script), Some(code)) = (script, &code) {
        inputs.push(FileSpec::hidden(script, &code.span));
    }

    let executor_key = fields.get("executor", |item| executor_name(item, context));
    let is_third_party = |name: &&String| context.plugins.iter().any(|spec| spec.name == **name && !spec.is_builtin());
    let third_party = executor_key.as_ref().filter(is_third_party);
    let builtin = code.as_ref().map(|code| if code.is_python { defaults::PYTHON_EXECUTOR } else { defaults::EXECUTOR });
    let executor = builtin.map(String::from).or(third_party.cloned());
    let is_unreadable = Mode::ALL.iter().any(|mode| fields.item(mode.key()).is_some())
        || (fields.item("executor").is_some() && executor_key.is_none());
    if executor.is_none()
        && !is_unreadable
        && (!measures.is_empty() || fields.item("output").is_some_and(|item| !item.items().is_empty()))
    {
        let error = Error::new(format!("rule `{full_name}` has outputs, but no command that makes them")).at(span);
        context.problems.error(error.hint("add `shell`, `run`, `script` or `call`"));
    }
    let search_path = package.map(Scripts::search_path).unwrap_or_default();
    let traits = read_environment::Traits {
        follows_imports: code.as_ref().is_some_and(|code| code.is_python),
        asks_for_gpus: resources.iter().any(|resource| resource.name == "gpu"),
        search_path: &search_path,
    };
    let environment = fields.get("environment", |item| read_environment::read(item, &traits, context)).flatten();
    // A plugin that is a file is an input: it counts by its content, and another rule may build it.
    for name in third_party.into_iter().chain(environment.as_ref().map(|choice| &choice.plugin)) {
        if let Some(Spec { origin: Origin::Path(file), span: Some(span), .. }) =
            context.plugins.iter().find(|spec| spec.name == *name)
        {
            inputs.push(FileSpec::hidden(Pattern::literal(file), span));
        }
    }
    for entry in inputs.iter().filter(|input| input.is_glob()).chain(&outputs) {
        context.problems.keep(entry.patterns().try_for_each(bound).map_err(|error| error.at(&entry.span)));
    }

    let envs = fields.get("envs", Item::strings).unwrap_or_default();
    let retries = fields
        .get("retries", Item::count)
        .map(|more| OnError::Retry { attempts: more.saturating_add(1), backoff: Backoff::Exponential });
    let caching = fields.get("cache", |item| match item.toml {
        Toml::Boolean(flag) => Ok(if flag { Caching::Full } else { Caching::Off }),
        _ => item
            .word("cache setting", &[("digest", Caching::Digest)])
            .map_err(|error| error.hint("use `true`, `false` or `\"digest\"`")),
    });
    let kinds = ["deterministic", "seed_deterministic", "approximate", "non_reproducible"];
    fields.get("reproducibility", |item| item.word("reproducibility", &kinds.map(|kind| (kind, ()))));
    let scope = Scope { is_for_rows: false, lists: context.lists, site, problems: context.problems };
    let (tools, tool_commands) = read_values::tools(&fields, site);
    let script_run = package.zip(first).and_then(|(package, (_, (_, text)))| package.run_of(name, text));
    let group = fields.get("group", |item| {
        let size = item.count().ok().filter(|size| *size > 0);
        size.ok_or_else(|| item.expected("the number of jobs that share one allocation").hint("write `group = 50`"))
    });

    let mut rule = Rule {
        module: context.module_index,
        span: span.clone(),
        description: fields.get("description", Item::string),
        source_line: fields.get("source_line", Item::count),
        definition: Default::default(),
        constraints: fields.map("wildcard_constraints", constraint),
        guard: fields.get("when", |item| Guard::read(item, scope)),
        priority: fields.get("priority", Item::count).unwrap_or(0),
        zips: fields.get("expand", |item| lenient(item, "expansion", &[("product", false), ("zip", true)], context)),
        lookups: Vec::new(),
        needs: Vec::new(),
        step_of: None,
        later_steps: Vec::new(),
        tracing: fields.get("trace", |item| tracing(item, context)).unwrap_or_default(),
        search_path,
        script_run,
        group: group.unwrap_or(1),
        shell: fields
            .get("shell_executable", |item| Ok(context.site.invocation.variables.expand_home(item.str()?)))
            .unwrap_or(crate::action::DEFAULT_SHELL.into())
            .into(),
        chooses_shell: fields.item("shell_executable").is_some(),
        is_relocatable: fields.get("relocatable", Item::boolean).unwrap_or(false),
        wants_jobserver: fields.get("jobserver", Item::boolean).unwrap_or(false),
        strict: fields.get("strict", Item::boolean).unwrap_or(false),
        folder: fields.get("cwd", own_path).unwrap_or_else(|| Pattern::literal(&module.base)),
        pass_through: fields.get("pass_through_envs", Item::strings).map(|names| [names, envs.clone()].concat()),
        caching: if module.cache.is_off { Caching::Off } else { caching.unwrap_or(Caching::Full) },
        salt: module
            .cache
            .salt
            .iter()
            .cloned()
            .chain(fields.get("salt", |item| read_values::salt(item, site)))
            .collect(),
        on_error: fields.get("error_strategy", |item| on_error(item, context)).or(retries).unwrap_or(OnError::Stop),
        timeout: fields
            .get("timeout", |item| units::duration(&site.configure(&item.scalar()?)?, "s"))
            .filter(|limit| !limit.is_zero()),
        benchmark: fields.get("benchmark", own_path),
        tags: match fields.item("tags").map(|item| &item.toml) {
            Some(Toml::Array(_)) => {
                fields.get("tags", |item| item.each(|tag| Ok((tag.string()?, String::new())))).unwrap_or_default()
            }
            _ => fields.map("tags", Item::scalar),
        },
        name: full_name,
        wildcards: wildcards.clone(),
        inputs,
        outputs,
        depfile,
        measures,
        code,
        lang,
        executor,
        executor_key,
        environment,
        params,
        settings,
        resources,
        threads,
        tools,
        tool_commands,
        envs,
        logs,
    };
    let in_paths = rule.own_patterns().flat_map(Pattern::lookups);
    rule.lookups = in_paths.chain(rule.templates().flat_map(Template::lookups)).cloned().collect();
    rule.lookups.sort_by(|a, b| a.name.cmp(&b.name));
    rule.lookups.dedup_by(|a, b| a.name == b.name);
    if let Some(name) = rule.lookups.iter().flat_map(|it| it.wildcards()).find(|name| !wildcards.contains(name)) {
        let error =
            Error::new(format!("rule `{}` looks up by `{name}`, which is no wildcard of its outputs", rule.name));
        context
            .problems
            .error(error.at(span).hint("for a key of that name, write it after a dot").suggest(name, &wildcards));
    }
    rule.definition = Frame::new(Purpose::Check)
        .field(&rule.name)
        .field(item.json())
        .field(context.module_digest.0)
        .field(module.config.values.answers_from(first_question).0)
        .list(rule.inputs.iter().map(|input| [u8::from(rule.gathers(input))]))
        // A package's script may have the very table that a rule has.
        .list(&rule.search_path)
        .list(Vec::from_iter(rule.script_run.iter().flat_map(ScriptRun::keyed).flat_map(<[_; 2]>::from)))
        .finish();
    Ok((rule, fields.get("needs", |item| item.each(Item::name)).unwrap_or_default()))
}

/// Fails unless the pattern gives each job of a rule with these wildcards exactly one path.
fn has_one_path(pattern: &Pattern, wildcards: &[String]) -> Result<()> {
    if let Some(used) = pattern.wildcards().iter().find(|used| !wildcards.contains(used)) {
        return Err(Error::new(format!("the rule's outputs have no wildcard `{used}`")).suggest(used, wildcards));
    }
    match pattern.lookups().iter().find(|lookup| lookup.is_list(wildcards) || lookup.is_optional) {
        Some(lookup) => Err(Error::new(format!("`{{{}}}` is not one value for each job", lookup.name))
            .hint("only a plain input may stand for several files, or for none; to range over a list, use a wildcard")),
        None => Ok(()),
    }
}

fn is_shell(lang: &str) -> bool {
    matches!(program_of(lang), "sh" | "bash" | "dash" | "zsh" | "ksh")
}

fn program_of(lang: &str) -> &str {
    lang.split_whitespace().next().and_then(|program| program.rsplit('/').next()).unwrap_or(lang)
}

fn is_python(mode: Mode, is_python_file: bool, lang: Option<&str>) -> bool {
    match (mode, lang) {
        (Mode::Shell, _) => false,
        (Mode::Call, _) | (Mode::Run, None) => true,
        // The executor can neither run on Python 2 nor stand between `-m` and its module.
        (_, Some(lang)) => {
            program_of(lang).strip_prefix("python").is_some_and(|rest| !rest.starts_with('2')) && !lang.contains(" -m")
        }
        (Mode::Script, None) => is_python_file,
    }
}

/// A script's path as a pattern, and the arguments after it. The path ends at the first space before which
/// there is a file, or else an extension.
fn split_script<'a>(text: &'a str, fields: &Fields, site: Site) -> (String, &'a str) {
    let is_file = |text: &str| site.literal(text).is_ok_and(|file| site.invocation.workspace.os_path(&file).is_file());
    let ends = || text.match_indices(' ').map(|(end, _)| end).take(MOST_SPACES).chain([text.len()]);
    let has_extension = |end: &usize| {
        path::os(&text.as_bytes()[..*end]).extension().is_some_and(|found| !path::bytes(found).contains(&b'}'))
    };
    let (file, arguments) = text.split_at(
        ends().find(|end| is_file(&text[..*end])).or(ends().find(has_extension)).or(ends().next()).unwrap_or(0),
    );
    let with_param =
        |file: String, (name, _, value): (&str, _, &Item)| file.replace(&format!("{{params.{name}}}"), &value.text());
    (fields.entries("params").fold(file.to_owned(), with_param).replace("{wildcards.", "{"), arguments)
}

/// An unknown word means the first choice, as workflows may rely on.
fn lenient<T: Copy>(item: &Item, what: &str, choices: &[(&str, T)], context: &RuleContext) -> Result<T> {
    item.str()?;
    Ok(item.word(what, choices).map_err(|warning| context.problems.warn(warning)).unwrap_or(choices[0].1))
}

fn on_error(item: &Item, context: &RuleContext) -> Result<OnError> {
    if item.table().is_err() {
        let choices = [("terminate", OnError::Stop), ("finish", OnError::Stop), ("ignore", OnError::Ignore)];
        return lenient(item, "error strategy", &choices, context);
    }
    let fields = Fields::of(item, context.problems)?;
    fields.get("jitter", |item| Err::<(), _>(item.error("waits have no jitter").hint("remove this key")));
    let choices = [("exponential", Backoff::Exponential), ("linear", Backoff::Linear), ("constant", Backoff::Constant)];
    let backoff =
        fields.get("backoff", |item| lenient(item, "back-off", &choices, context)).unwrap_or(Backoff::Exponential);
    Ok(OnError::Retry { attempts: fields.get("retry", Item::count).unwrap_or(1), backoff })
}

/// Reads the `trace` key.
fn tracing(item: &Item, context: &RuleContext) -> Result<Tracing> {
    // As in `.gitignore`, a name without a slash is excluded at any depth.
    let exclude = |item: &Item| {
        let text = item.str()?.trim_end_matches('/');
        let glob = match text.contains('/') {
            true => path::join(&Glob::escape(&context.module.base), text.as_bytes()),
            false => format!("**/{text}").into(),
        };
        Glob::new(b"**", std::slice::from_ref(&glob)).map(|_| glob).map_err(|error| error.at(&item.span))
    };
    match item.toml {
        Toml::Boolean(flag) => Ok(Tracing { is_chosen: Some(flag), excludes: Vec::new() }),
        Toml::Table(_) => {
            let excludes = Fields::of(item, context.problems)?.get("exclude", |item| item.each(exclude));
            Ok(Tracing { is_chosen: Some(true), excludes: excludes.unwrap_or_default() })
        }
        _ => Err(item.expected("`true`, `false`, or a table with `exclude`")),
    }
}

fn constraint(item: &Item) -> Result<regex::Regex> {
    let invalid = |error: regex::Error| item.error("this regex is invalid").note(error.to_string());
    regexes::compile(item.str()?)?.map_err(invalid)?;
    regexes::compile(&format!("^(?s:{})$", item.str()?))?.map_err(invalid)
}

/// A name that is no plugin's is only a label, as in workflows written for clusters that `ox` does not know.
fn executor_name(item: &Item, context: &RuleContext) -> Result<String> {
    let name = item.string()?;
    let fits = |spec: &&Spec| spec.known_kind().is_none_or(|kind| kind == Kind::Scheduler);
    let known: Vec<_> = context.plugins.iter().filter(fits).map(|spec| &*spec.name).chain(["local"]).collect();
    if !known.contains(&&*name) {
        let problem = Error::unknown("executor", &name, &known).at(&item.span);
        if crate::error::closest(&name, &known).is_some() {
            return Err(problem);
        }
        context.problems.warn(problem.note("the rule's jobs run like any others"));
    }
    Ok(name)
}
