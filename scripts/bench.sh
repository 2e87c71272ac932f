#!/usr/bin/env bash
# Installs and builds what the benchmark suite needs, and runs it: see docs/benchmarks.md, or --help.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

drivers=$root/crates/bench/peers
shapes=$root/crates/bench/shapes
export ENLSIP_PEERS=$target/peers

# compile DRIVER FLAGS...: for this very processor, unless the program is newer than its sources.
compile() {
    local program=$ENLSIP_PEERS/$1 driver=$drivers/$1.cc hdf5
    shift
    [[ $program -nt $driver && $program -nt $drivers/driver.h && $program -nt $drivers/meters.h ]] && return
    step "Compiling ${driver##*/}"
    read -ra hdf5 <<<"$(pkg-config --cflags --libs hdf5)"
    [[ $(uname -m) != x86_64 ]] || set -- -mprefer-vector-width=512 "$@" -lmvec
    c++ -std=c++17 -O3 -march=native -fno-math-errno -fno-trapping-math -DNDEBUG \
        "$driver" -o "$program" "${hdf5[@]}" "$@"
}

need_python_peers() {
    need_casadi
    mkdir -p "$ENLSIP_PEERS"
    local script program
    for script in "$drivers"/{ipopt_model,scipy_meters}.py "$shapes"/{make,judge,ipopt}_shapes.py; do
        program=$ENLSIP_PEERS/$(basename "$script" .py)
        printf '#!/usr/bin/env bash\nexec %q -B %q "$@"\n' "$tools/venv/bin/python" "$script" >"$program"
        chmod +x "$program"
    done
}

# need_ceres DRIVER
need_ceres() {
    need_packages libceres-dev libopenblas-dev
    compile "$1" -fopenmp-simd -I/usr/include/eigen3 -lceres -lglog
}

need_workload_peers() {
    need_packages libopenblas-dev
    # CasADi's wheel holds a current IPOPT and MUMPS with their headers; Debian's IPOPT is 3.11.
    local casadi
    casadi=$("$tools/venv/bin/python" -c 'import casadi; print(casadi.__path__[0])')
    # The system's OpenBLAS comes first, so that MUMPS does not use the wheel's, built for a Core 2.
    compile ipopt_meters -fopenmp -I"$casadi/include/coin-or" \
        -Wl,--no-as-needed -lopenblas "$casadi/libipopt.so" -Wl,-rpath,"$casadi"
    need_ceres ceres_meters
}

need_compilers
(($#)) || set -- all
case $1 in
all | workload | problems | shapes) need_python_peers ;;&
all | workload) need_workload_peers ;;&
all | shapes) need_ceres ceres_shapes ;;
tables | states | backtest) need_python h5py numpy polars tzdata ;;
errors) need_python pip ;;
esac

step "Building"
cargo build --release --locked --manifest-path "$root/Cargo.toml" --workspace --bins
if [[ $1 == tables || $1 == states || $1 == errors || $1 == backtest ]]; then
    exec "$tools/venv/bin/python" -B "$drivers/$1.py" \
        --enlsip "$target/release/enlsip" --output "$target/bench/$1" "${@:2}"
fi
exec "$target/release/enlsip-bench" "$@"
