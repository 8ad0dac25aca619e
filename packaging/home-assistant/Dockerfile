# The Supervisor builds this when the app is installed. It needs no network, as scripts/package has
# put each architecture's files beside it. They are in an archive, so that a copy over Samba keeps
# their modes and their links.
FROM scratch
ARG BUILD_ARCH
ADD root-${BUILD_ARCH}.tar.gz /
ENV PATH=/usr/bin STATE_DIRECTORY=/data
ENTRYPOINT ["a2gw"]
CMD ["setup", "--config", "/config/a2gw.toml", "--http", "0.0.0.0:8099", "--supervisor", "172.30.32.2:80"]
