#!/usr/bin/env bash
# Usage: dask-node.sh SECRETS THIS_HOST                  start the scheduler
#        dask-node.sh SECRETS THIS_HOST SCHEDULER_HOST   start workers: WORKERS, or one per core
# THIS_HOST is the address at which the others reach this machine. PORT is the scheduler's (8786).
set -euo pipefail
secrets=${1:?usage: dask-node.sh SECRETS THIS_HOST [SCHEDULER_HOST]}
host=${2:?usage: dask-node.sh SECRETS THIS_HOST [SCHEDULER_HOST]}
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
# Dask's web pages ask for no certificate, so they are switched off.
export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES="[]" DASK_DISTRIBUTED__WORKER__HTTP__ROUTES="[]"
export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False
# Else, with newer builds of Python, one lost connection can end the others. A node without
# this release still starts, so that a run can name it.
preload='def dask_setup(server):
    try: from sysrisk_dist.engines.tls_errors import isolate
    except ImportError: return
    isolate()'
export DASK_DISTRIBUTED__{SCHEDULER,WORKER}__PRELOAD="['''$preload''']"
common=(--host "$host" --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0
    --tls-ca-file "$secrets/ca.pem" --tls-cert "$secrets/cluster.pem" --tls-key "$secrets/cluster.key")

if [ $# -lt 3 ]; then
    exec dask scheduler --port "${PORT:-8786}" "${common[@]}"
fi
exec dask worker "tls://$3:${PORT:-8786}" --nworkers "${WORKERS:-$(nproc)}" --nthreads 1 \
    --preload-nanny "$preload" "${common[@]}"
