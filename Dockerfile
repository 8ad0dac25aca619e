FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --package a2gw --features opcua
RUN deploy/container/make-root target/release/a2gw image

FROM scratch
COPY --from=build /src/image/root /
COPY --from=build --chown=65532:65532 /src/image/config /etc/a2gw
COPY --from=build --chown=65532:65532 /src/image/data /var/lib/a2gw
USER 65532:65532
ENV PATH=/usr/bin STATE_DIRECTORY=/var/lib/a2gw
VOLUME /var/lib/a2gw
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s CMD ["a2gw", "health"]
ENTRYPOINT ["a2gw"]
CMD ["run", "--config", "/etc/a2gw/a2gw.toml"]
