# Untested: this has never been built. From the repository's root:
#   docker build -f examples/gateway/deploy/Dockerfile -t gateway .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --locked -p gateway --bin gateway --profile deploy

# It has glibc and the root certificates, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /src/target/deploy/gateway /usr/local/bin/gateway
USER 65532:65532
EXPOSE 8080 9090
ENTRYPOINT ["/usr/local/bin/gateway"]
CMD ["/etc/gateway/gateway.toml"]
