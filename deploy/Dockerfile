# From the repository's root: docker build -f deploy/Dockerfile -t twinward .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked -p twinward

FROM debian:bookworm-slim
RUN useradd --system --create-home --home-dir /var/lib/twinward twinward
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/twinward /usr/local/bin/
USER twinward
ENV TWINWARD_LISTEN=0.0.0.0:8080 TWINWARD_DATA=/var/lib/twinward
VOLUME /var/lib/twinward
EXPOSE 8080
ENTRYPOINT ["twinward"]
CMD ["serve"]
