# `docker compose up` plays the demo. To watch the feeds in volmon.toml instead, set
# VOLMON_COMMAND="run --config /etc/volmon/volmon.toml" in the environment or in a .env file here.
#
# Nothing here asks for a login, so every port is bound to loopback.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # which rotates

services:
  volmon:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: ${VOLMON_COMMAND:-demo --config /etc/volmon/volmon.toml --group euro --speed 1 --keep-serving}
    depends_on: [mosquitto]
    ports: ["127.0.0.1:9480:9480"]
    volumes:
      - ./volmon.toml:/etc/volmon/volmon.toml:ro
      - volmon-state:/var/lib/volmon
      - volmon-cache:/var/cache/volmon
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 60s

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/volmon.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  volmon-state:
  volmon-cache:
  prometheus:
  alertmanager:
  grafana:
