#!/usr/bin/env bash
# Installs what is missing, builds enlsip, and calibrates a million generated readings on 2 MPI ranks.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$root"

need_compilers

step "Building"
cargo build --release --locked --workspace --bin enlsip
enlsip=$target/release/enlsip
folder=$target/demo
mkdir -p "$folder"

step "Generating the readings of 500 homes"
"$enlsip" generate medium --output "$folder/year.h5" --model "$folder/meters.toml"

step "Calibrating on 2 ranks"
# Open MPI's options: stay on this machine, whatever its number of cores and whoever the user is.
mpirun -n 2 --allow-run-as-root --oversubscribe --bind-to none \
    --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo \
    "$enlsip" solve "$folder/meters.toml" --data "$folder/year.h5" --output "$folder/fit.h5"

cat <<MESSAGE

The result is $folder/fit.h5, beside the model and the data.
The command is $enlsip; try it with --help.
MESSAGE
