# Three NATS nodes, one ingest process, and three workers for the two partitions: the one left over is the standby.
# `docker compose up` starts it all, and `docker compose logs -f worker` shows the alerts.
#
# Nothing here asks for a login, so no port is published.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-nats: &nats
  <<: *service
  image: nats:2.10

x-volmon: &volmon
  <<: *service
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  depends_on: [nats-1, nats-2, nats-3]
  volumes:
    - ./volmon.toml:/etc/volmon/volmon.toml:ro
    - volmon-cache:/var/cache/volmon
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 60s

services:
  nats-1:
    <<: *nats
    command: --config /etc/nats/nats.conf --name nats-1
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    command: --config /etc/nats/nats.conf --name nats-2
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    command: --config /etc/nats/nats.conf --name nats-3
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  ingest:
    <<: *volmon
    command: run --config /etc/volmon/volmon.toml

  worker:
    <<: *volmon
    command: run --config /etc/volmon/volmon.toml nats
    deploy:
      replicas: 3

volumes:
  nats-1:
  nats-2:
  nats-3:
  volmon-cache:
