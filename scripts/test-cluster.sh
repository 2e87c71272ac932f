#!/usr/bin/env bash
# Installs Slurm, and tests the release build on a cluster and two hosts in network namespaces.
# Where it may not make those, it says so and succeeds. Its arguments choose cases: see --help.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

if ((EUID != 0)) || ! unshare --net --mount true 2>/dev/null; then
    echo "SKIPPED: the tests under Slurm and on two hosts, which need root and network namespaces." >&2
    exit 0
fi
need_packages slurmctld slurmd slurm-client munge iproute2 openmpi-bin python3
step "Slurm, and two hosts"
exec python3 -B "$root/scripts/test_cluster.py" "$target/release/enlsip" "$@"
