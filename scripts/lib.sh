# shellcheck shell=bash
# What the scripts share: they source this file, which installs nothing until one of its `need_` functions is called.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CARGO_TARGET_DIR=$(realpath -ms "${CARGO_TARGET_DIR:-$checkout/target}")
export CARGO_TARGET_DIR

# Debian's wasm toolchain brings an older /usr/bin/cargo, which must not win over rustup's.
if [ -x "${CARGO_HOME:-$HOME/.cargo}/bin/cargo" ]; then
  PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
fi

declare -A python_tool_versions=(
  [cmake]=4.5.1
  [componentize-py]=0.25.1
  [maturin]=1.16.0
  [meson]=1.13.1
  [mypy]=2.5.0
  [pytest]=9.2.0
  [ruff]=0.17.8
  [uv]=0.13.15
)

# What the example in Python, its tests and the benchmarks of Python import.
science_packages=(
  joblib==1.6.0 matplotlib==3.11.2 numpy==2.4.6 openpyxl==3.1.5 pandas==3.1.2 pyarrow==26.0.1 PyYAML==6.0.5
  scikit-learn==1.9.1
)

# What the tests of the Python package import beside those.
package_test_packages=(
  attrs==26.2.0 distributed==2026.11.0 ipykernel==7.4.0 polars==2.2.0 pydantic==2.14.4
  "pytest==${python_tool_versions[pytest]}"
)

# The servers that stand in for S3 and Google Cloud Storage.
store_packages=(
  flask==3.1.3 flask-cors==6.0.5 moto==5.2.7 py-partiql-parser==0.6.3 PyYAML==6.0.5
  gcp-storage-emulator==2026.7.19
)

say() { echo "==> $*" >&2; }
have() { type -P "$1" >/dev/null; }

# die MESSAGE HINT
die() {
  printf 'error: %s\nhint: %s\n' "$1" "$2" >&2
  exit 1
}

as_root() {
  if [ "$EUID" = 0 ]; then
    "$@"
  elif [ -t 0 ]; then
    sudo "$@"
  else
    sudo --non-interactive "$@"
  fi
}

is_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

