# A coordinator and any number of workers: `docker compose up -d --scale worker=4`.
x-common: &common
  image: ${SANDERLING_IMAGE:-sanderling}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  coordinator:
    <<: *common
    command:
      - coordinator
      - --dir=/data
      - --listen=0.0.0.0:7464
      - --advertise=coordinator
      - --worker-access=/workers/worker-access.json
    restart: unless-stopped
    volumes: ["data:/data", "workers:/workers"]
    healthcheck:
      test: [CMD, sanderling, health, --access=/data]
      interval: 10s
      timeout: 5s

  worker:
    <<: *common
    command: [worker, --access=/workers]
    restart: unless-stopped
    # A worker drains for up to 20 s.
    stop_grace_period: 30s
    volumes: ["workers:/workers:ro"]

  # `docker compose run --rm client submit MODEL`, for models in SANDERLING_MODELS.
  client:
    <<: *common
    profiles: [tools]
    environment: {SANDERLING_ACCESS: /data}
    working_dir: /models
    volumes: ["data:/data:ro", "${SANDERLING_MODELS:-../../models}:/models:ro"]

volumes:
  data:
  workers:
