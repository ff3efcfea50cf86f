# From the project's root: docker build -f deploy/Dockerfile -t spanloom .
# The image has no embedded engine: set SPANLOOM_CLICKHOUSE_URL.
FROM rust:1-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# Debian removes superseded versions, so a pinned one would soon fail to install.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home spanloom \
    && install -d -m 700 -o spanloom -g spanloom /data
COPY --from=build /src/target/release/spanloom /usr/local/bin/spanloom
USER 10001
ENV SPANLOOM_DATA_DIR=/data SPANLOOM_HTTP=0.0.0.0:4318 SPANLOOM_GRPC=0.0.0.0:4317 SPANLOOM_QUIET=true
VOLUME /data
EXPOSE 4317 4318
HEALTHCHECK CMD ["curl", "--fail", "--silent", "http://127.0.0.1:4318/readyz"]
ENTRYPOINT ["spanloom"]
CMD ["serve"]
