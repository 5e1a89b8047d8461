//! From a rule's resources and the scheduler's settings to flags for `sbatch`.

use ox_plugin_sdk::{ByteSlice, Error, Result, Submission, Value};

/// Flags with which a job could not be followed, or would not run exactly once.
const RESERVED: [&str; 7] = ["--array", "-a", "--wrap", "--wait", "-W", "--requeue", "--test-only"];

/// Of two equal flags `sbatch` takes the later, so a rule's own resources come last.
pub fn flags(submission: &Submission) -> Result<Vec<String>> {
    let mut flags = Vec::new();
    let named = |name: &str| submission.settings.iter().find(|setting| setting.name == name);
    if let Some(setting) = named("api_url").or(named("token_cmd")) {
        return Err(Error::new(format!("`{}` is for Slurm's REST API, which ox does not use", setting.name))
            .hint("remove it from `[executor.slurm]`, and run ox where `sbatch` works"));
    }
    flags.extend(named("extra_flags").map(extra_flags).transpose()?.into_iter().flatten());
    let chosen = ["partition", "account", "qos"].into_iter().filter_map(named);
    flags.extend(chosen.map(|setting| format!("--{}={}", setting.name, setting.text)));
    // The jobs of a group run one after the other.
    let jobs = named("ox.group").and_then(|size| size.text.to_string().parse().ok()).unwrap_or(1);
    for resource in &submission.resources {
        // A Snakefile's resources come as flags.
        if resource.name == "ox.flags" {
            flags.extend(extra_flags(resource).map_err(|error| error.hint("remove it from `slurm_extra`"))?);
            continue;
        }
        let flag = resource_flag(&resource.name, resource.text.to_str_lossy().trim())?;
        let limit = flag.as_ref().and_then(|flag| seconds(flag.strip_prefix("--time=")?)).filter(|_| jobs > 1);
        flags.extend(limit.map(|limit| format!("--time={}", limit.saturating_mul(jobs).div_ceil(60))).or(flag));
    }
    Ok(flags)
}

/// A spelling of `/dev/null` that only this submission has, for its standard input. The name and the comment of a job
/// are its user's and its site's. The bits come from the random token in the path of its script.
pub fn mark(submission: &Submission) -> String {
    let token = submission.script.rsplit(|byte| !byte.is_ascii_hexdigit()).find(|digits| digits.len() >= 16);
    let bits = token.and_then(|digits| u32::from_str_radix(digits[..8].to_str().ok()?, 16).ok()).unwrap_or(0);
    format!("/dev{}/null", String::from_iter((0..32).map(|at| if bits >> at & 1 == 1 { "/." } else { "//" })))
}

/// The clusters that these flags name.
pub fn clusters(flags: &[String]) -> Option<&str> {
    flags.iter().enumerate().rev().find_map(|(index, flag)| {
        match ["--clusters", "--cluster", "-M"].iter().find_map(|name| flag.strip_prefix(name))? {
            "" => flags.get(index + 1).map(String::as_str),
            rest if flag.starts_with("--") => rest.strip_prefix('='),
            rest => Some(rest),
        }
    })
}

/// The length of a time in one of Slurm's own forms: `M`, `M:S`, `H:M:S`, `D-H`, `D-H:M` or `D-H:M:S`.
fn seconds(time: &str) -> Option<u64> {
    let numbers = time.split(['-', ':']).map(|number| number.parse::<u32>().ok()).collect::<Option<Vec<_>>>()?;
    let units: &[u64] = match numbers.len() {
        _ if time.contains('-') => &[86400, 3600, 60, 1],
        3 => &[3600, 60, 1],
        _ => &[60, 1],
    };
    Some(numbers.iter().zip(units).map(|(number, unit)| u64::from(*number) * unit).sum())
}

fn extra_flags(setting: &Value) -> Result<Vec<String>> {
    let flags: Vec<String> = serde_json::from_str(&setting.json).map_err(|_| {
        Error::new("`extra_flags` is not a list of strings").hint(r#"write `extra_flags = ["--nice=10"]`"#)
    })?;
    let is_reserved = |flag: &&String| {
        let name = if flag.starts_with("--") { flag.split('=').next() } else { flag.get(..2) };
        name.is_some_and(|name| RESERVED.contains(&name))
    };
    match flags.iter().find(is_reserved) {
        Some(flag) => Err(Error::new(format!("ox cannot follow a job that is submitted with `{flag}`"))
            .hint("remove it from `extra_flags`")),
        None => Ok(flags),
    }
}

/// None for a resource that means nothing to Slurm: it may still feed a placeholder.
fn resource_flag(name: &str, text: &str) -> Result<Option<String>> {
    let count = || text.parse::<f64>().ok().filter(|count| *count > 0.0 && *count < 1e15).map(f64::ceil);
    let (flag, example) = match name {
        // To Slurm, no memory means all of it.
        "cpu" | "mem" | "memory" | "mem_mb" | "gpu" if text == "0" => return Ok(None),
        "cpu" => (count().map(|count| format!("--cpus-per-task={count}")), "4"),
        "mem" | "memory" => (mebibytes(text).map(|size| format!("--mem={size}M")), r#""8G""#),
        "mem_mb" => (count().map(|size| format!("--mem={size}M")), "8000"),
        "gpu" => (Some(format!("--gres=gpu:{}", count().map_or(text.into(), |count| count.to_string()))), "1"),
        "time" => (time(text).map(|time| format!("--time={time}")), r#""1h30m""#),
        "partition" | "account" | "qos" | "constraint" => return Ok(Some(format!("--{name}={text}"))),
        _ => return Ok(None),
    };
    let error = || Error::new(format!("Slurm cannot be asked for `{name} = {text}`"));
    flag.map(Some).ok_or_else(|| error().hint(format!("write it like `{name} = {example}`")))
}

/// The leading number, and the rest.
fn number(text: &str) -> Option<(f64, &str)> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok()?, rest.trim_start()))
}

/// As everywhere in a workflow, a bare number is bytes. So a small one is a mistake.
fn mebibytes(text: &str) -> Option<f64> {
    let (number, unit) = number(text)?;
    let unit = unit.to_ascii_lowercase();
    let letter = unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(&unit);
    let size = number * 1024f64.powi(["", "k", "m", "g", "t"].iter().position(|known| *known == letter)? as i32 - 2);
    (size >= 1.0).then_some(size.ceil())
}

/// Slurm's own forms stay as they are. One such as `1h30m` becomes minutes.
fn time(text: &str) -> Option<String> {
    if text.starts_with(|c: char| c.is_ascii_digit()) && text.chars().all(|c| c.is_ascii_digit() || ":-".contains(c)) {
        return Some(text.into());
    }
    let (mut rest, mut seconds) = (text, 0.0);
    while !rest.is_empty() {
        let (number, after) = number(rest)?;
        let units = [("sec", 1.0), ("s", 1.0), ("min", 60.0), ("m", 60.0), ("h", 3600.0), ("d", 86400.0)];
        let (after, length) = units.iter().find_map(|(unit, length)| Some((after.strip_prefix(unit)?, length)))?;
        (rest, seconds) = (after.trim_start(), seconds + number * length);
    }
    (seconds > 0.0).then(|| (seconds / 60.0).ceil().to_string())
}
