# shellcheck shell=bash
# What the scripts share: installing what is missing. All that they make goes under .cache/ and target/.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
cache=$root/.cache
mkdir -p "$cache"
touch "$cache/COLCON_IGNORE"

say() { printf '==> %s\n' "$*" >&2; }

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

has() { command -v "$1" >/dev/null; }

# apt_install PACKAGE...
apt_install() {
    (($#)) || return 0
    has apt-get || fail "install your system's equivalent of these Debian packages first: $*"
    local as_root=()
    if ((EUID != 0)); then
        has sudo || fail "as root, run this first: apt-get install $*"
        as_root=(sudo)
    fi
    say "Installing $*"
    "${as_root[@]}" apt-get update -qq >&2 || say "Some package lists could not be updated"
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >&2
}

has_python_headers() {
    python3 -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null
}

has_libclang() {
    [[ -n ${LIBCLANG_PATH:-} ]] || compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
        compgen -G '/usr/lib*/libclang.so' >/dev/null
}

need_build_tools() {
    local missing=()
    { has c++ && has make; } || missing+=(build-essential)
    has cmake || missing+=(cmake)
    has clang || missing+=(clang)
    has_libclang || missing+=(libclang-dev)
    has_python_headers || missing+=(python3-dev)
    apt_install "${missing[@]}"
    has cargo || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    has cargo || fail "cargo was not found. Install Rust from https://rustup.rs"
}

# What a folder that is made from FILE... depends on. A venv cannot be moved, so its place counts too.
fingerprint() {
    echo "$root"
    cat "$@" | sha256sum
}

# is_current STAMP FINGERPRINT
is_current() { [[ -f $1 && $(<"$1") == "$2" ]]; }

# make_venv FOLDER [OPTION...]
make_venv() {
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    python3 -m venv --clear "${@:2}" "$1"
}

# pip_install VENV REQUIREMENTS
pip_install() {
    say "Installing ${2#"$root/"} into ${1#"$root/"}"
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check --requirement "$2" >&2
}

# ensure_venv FOLDER REQUIREMENTS [OPTION...]
ensure_venv() {
    local wanted
    wanted=$(fingerprint "$2")
    is_current "$1/stamp" "$wanted" && [[ -x $1/bin/python ]] && return
    make_venv "$1" "${@:3}"
    pip_install "$1" "$2"
    echo "$wanted" >"$1/stamp"
}

# Makes .cache/tools, with the linters, GTSAM and evo. It is kept apart from ROS and its NumPy.
tools_venv() {
    PYTHONPATH='' ensure_venv "$cache/tools" "$root/requirements/tools.txt"
}

# build_package PROFILE
# Builds the wheel of python/ into .cache/package-PROFILE, and installs it into site/ there.
build_package() {
    local folder=$cache/package-$1 tools=$cache/tools/bin
    say "Building the Python package with the $1 profile"
    rm -rf "$folder"
    PYTHONPATH='' "$tools/maturin" build --manifest-path "$root/python/Cargo.toml" --profile "$1" \
        --interpreter "$tools/python" --out "$folder" >&2
    PYTHONPATH='' "$tools/python" -m pip install --quiet --disable-pip-version-check --no-deps \
        --target "$folder/site" "$folder"/*.whl >&2
}

# Prints the comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \?//p' "$0"; }
