#!/usr/bin/env bash
# Installs what is missing, then runs every linter and test. It leaves the release build in target/.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$root"

# sources PATTERN: the project's files of that name, without build products.
sources() {
    find . \( -path ./target -o -path ./book -o -name .git -o -name '.*venv' \) -prune \
        -o -type f -name "$1" -print | sort
}

need_compilers
need_packages gfortran shellcheck chromium python3-venv
need_rust_linters
need_python ruff==0.17.5 mypy==2.4.1 numpy h5py pandas tables tzdata
need_casadi
need_mdbook

step "Formatting"
cargo fmt --all --check

step "Shell scripts"
mapfile -t scripts < <(sources '*.sh')
shellcheck --external-sources .ci/run "${scripts[@]}"

step "Python"
mapfile -t modules < <(sources '*.py')
"$tools/venv/bin/ruff" check --cache-dir "$target/ruff" "${modules[@]}"
"$tools/venv/bin/mypy" --cache-dir "$target/mypy" "${modules[@]}"

step "Imports"
"$tools/venv/bin/python" scripts/imports.py

step "Manual"
"$tools/bin/mdbook" build
# This leaves the download in its cache, so that the test of docs/victoria.md needs no network.
"$tools/venv/bin/python" datasets/victoria.py "$target/victoria"

# One profile and one set of features throughout, so that each dependency is compiled once.
everything=(--release --locked --workspace)

step "Clippy"
cargo clippy "${everything[@]}" --all-targets -- -D warnings

step "Building"
cargo build "${everything[@]}" --all-targets

step "Tests, the gate, and the benches' assertions at small sizes"
cargo test "${everything[@]}" --all-targets --no-fail-fast

step "Small problems of many shapes, against IPOPT"
"$tools/venv/bin/python" -B crates/bench/shapes/check_shapes.py "$target/release/enlsip" --scale 0.02

step "Documentation tests"
cargo test "${everything[@]}" --doc

# Building it without the feature would compile most dependencies again, so that is only checked.
step "A model in memory, which needs no feature hdf5"
"$target/release/examples/in_memory"
cargo check --release --locked --package enlsip --example in_memory

step "The gate, with overflow checks and debug assertions"
scripts/gate.sh overflow

step "The Fortran library, unoptimised"
cargo test --locked --package enlsip-fortran

step "All passed"
