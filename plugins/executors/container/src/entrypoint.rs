//! Whether an image's entrypoint runs the command that it is given.

use crate::options::Options;
use ox_plugin_sdk::{ByteSlice, Command, Host, Result};

/// Tries the entrypoint of the image `$1` under the engine `$0`, with no access to the workspace, and ends with 0 if it
/// ran a command and passed its status on, or with 2 if it did so in another folder. An entrypoint that is a server never ends. The verdict is kept, since an
/// image's id stands for its content. The status 125 means that the engine failed, and says nothing of the image.
const TRY: &str = r#"engine=$0 image=$1; shift
kept=${XDG_CACHE_HOME:-$HOME/.cache}/ox/entrypoints/${image##*:}-$(echo "$*" | cksum | cut -d ' ' -f 1)
[ ! -s "$kept" ] || exit "$(cat "$kept")"
said=$(timeout -s KILL 30 "$engine" run --rm --pull=never --name "ox-trial-$$" --sig-proxy=false --stop-timeout=0 \
  --workdir=/dev "$@" "$image" /bin/sh -c 'echo "ox $((6 * 7)) $(pwd)."; exit 43' </dev/null)
case $?:$said in
  43:*"ox 42 /dev."*) verdict=0 ;;
  43:*"ox 42"*) verdict=2 ;;
  125:*) exit 125 ;;
  137:*) "$engine" rm --force "ox-trial-$$" >/dev/null 2>&1; verdict=1 ;;
  *) verdict=1 ;;
esac
{ mkdir -p "${kept%/*}" && echo $verdict >"$kept"; } 2>/dev/null
exit $verdict"#;

#[derive(Clone, Copy, PartialEq)]
pub enum Entry {
    /// The image has no entrypoint.
    Direct,
    /// The rule has asked for it, or it leaves the job's folder. Either way the result is not what it once was.
    KeptAnew,
    Kept,
    Bypassed,
}

/// `entrypoint` is the image's, in JSON. `user` are the flags under which jobs run.
pub fn choose(
    host: &dyn Host,
    engine: &str,
    (id, entrypoint): (&str, &str),
    user: &[String],
    options: &Options,
) -> Result<Entry> {
    if matches!(entrypoint, "" | "null" | "[]" | r#"[""]"#) {
        return Ok(Entry::Direct);
    }
    if let Some(keeps) = options.keeps_entrypoint {
        return Ok(if keeps { Entry::KeptAnew } else { Entry::Bypassed });
    }
    let answer = host.run(&Command::new("/bin/sh").args(["-c", TRY, engine, id]).args(user).args(&options.flags))?;
    if answer.status == 125 {
        let said = answer.stderr.to_str_lossy();
        return Err(ox_plugin_sdk::Error::new(format!("`{engine}` cannot start the image: {}", said.trim()))
            .hint("check the `flags` of the rule's `environment`, and that the engine can run containers here"));
    }
    Ok(match answer.status {
        0 => Entry::Kept,
        2 => Entry::KeptAnew,
        _ => Entry::Bypassed,
    })
}
