#!/usr/bin/env bash
# Usage: ray-node.sh SECRETS THIS_HOST             start the head; it computes only if WORKERS is set
#        ray-node.sh SECRETS THIS_HOST HEAD_HOST   start workers: WORKERS, or one per core
# THIS_HOST is the address at which the others reach this machine. PORT is the head's (6379), and
# CLIENT_PORT that of ray:// (10001). RAY_HOME receives Ray's logs and sockets.
set -euo pipefail
secrets=${1:?usage: ray-node.sh SECRETS THIS_HOST [HEAD_HOST]}
host=${2:?usage: ray-node.sh SECRETS THIS_HOST [HEAD_HOST]}
RAY_AUTH_TOKEN_PATH=$(realpath -e "$secrets/ray-token")
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Without this file in its home folder, Ray asks the cloud providers' metadata addresses at
# start-up, even with usage statistics off.
HOME=${RAY_HOME:-$(mktemp -d /tmp/sysrisk-ray.XXXXXX)}
echo "{}" >"$HOME/ray_bootstrap_config.yaml"
export HOME RAY_USAGE_STATS_ENABLED=0
# The head forks a process for each ray:// client, and gRPC's fork handlers often break it.
export GRPC_ENABLE_FORK_SUPPORT=0
common=(--block --node-ip-address "$host" --num-gpus 0 --disable-usage-stats
    --object-store-memory "${OBJECT_STORE_BYTES:-1000000000}")

if [ $# -lt 3 ]; then
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 exec ray start --head --include-dashboard false \
        --port "${PORT:-6379}" --ray-client-server-port "${CLIENT_PORT:-10001}" \
        --temp-dir "$HOME" --num-cpus "${WORKERS:-0}" "${common[@]}"
fi
exec ray start --address "$3:${PORT:-6379}" --num-cpus "${WORKERS:-$(nproc)}" "${common[@]}"
