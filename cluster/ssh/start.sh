#!/usr/bin/env bash
# A scheduler on this machine and one worker per core on each HOST, with TLS. Ctrl-C stops them.
#
#   cluster/tls/make-certs.sh FOLDER
#   cluster/ssh/start.sh FOLDER ADDRESS HOST...
#
# ADDRESS is this machine's name or IP address as the hosts see it. Each host needs a login by
# key, and both FOLDER and this Python environment at the same paths, as in a shared home.
set -euo pipefail

if (($# < 3)) || [[ ! -e $1/dask.yaml ]]; then
    echo "usage: start.sh FOLDER ADDRESS HOST...  (make FOLDER with tls/make-certs.sh)" >&2
    exit 2
fi
folder=$(cd -- "$1" && pwd)
address=$2
shift 2
export DASK_CONFIG=$folder/dask.yaml

# The dashboards have no TLS and no login, so they stay on loopback.
dask scheduler --protocol tls --host "$address" --port 8786 \
    --dashboard-address 127.0.0.1:8787 --scheduler-file "$folder/scheduler.json" &
scheduler=$!
# Workers end when their scheduler does.
trap 'kill "$scheduler" 2>/dev/null; wait' EXIT

worker=$(printf '%q ' env "DASK_CONFIG=$DASK_CONFIG" "$(command -v dask)" worker \
    "tls://$address:8786" --nthreads 1 --dashboard-address 127.0.0.1:0 --death-timeout 60)
for host in "$@"; do
    ssh -n -o BatchMode=yes -- "$host" "$worker --nworkers \$(nproc)" &
done
wait "$scheduler"
