# shellcheck shell=bash
# Runs a command in a conda environment. The arguments are a folder, the prefix, the tool, and then the command.
#
# The tool's own activation runs once for each set of inherited variables. What it changes is kept in the folder, as
# shell code, for the other jobs of the run. Each name here starts with `_ox_`, so that no exported variable is touched.
_ox_folder=$0 _ox_prefix=$1 _ox_tool=$2
shift 2

_ox_activation() {
  case ${_ox_tool##*/} in
    *mamba*) "$_ox_tool" shell activate --shell bash --prefix "$_ox_prefix" 2>/dev/null && return ;;
  esac
  "$_ox_tool" shell.posix activate "$_ox_prefix"
}

_ox_changes() {
  local -A _ox_before
  local _ox_name _ox_code _ox_entry _ox_first='' _ox_rest=''
  for _ox_name in $(compgen -e); do _ox_before[$_ox_name]=${!_ox_name}; done
  unset PYTHONHOME VIRTUAL_ENV
  _ox_code=$(_ox_activation) || return
  "$BASH" -n <<<"$_ox_code" || return
  eval "$_ox_code" >&2
  export PYTHONNOUSERSITE=${PYTHONNOUSERSITE-1}
  # The tool puts the environment in the place of the one that was active, which need not be the first on PATH.
  while IFS= read -r -d : _ox_entry; do
    if [[ $_ox_entry == "$_ox_prefix"/* || :${_ox_before[PATH]}: != *:"$_ox_entry":* ]]; then
      _ox_first+=$_ox_entry:
    else
      _ox_rest+=:$_ox_entry
    fi
  done <<<"$PATH:"
  [[ :$_ox_first == *:"$_ox_prefix/bin":* ]] || _ox_first=$_ox_prefix/bin:$_ox_first
  PATH=${_ox_first%:}$_ox_rest
  for _ox_name in $(compgen -e); do
    [[ $_ox_name == @(_|PWD|OLDPWD) || (${_ox_before[$_ox_name]+set} && ${_ox_before[$_ox_name]} == "${!_ox_name}") ]] ||
      printf 'export %s=%q\n' "$_ox_name" "${!_ox_name}"
    unset "_ox_before[$_ox_name]"
  done
  for _ox_name in "${!_ox_before[@]}"; do echo "unset $_ox_name"; done
}

_ox_inherited() {
  for _ox_name in $(compgen -e); do
    case $_ox_name in
      _ | PWD | OLDPWD | SHLVL | HOSTNAME | TMPDIR | OX_* | SLURM* | npm_* | CUDA_VISIBLE_DEVICES | *_THREADS) ;;
      *) printf '%s=%s\0' "$_ox_name" "${!_ox_name}" ;;
    esac
  done
}

_ox_saved=$_ox_folder/activated-$(_ox_inherited | cksum) _ox_waits=0
until _ox_code=$(cat "$_ox_saved" 2>/dev/null); do
  # A job that was stopped may have left its turn untaken, so nobody waits for long.
  if mkdir "$_ox_saved.turn" 2>/dev/null || ((++_ox_waits > 200)); then
    # The job that had the turn before may have saved its activation since the look above.
    _ox_code=$(cat "$_ox_saved" 2>/dev/null || _ox_changes </dev/null)
    _ox_status=$?
    ((_ox_status)) || (umask 077 && printf '%s\n' "$_ox_code" >"$_ox_saved.$$" && mv "$_ox_saved.$$" "$_ox_saved")
    rmdir "$_ox_saved.turn" 2>/dev/null
    ((_ox_status)) || break
    echo "cannot activate the conda environment $_ox_prefix" >&2
    exit 1
  fi
  sleep 0.05
done
eval "$_ox_code"
exec "$@"
