#!/usr/bin/env bash
# Holds the solver to its recorded bits and counts of work. docs/testing.md describes the gate.
#
#   scripts/gate.sh                checks the record, and other threads, ranks and instruction sets
#   scripts/gate.sh record         records it again, and lists what has changed
#   scripts/gate.sh overflow       checks the record with overflow checks and debug assertions
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$root"

need_compilers
# The profile and the features are those of test.sh, so that nothing is compiled twice.
gate=(cargo test --release --locked --workspace --test gate)

# Only the project's own crates are compiled again. Level 1 compiles quickly; at level 0 the
# vector code would run for many minutes.
check_overflow() {
    local manifest package setting settings=()
    for manifest in crates/*/Cargo.toml; do
        package=$(sed -n '/^name = /{s///p;q}' "$manifest")
        for setting in opt-level=1 codegen-units=16 overflow-checks=true debug-assertions=true; do
            settings+=(--config "profile.release.package.$package.$setting")
        done
    done
    # This build takes the place of target/release/enlsip, so the usual one is put back.
    trap '"${gate[@]}" --no-run' EXIT
    "${gate[@]}" "${settings[@]}" repeats_its_record
}

case ${1:-check} in
check) "${gate[@]}" ;;
record) ENLSIP_GATE_RECORD=1 "${gate[@]}" repeats_its_record ;;
overflow) check_overflow ;;
*) fail "usage: scripts/gate.sh [record | overflow]" ;;
esac
