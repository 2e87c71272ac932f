#!/bin/bash
# Fuzzes a reader on stable Rust: fuzz/run.sh model|compile|table|checkpoint [SECONDS]
#
# It passes the coverage flags that `cargo fuzz run --sanitizer none` would, so it needs only a C++
# compiler. An input that panics or hangs is left in fuzz/artifacts/.
set -euo pipefail
cd "$(dirname "$0")"
target=${1:?usage: fuzz/run.sh model|compile|table|checkpoint [SECONDS]}
host=$(rustc --print host-tuple)

# Naming the host keeps the flags off build scripts, which are not linked with libFuzzer.
RUSTFLAGS="-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4 \
-Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
-Cllvm-args=-sanitizer-coverage-trace-compares" \
    cargo build --release --target "$host" --target-dir target --bin "$target"

mkdir -p "corpus/$target" artifacts
case $target in
checkpoint) cp ../crates/io/tests/fixtures/checkpoint-v1.bin corpus/checkpoint/ ;;
compile) cp ../datasets/problems/hs/*.toml corpus/compile/ ;;
table) cp seed.csv corpus/table/ ;;
*) cp seed.toml corpus/model/ ;;
esac
exec "target/$host/release/$target" "corpus/$target" \
    -max_total_time="${2:-600}" -timeout=5 -artifact_prefix=artifacts/
