# echo "CLICKHOUSE_PASSWORD=$(openssl rand -hex 24)" > deploy/.env
# docker compose -f deploy/compose.yaml up --detach
# docker compose -f deploy/compose.yaml exec spanloom spanloom open
name: spanloom

x-logging: &logging
  driver: local
  options:
    max-size: 10m
    max-file: "3"

services:
  spanloom:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      SPANLOOM_CLICKHOUSE_URL: http://spanloom:${CLICKHOUSE_PASSWORD:?set it in deploy/.env}@clickhouse:8123/spanloom
    ports:
      - 127.0.0.1:4317:4317
      - 127.0.0.1:4318:4318
    volumes:
      - spool:/data
    depends_on:
      clickhouse:
        condition: service_healthy
    stop_grace_period: 1m
    restart: unless-stopped
    logging: *logging

  clickhouse:
    image: clickhouse/clickhouse-server:25.8
    environment:
      CLICKHOUSE_USER: spanloom
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?set it in deploy/.env}
    volumes:
      - clickhouse:/var/lib/clickhouse
      - ./clickhouse-logs.xml:/etc/clickhouse-server/config.d/logs.xml:ro
    ulimits:
      nofile: 262144
    healthcheck:
      # By its service name: while it sets itself up, the server listens on loopback only.
      test: [CMD, wget, --quiet, --spider, "http://clickhouse:8123/ping"]
      interval: 3s
      retries: 40
    restart: unless-stopped
    logging: *logging

volumes:
  spool:
  clickhouse:
