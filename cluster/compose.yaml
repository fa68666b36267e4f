# A Dask cluster with mutual TLS on one Docker host. From this folder:
#
#   ./make-secrets.sh secrets && mkdir -p work
#   export OWNER="$(id -u):$(id -g)"     # who can read the keys, and will own the results
#   docker compose up --build --detach --scale worker=4
#   docker compose run --rm driver run job.toml --out out     # job.toml and its data are in work/
name: sysrisk

x-node: &node
  image: sysrisk-dist:0.1.0
  pull_policy: never
  user: ${OWNER:?export OWNER as the first lines of this file say}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: ["/tmp:mode=1777"]
  environment: {HOME: /tmp, USER: sysrisk, WORKERS: "1", OPENBLAS_NUM_THREADS: "1"}
  volumes:
    - ./secrets/ca.pem:/secrets/ca.pem:ro
    - ./secrets/cluster.pem:/secrets/cluster.pem:ro
    - ./secrets/cluster.key:/secrets/cluster.key:ro

services:
  scheduler:
    <<: *node
    build: {context: .., dockerfile: cluster/Dockerfile}
    command: [dask-node.sh, /secrets, scheduler]
    ports: ["127.0.0.1:8786:8786"]
  worker:
    <<: *node
    command: [sh, -c, 'exec dask-node.sh /secrets "$$(hostname -i)" scheduler']
    depends_on: [scheduler]
    restart: unless-stopped
  driver:
    <<: *node
    profiles: [driver]
    working_dir: /work
    entrypoint:
      - sh
      - -c
      - >-
        exec sysrisk "$$@" --address tls://scheduler:8786 --set engine.tls_ca=/secrets/ca.pem
        --set engine.tls_cert=/secrets/client.pem --set engine.tls_key=/secrets/client.key
      - sh
    volumes:
      - ./work:/work
      - ./secrets/ca.pem:/secrets/ca.pem:ro
      - ./secrets/client.pem:/secrets/client.pem:ro
      - ./secrets/client.key:/secrets/client.key:ro
