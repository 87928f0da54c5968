# From the repository's root: docker build -f deploy/Dockerfile -t nearpeer .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --profile dist --path cache-server --root /installed

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /var/lib/nearpeer
COPY --from=build /installed/bin/nearpeer /usr/local/bin/
USER 10001:10001
# The database is created in the working directory.
WORKDIR /var/lib/nearpeer
VOLUME /var/lib/nearpeer
ENV NEARPEER_LISTEN=0.0.0.0:8080 NEARPEER_DATA_DIR=/var/lib/nearpeer/data
EXPOSE 8080
ENTRYPOINT ["nearpeer"]
CMD ["serve"]
