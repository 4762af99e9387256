#!/usr/bin/env bash
# A scheduler and worker processes on this machine, with TLS, on loopback. Ctrl-C stops them.
#
#   cluster/local/start.sh FOLDER [WORKERS]
#
# Then, in another terminal:
#
#   export DASK_CONFIG=FOLDER/dask.yaml
#   bp-dask scan data --out results --scheduler-file FOLDER/scheduler.json
set -euo pipefail

folder=${1:?usage: start.sh FOLDER [WORKERS]}
workers=${2:-$(getconf _NPROCESSORS_ONLN)}
[[ -e $folder/dask.yaml ]] || "$(dirname -- "$0")/../tls/make-certs.sh" "$folder"
export DASK_CONFIG=$folder/dask.yaml

# A file left by a killed scheduler would send the workers to a dead address.
rm -f -- "$folder/scheduler.json"
# The dashboards have no TLS and no login, and by default they listen on every interface.
common=(--protocol tls --host 127.0.0.1 --dashboard-address 127.0.0.1:0
    --scheduler-file "$folder/scheduler.json")

dask scheduler "${common[@]}" --port 0 &
scheduler=$!
dask worker "${common[@]}" --nworkers "$workers" --nthreads 1 --death-timeout 60 &
worker=$!
trap 'kill "$worker" "$scheduler" 2>/dev/null; wait' EXIT
wait "$scheduler"
