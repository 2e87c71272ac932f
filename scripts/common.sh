# shellcheck shell=bash
# The set-up that the scripts share. Each `need_*` installs only what is missing.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
export CARGO_TARGET_DIR=$target
# Outside the checkout, so that it outlasts `cargo clean` and serves every clone.
tools=${ENLSIP_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/enlsip/tools}

step() {
    printf '\n== %s (%d s)\n' "$*" "$SECONDS" >&2
}

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

has() {
    command -v "$1" >/dev/null
}

has_header() {
    "$1" -x c++ -E - <<<"#include <$2>"
}

# Whether what a Debian package provides is here, from that package or from anywhere else.
is_present() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1") == installed ]] && return
    case $1 in
    build-essential) has cc && has c++ && has make ;;
    ca-certificates) [[ -s /etc/ssl/certs/ca-certificates.crt || -s /etc/pki/tls/cert.pem ]] ;;
    chromium) has chromium || has chromium-browser ;;
    libceres-dev) [[ -f /usr/include/ceres/ceres.h || -f /usr/local/include/ceres/ceres.h ]] ;;
    libclang-dev) [[ -n ${LIBCLANG_PATH:-} || $(PATH=$PATH:/sbin ldconfig -p) == *libclang.so* ]] ;;
    libhdf5-dev) [[ -n ${HDF5_DIR:-} ]] || pkg-config --exists hdf5 || has_header cc hdf5.h ;;
    libopenblas-dev) pkg-config --exists openblas ;;
    libopenmpi-dev) has_header mpicc mpi.h ;;
    openmpi-bin) has mpirun ;;
    python3-venv) python3 -c 'import ensurepip, venv' ;;
    *) has "$1" ;;
    esac
} >/dev/null 2>&1

# need_packages DEBIAN_PACKAGE...
need_packages() {
    local package missing=() elevate=()
    for package; do
        is_present "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    has apt-get || fail "install these Debian packages' counterparts on your system, and run this again: ${missing[*]}"
    if ((EUID != 0)); then
        has sudo || fail "as root, run: apt-get install ${missing[*]}"
        elevate=(sudo)
    fi
    step "Installing ${missing[*]}"
    "${elevate[@]}" apt-get update -qq
    "${elevate[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

has_rust() {
    local found
    found=$(rustc --version 2>/dev/null | cut -d ' ' -f 2) && has cargo &&
        printf '%s\n' "$1" "$found" | sort --version-sort --check=quiet
}

# A toolchain that is new enough is used as it is. Another one stays the user's default.
need_rust() {
    local version own=${CARGO_HOME:-$HOME/.cargo}/bin
    version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    has_rust "$version" && return
    PATH=$own:$PATH
    has_rust "$version" && return
    if ! has rustup; then
        need_packages curl ca-certificates
        step "Installing rustup and Rust $version"
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs |
            sh -s -- -y --no-modify-path --profile minimal --default-toolchain "$version"
    fi
    export RUSTUP_TOOLCHAIN=$version
    RUSTUP_AUTO_INSTALL=0 has_rust "$version" ||
        rustup toolchain install "$version" --profile minimal --no-self-update
}

# All that building the `enlsip` command takes. The MPI binding runs bindgen, hence libclang.
need_compilers() {
    need_packages build-essential pkg-config libhdf5-dev libopenmpi-dev openmpi-bin libclang-dev
    need_rust
}

need_rust_linters() {
    { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1 && return
    has rustup || fail "install rustfmt and clippy for your Rust toolchain, and run this again"
    rustup component add rustfmt clippy
}

# need_python REQUIREMENT...: into $tools/venv. pip asks no index for what is already there.
need_python() {
    need_packages python3-venv
    "$tools/venv/bin/python" -m pip --version >/dev/null 2>&1 || python3 -m venv --clear "$tools/venv"
    "$tools/venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
}

# IPOPT, and what the scripts that call it import.
need_casadi() {
    need_python casadi==3.8.2 h5py numpy scipy
}

# Unoptimised and without optional features, it builds several times sooner and is quick enough.
need_mdbook() {
    local version=0.5.4
    [[ $("$tools/bin/mdbook" --version 2>/dev/null) == "mdbook v$version" ]] && return
    step "Installing mdBook $version"
    env -u CARGO_TARGET_DIR CARGO_PROFILE_DEV_DEBUG=false cargo install mdbook --quiet --force \
        --version "$version" --locked --debug --no-default-features --root "$tools"
}
