//! Ninja's command line. It follows the rules of `getopt`, which differ from those of the other commands.

use crate::error::{Error, ErrorKind, Result};
use crate::ninja::tools::{TOOLS, Tool, Words, suggestion};
use crate::ninja::{DEFAULT_MANIFEST, Settings, VERSION};
use bstr::{BString, ByteSlice};

const LETTERS: &str = "C:d:f:hj:k:l:nt:vw:";
const LONG: [(&str, char); 4] = [("help", 'h'), ("quiet", '\0'), ("verbose", 'v'), ("version", '\u{1}')];

const USAGE: &str = "\
usage: ninja [options] [targets...]

Builds what build.ninja describes, as Ninja does, with the cache of ox. Without targets, it builds the default ones.

options:
  --version      print the version of Ninja that it stands in for
  -v, --verbose  print each command, and not its description
  --quiet        print only what the commands print

  -C DIR   build in this folder
  -f FILE  read this manifest [default: build.ninja]

  -j N     run so many commands at once; 0 for no limit
  -k N     stop once so many have failed; 0 for never [default: 1]
  -l N     run one command at a time while the load is above this
  -n       only print what would be done

  -d MODE  switch on one of the modes that `-d list` names
  -t TOOL  run one of the tools that `-t list` names; all further words are for the tool
  -w FLAG  phonycycle=err or phonycycle=warn
";

const DEBUG_MODES: &str = "\
debugging modes:
  explain      say why each edge is not up to date
  keepdepfile  leave depfiles in place
  keeprsp      leave response files in place
";

#[derive(Default)]
pub struct Args {
    pub folder: Option<BString>,
    pub manifest: BString,
    /// Zero sets no limit.
    pub jobs: Option<u32>,
    pub most_failures: usize,
    pub most_load: Option<f64>,
    pub is_dry: bool,
    pub is_verbose: bool,
    pub is_quiet: bool,
    pub explains: bool,
    pub settings: Settings,
    pub tool: Option<&'static Tool>,
    /// The targets, or what is for the tool.
    pub words: Words,
}

/// What a command line asks for.
pub enum Call {
    Work(Box<Args>),
    /// Only this text for stdout, and this exit code.
    Answer(String, u8),
    /// Only this text for stderr.
    Usage(String),
}

/// Ninja calls an error fatal if it is about how it was started.
pub fn fatal(message: impl Into<String>) -> Error {
    Error::new(message).of_kind(ErrorKind::Unsupported)
}

/// Sorts words into flags and names, up to the flag `last`. An error is the line that `getopt` would print.
fn sort(
    words: &mut impl Iterator<Item = BString>,
    (letters, long): (&str, &[(&str, char)]),
    last: Option<char>,
) -> Result<Words, String> {
    let (mut sorted, takes_value) = (Words::default(), |letter| letters.contains(&format!("{letter}:")));
    while sorted.flags.last().is_none_or(|(letter, _)| Some(*letter) != last)
        && let Some(word) = words.next()
    {
        match &word[..] {
            b"--" => sorted.names.extend(&mut *words),
            [b'-', b'-', rest @ ..] => {
                let (name, value) =
                    rest.split_once_str("=").map_or((rest, None), |(name, value)| (name, Some(value.into())));
                let &[(_, letter)] =
                    &Vec::from_iter(long.iter().copied().filter(|(known, _)| known.as_bytes().starts_with(name)))[..]
                else {
                    return Err(format!("unrecognized option '{word}'"));
                };
                let value =
                    if takes_value(letter) { value.or_else(|| words.next()) } else { value.xor(Some("".into())) };
                sorted.flags.push((letter, value.ok_or_else(|| format!("wrong use of option '{word}'"))?));
            }
            [b'-', cluster @ ..] if !cluster.is_empty() => {
                for (position, letter) in cluster.iter().map(|byte| char::from(*byte)).enumerate() {
                    if letter == ':' || !(letters.contains(letter) || letter == 'h') {
                        return Err(format!("invalid option -- '{letter}'"));
                    }
                    if takes_value(letter) {
                        let value = Some(BString::from(&cluster[position + 1..]))
                            .filter(|rest| !rest.is_empty())
                            .or_else(|| words.next());
                        sorted
                            .flags
                            .push((letter, value.ok_or_else(|| format!("option requires an argument -- '{letter}'"))?));
                        break;
                    }
                    sorted.flags.push((letter, BString::default()));
                }
            }
            _ => sorted.names.push(word),
        }
    }
    Ok(sorted)
}