# need_packages NAME...: installs these Debian packages. A program on PATH stands for the package of its name.
need_packages() {
  local package missing=()
  for package; do
    have "$package" || is_installed "$package" || missing+=("$package")
  done
  [ ${#missing[@]} != 0 ] || return 0
  if ! have apt-get; then
    say "This is not Debian. If a step fails, install your system's equivalent of: ${missing[*]}"
    return
  fi

  local by_hand="as root, run \`apt-get update && apt-get install ${missing[*]}\`, then try again"
  [ "$EUID" = 0 ] || have sudo || die "packages are missing, and there is no sudo" "$by_hand"
  say "Installing with apt-get, as root: ${missing[*]}"
  # The lock is for scripts that run side by side, as they do under `ox run`.
  local apt=(flock --close "$checkout/scripts" env DEBIAN_FRONTEND=noninteractive apt-get -q)
  as_root "${apt[@]}" update >&2 || die "cannot update the package lists" "$by_hand"
  as_root "${apt[@]}" install --no-install-recommends --yes --no-remove "${missing[@]}" >&2 && return
  # One package may have to replace another, as busybox-static does busybox. Only a person may agree to that.
  [ -t 0 ] && as_root "${apt[@]}" install --no-install-recommends "${missing[@]}" >&2 && return
  die "cannot install ${missing[*]}" "$by_hand"
}

# need_daemons NAME...: installs these packages for tests that start the daemons themselves. Debian would run each as a
# service of the same name, now and at every boot, so that is undone for those that were not installed before.
need_daemons() {
  local name new=()
  for name; do
    have "$name" || is_installed "$name" || new+=("$name")
  done
  need_packages "$@"
  for name in "${new[@]}"; do
    is_installed "$name" || continue
    if [ -d /run/systemd/system ]; then
      as_root systemctl disable --now "$name" >&2
    else
      as_root update-rc.d "$name" disable >&2
      as_root invoke-rc.d --quiet "$name" stop >&2
    fi
  done
  PATH=$PATH:/usr/sbin
}

# Unpacks OpenSSH's server into the target folder, as `sshd`. Installing it would open a port at every boot.
need_sshd() {
  local folder=$CARGO_TARGET_DIR/sshd
  need_packages openssh-client libwrap0
  # Run by root, it wants a user and a folder for its unprivileged half.
  if [ "$EUID" = 0 ]; then
    id sshd >/dev/null 2>&1 || useradd --system --no-create-home --home-dir /run/sshd --shell /usr/sbin/nologin sshd
    mkdir -p /run/sshd
  fi
  [ ! -x "$folder/usr/sbin/sshd" ] || return 0
  have apt-get || return 0
  say "Unpacking openssh-server into $folder"
  mkdir -p "$folder"
  (
    cd "$folder" || exit
    apt-get -q download openssh-server >&2 || { as_root apt-get -q update >&2 && apt-get -q download openssh-server >&2; }
    dpkg-deb --extract openssh-server_*.deb . && rm openssh-server_*.deb
  )
}

# need_venv FOLDER NAME==VERSION...: makes this virtual environment, and installs these from PyPI into it.
need_venv() {
  local venv=$1 pin name missing=()
  for pin in "${@:2}"; do
    name=${pin%==*} name=${name,,}
    compgen -G "$venv/lib/*/site-packages/${name//-/_}-${pin#*==}.dist-info" >/dev/null || missing+=("$pin")
  done
  [ ${#missing[@]} != 0 ] || return 0
  python3 -c 'import ensurepip' 2>/dev/null || need_packages python3 python3-venv
  say "Installing from PyPI into $venv: ${missing[*]}"
  mkdir -p "$CARGO_TARGET_DIR"
  (
    flock 9
    [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check "${missing[@]}" >&2
  ) 9>"$venv.lock"
}

# need_python_tools NAME...: installs these into the target folder, and adds them to the end of PATH.
need_python_tools() {
  local name pins=()
  for name; do
    pins+=("$name==${python_tool_versions[$name]}")
  done
  need_venv "$CARGO_TARGET_DIR/venv" "${pins[@]}"
  PATH=$PATH:$CARGO_TARGET_DIR/venv/bin
}

# Installs pandas and its kin into the target folder, as `science`. The tests look for them there.
need_science() { need_venv "$CARGO_TARGET_DIR/science" "${science_packages[@]}"; }

# The libraries that the Python package is tested with, and the oldest and the newest interpreter that it supports.
need_package_testers() {
  need_venv "$CARGO_TARGET_DIR/science" "${science_packages[@]}" "${package_test_packages[@]}"
  need_conda python3.9 python=3.9 pytest
  need_conda python3.14 python=3.14 pytest
}

# Installs the emulators into the target folder, as `stores`. The tests look for them there.
need_stores() { need_venv "$CARGO_TARGET_DIR/stores" "${store_packages[@]}"; }

# need_node NAME@VERSION...: installs these from npm into the target folder, as `node`. Tests look for them there.
need_node() {
  local prefix=$CARGO_TARGET_DIR/node pin missing=()
  need_packages npm
  for pin; do
    grep -qs "\"version\": \"${pin##*@}\"" "$prefix/node_modules/${pin%@*}/package.json" || missing+=("$pin")
  done
  [ ${#missing[@]} != 0 ] || return 0
  say "Installing from npm into $prefix: ${missing[*]}"
  mkdir -p "$prefix"
  flock "$prefix.lock" npm install --prefix "$prefix" --silent --no-audit --no-fund --save-exact "${missing[@]}" >&2
}

# need_conda FOLDER NAME=VERSION...: installs these from conda-forge into the target folder, as `conda/FOLDER`. Tests look
# for them there, and are skipped if there is no micromamba to install them.
need_conda() {
  local prefix=$CARGO_TARGET_DIR/conda/$1
  [ "$(cat "$prefix/installed" 2>/dev/null)" != "${*:2}" ] || return 0
  have micromamba || { say "There is no micromamba, so the tests go without: ${*:2}"; return; }
  say "Installing from conda-forge into $prefix: ${*:2}"
  micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "${@:2}" >&2
  echo "${*:2}" >"$prefix/installed"
}

# The real tools behind environments, remotes and packages' scripts.
need_driven_tools() {
  need_packages nix-bin apache2-bin g++
  need_node pnpm@10.34.10 yarn@1.22.22
  need_conda conda conda=26.7.3
  need_conda apptainer apptainer=1.4.5
  need_conda minio minio-server=2025.01.20.14.49.07
}

# The tools of the example in TypeScript.
need_typescript() { need_node esbuild@0.28.2 typescript@5.9.3; }

# The tools of the projects in tests/proof/field.
need_field_tools() {
  need_rust
  need_packages gcc libc6-dev git make ninja-build
  need_python_tools cmake pytest
  need_typescript
  need_node vite@8.4.5
}

# The generators and compilers behind `ox ninja`, the Ninja that it follows, and a Make whose jobserver is a named pipe.
need_ninja_tools() {
  need_packages gcc g++ libc6-dev make gfortran clang-16 clang-tools-16 ccache
  need_python_tools cmake meson
  need_conda ninja ninja=1.13.2
  need_conda make make=4.4.1
}

# The newest Snakemake that ox supports, in the target folder as `snakemake`.
need_snakemake() { need_venv "$CARGO_TARGET_DIR/snakemake" snakemake==9.27.1 pandas==3.1.2; }

# The oldest one too, R for scripts, and the newest one's own tests, as `sources/snakemake`.
need_snakemake_testers() {
  local folder=$CARGO_TARGET_DIR/sources
  need_snakemake
  need_venv "$CARGO_TARGET_DIR/snakemake-oldest" snakemake==9.0.1
  have Rscript || need_packages r-base-core
  [ ! -d "$folder/snakemake" ] || return 0
  say "Unpacking the source package of Snakemake into $folder"
  "$CARGO_TARGET_DIR/snakemake/bin/pip" download --quiet --disable-pip-version-check --no-deps --no-binary snakemake \
    --dest "$folder" snakemake==9.27.1 >&2
  (cd "$folder" && tar -xf snakemake-9.27.1.tar.gz && mv snakemake-9.27.1 snakemake)
}

# need_sources NAME...: unpacks these source packages of Debian into the target folder, as `sources/NAME`.
need_sources() {
  local folder=$CARGO_TARGET_DIR/sources name
  local apt=(apt-get -q -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$folder/apt/parts")
  apt+=(-o "Dir::State::Lists=$folder/apt/lists" -o "Dir::Cache=$folder/apt")
  for name; do
    [ ! -d "$folder/$name" ] || continue
    need_packages dpkg-dev
    say "Unpacking Debian's source of $name into $folder"
    # The machine's own settings name no sources, and stay as they are.
    if [ ! -d "$folder/apt/lists" ]; then
      mkdir -p "$folder"/apt/{parts,lists/partial}
      sed 's/^Types: deb$/Types: deb-src/' /etc/apt/sources.list.d/debian.sources >"$folder/apt/parts/debian.sources" ||
        sed -n 's/^deb /deb-src /p' /etc/apt/sources.list >"$folder/apt/parts/debian.list"
      "${apt[@]}" update >&2 || { rm -r "$folder/apt" && die "cannot list Debian's sources" "check the network"; }
    fi
    (cd "$folder/apt" && "${apt[@]}" source --download-only "$name" && dpkg-source --no-copy -x "$name"_*.dsc "../$name") >&2
  done
}

need_rust() { have cargo || die "cargo is not installed" "install Rust with rustup"; }

# Installs what `cargo build` needs, and points it at Debian's RocksDB where that is the version known to link.
need_build_tools() {
  need_rust
  local packages=(gcc g++ libc6-dev libclang-dev)
  # Debian 12 has RocksDB 7.8. Its package lists may not have been fetched yet, so the release is what is asked.
  if [ -z "${ROCKSDB_LIB_DIR-}" ] && grep -qsx VERSION_CODENAME=bookworm /etc/os-release; then
    need_packages "${packages[@]}" librocksdb-dev
    ROCKSDB_LIB_DIR=$(dirname "$(dpkg -L librocksdb-dev | grep '/librocksdb\.a$')")
    export ROCKSDB_LIB_DIR ROCKSDB_STATIC=1
  else
    need_packages "${packages[@]}"
    [ -n "${ROCKSDB_LIB_DIR-}" ] || say "RocksDB comes from its bundled sources: the first build takes much longer"
  fi
}

# Installs a compiler for plugins, unless rustup already has one. scripts/cargo-wasm chooses between the two.
need_wasm_toolchain() {
  need_rust
  [ -d "$(rustc --print sysroot)/lib/rustlib/wasm32-wasip2" ] || need_packages rustc-web cargo-web rust-web-src wasi-libc
}

# Builds the release binary, and sets OX to its path.
build_ox() {
  need_build_tools
  say "Building ox (the first time, about twenty minutes on two cores)"
  (cd "$checkout" && cargo build --release -p ox-host)
  export OX=$CARGO_TARGET_DIR/release/ox
}
