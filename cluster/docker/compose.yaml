# A scheduler and workers on a private network. DATA is mounted at /data in each container.
#
#   export DATA=/srv/tables RUN_AS="$(id -u):$(id -g)" COMPOSE_FILE=cluster/docker/compose.yaml
#   docker compose up --build --detach --scale worker=4
#   docker compose run --rm submit scan exports --out results
name: bp-dask

x-common: &common
  build: {context: ../.., dockerfile: cluster/docker/Dockerfile}
  init: true
  user: ${RUN_AS:-1000:1000}
  networks: [cluster]
  volumes: ["${DATA:?set DATA to the folder that holds the tables}:/data"]
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    XDG_STATE_HOME: /data/.state

services:
  scheduler:
    <<: *common
    command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
    # Only the dashboard is published, and only to this machine. Never publish 8786.
    ports: ["127.0.0.1:8787:8787"]
    restart: unless-stopped
  worker:
    <<: *common
    command: [dask, worker, --nworkers, "1", --nthreads, "1", --memory-limit, 4GB]
    depends_on: [scheduler]
    restart: unless-stopped
  submit:
    <<: *common
    entrypoint: [bp-dask]
    depends_on: [scheduler]
    profiles: [submit]

networks:
  cluster: {}