pub fn parse(mut words: impl Iterator<Item = BString>) -> Result<Call> {
    let Words { flags, names } = match sort(&mut words, (LETTERS, &LONG), Some('t')) {
        Ok(sorted) => sorted,
        Err(fault) => return Ok(Call::Usage(format!("ninja: {fault}\n{USAGE}"))),
    };
    let mut args = Args { manifest: DEFAULT_MANIFEST.into(), most_failures: 1, ..Args::default() };
    for (letter, value) in flags {
        let (text, near) =
            (value.to_str_lossy(), |known: &str| suggestion(&value, known.split(' ').map(str::as_bytes)));
        match (letter, &*text) {
            ('h', _) => return Ok(Call::Usage(USAGE.into())),
            ('\u{1}', _) => return Ok(Call::Answer(format!("{VERSION}\n"), 0)),
            ('\0' | 'v', _) => (args.is_quiet, args.is_verbose) = (letter != 'v', letter == 'v'),
            ('n', _) => args.is_dry = true,
            ('C', _) => args.folder = Some(value),
            ('f', _) => args.manifest = value,
            ('j', _) => {
                let jobs = text.parse::<u64>().map_err(|_| fatal("invalid -j parameter"))?;
                args.jobs = Some(u32::try_from(jobs).unwrap_or(0));
            }
            ('k', _) => {
                let most = text.parse::<i64>().map_err(|_| fatal("-k parameter not numeric; did you mean -k 0?"))?;
                args.most_failures = usize::try_from(most).ok().filter(|most| *most > 0).unwrap_or(usize::MAX);
            }
            ('l', _) => {
                let most = text.parse::<f64>().map_err(|_| fatal("-l parameter not numeric: did you mean -l 0.0?"))?;
                args.most_load = Some(most).filter(|most| *most > 0.0);
            }
            ('d', "list") => return Ok(Call::Answer(DEBUG_MODES.into(), 1)),
            ('d', "explain") => args.explains = true,
            ('d', "keepdepfile") => args.settings.keeps_depfiles = true,
            ('d', "keeprsp") => args.settings.keeps_response_files = true,
            ('d', "stats" | "nostatcache") => {
                return Err(Error::new(format!("ox does not offer the debug setting '{text}'")));
            }
            ('d', _) => {
                return Err(Error::new(format!(
                    "unknown debug setting '{text}'{}",
                    near("explain keepdepfile keeprsp")
                )));
            }
            ('w', "list") => return Ok(Call::Answer("warning flags:\n  phonycycle={err,warn}\n".into(), 1)),
            ('w', "phonycycle=err" | "phonycycle=warn") => args.settings.refuses_phony_cycles = text.ends_with("err"),
            // Two rules for one output are always an error.
            ('w', "dupbuild=err") => {}
            ('w', _) => {
                return Err(Error::new(format!(
                    "unknown warning flag '{text}'{}",
                    near("phonycycle=err phonycycle=warn")
                )));
            }
            (_, "list") => {
                let lines = TOOLS.iter().map(|tool| format!("{:>14}  {}\n", tool.name, tool.about));
                return Ok(Call::Answer(format!("ninja subtools:\n{}", String::from_iter(lines)), 0));
            }
            (_, "browse" | "missingdeps" | "msvc" | "wincodepage" | "urtle") => {
                return Err(fatal(format!("ox does not offer the tool '{text}'; `-t list` names those that it has")));
            }
            _ => {
                let unknown =
                    || fatal(format!("unknown tool '{text}'{}", near(&TOOLS.map(|tool| tool.name).join(" "))));
                args.tool = Some(TOOLS.iter().find(|tool| tool.name == text).ok_or_else(unknown)?);
            }
        }
    }
    if let Some(tool) = args.tool {
        let usage = format!("usage: ninja -t {} {}\n", tool.name, tool.usage);
        args.words = match sort(&mut words, tool.flags, None) {
            Ok(own) if own.has('h') => return Ok(Call::Answer(usage, 1)),
            Ok(own) => own,
            Err(fault) => return Ok(Call::Usage(format!("{}: {fault}\n{usage}", tool.name))),
        };
    }
    args.words.names.splice(..0, names);
    Ok(Call::Work(args.into()))
}
