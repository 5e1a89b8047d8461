# shellcheck shell=bash
# What the jobs of a generated workflow are made of. oracle.rs does the same in memory.
# A job gathers all that it sees in `seen`, logs that, and writes a number that follows from it.

seen='' peeked=''

# pause GATE: if the history is about to meddle with this job, waits until it has.
pause() {
  local gate=${JOB_LOG%/*}/$1
  if [[ $OX_JOB_ID = "$PAUSED" && -p $gate ]]; then read -r _ <"$gate"; fi
}
pause before

# take PATH...: reads files, and all that is in folders.
take() {
  local path line
  for path; do
    seen+=" $path"
    if [[ $path = */alias ]]; then seen+=@$(readlink "$path"); fi
    if [ -d "$path" ]; then
      shopt -s nullglob
      take "$path"/*
    elif [ -e "$path" ]; then
      read -r line <"$path"
      seen+="=$line"
      if [ -x "$path" ]; then seen+=+x; fi
    fi
  done
}

# Sets `value`. Capitals make no difference to it, so some edits go no further than the first job.
digest() {
  local text=${seen//[^a-zA-Z0-9]/} at
  value=0
  for ((at = 0; at < ${#text}; at += 8)); do
    value=$(((value * 131 + 36#${text:at:8}) % 899981))
  done
}

# peek ALWAYS SOMETIMES: reads what the rule does not declare.
peek() {
  take "$1"
  peeked=$1
  digest
  if ((value % 2)); then
    take "$2"
    peeked+=" $2"
  fi
}

# settle RANGE SETTINGS [OUTPUT]: logs the job, and fails halfway if the history wants that.
settle() {
  pause after
  seen+=" $2"
  digest
  value=$((100000 + value % $1))
  if [[ $OX_JOB_ID =~ ^(m:)?$FAILING(-|$) ]]; then
    echo "$OX_JOB_ID failed$seen" >>"$JOB_LOG"
    if [ $# = 3 ]; then echo half >"$3"; fi
    exit 1
  fi
  echo "$OX_JOB_ID ran$seen" >>"$JOB_LOG"
}

put() { echo "$value" >"$1"; }

program() {
  put "$1"
  if ((value % 2)); then chmod +x "$1"; fi
}

pair() {
  put "$1"
  echo $((value % 2)) >"$2"
}

link() {
  put "$1"
  ln -s "${1##*/}" "$2"
}

tree() {
  mkdir "$1" "$1/void"
  put "$1/one.p"
  echo same >"$1/n$((value % 3)).p"
}

linked_tree() {
  tree "$1"
  ln -s one.p "$1/link"
}

depfile() { echo "x: $peeked" >"$1"; }
