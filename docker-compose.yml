# SPN_API_KEYS=... POSTGRES_PASSWORD=... docker compose up --build --scale worker=4
x-spn: &spn
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 35s  # longer than SPN_DRAIN_SECONDS, which is 25
  volumes:
    - blobs:/data/blobs
  environment: &stores
    SPN_DATABASE_URL: postgresql://spn@postgres/spn
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    SPN_REDIS_URL: redis://redis:6379/0
    SPN_BLOB_URL: file:///data/blobs
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  api:
    <<: *spn
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *stores
      SPN_API_KEYS: ${SPN_API_KEYS:?set SPN_API_KEYS to one or more long random keys}
    ports:
      - "${SPN_PORT:-8000}:8000"
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health/ready', timeout=8)"]
      interval: 10s
      timeout: 10s
      start_period: 30s

  worker:
    <<: *spn
    command: [worker]

  migrate:
    <<: *spn
    command: [migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: spn
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, spn]
      interval: 3s
      retries: 20

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]  # it only delivers work, and may be wiped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 3s

volumes:
  blobs:
  database:
