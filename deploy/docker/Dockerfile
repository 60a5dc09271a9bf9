# `deploy/docker/build` prepares the context: a static binary, and two empty directories.
FROM scratch
COPY sanderling /sanderling
# A new volume takes its owner from the directory that it is mounted on.
COPY --chown=65532:65532 volumes/ /
USER 65532:65532
ENV PATH=/
EXPOSE 7464
ENTRYPOINT ["/sanderling"]
