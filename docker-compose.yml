# echo "ARADMM_API_KEYS=$(openssl rand -hex 24)" | tee -a .env
# docker compose up --build --scale worker=3
# The API refuses to start without ARADMM_API_KEYS or ARADMM_ACCOUNTS.
x-aradmm: &aradmm
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped
  environment:
    ARADMM_REDIS_URL: redis://redis:6379/0
    # Each of these is passed on from the shell or from .env, if it is set there.
    ARADMM_ROOT_PATH:
    ARADMM_WORKERS:
    ARADMM_THREADS:
    ARADMM_API_KEYS:
    ARADMM_ACCOUNTS:
    ARADMM_OPERATOR_KEYS:
    ARADMM_ALLOW_ANONYMOUS:
    ARADMM_ALLOWED_HOSTS:
    ARADMM_CORS_ORIGINS:
    ARADMM_WEBHOOK_URLS:
    ARADMM_WEBHOOK_SECRET:
    ARADMM_ACCESS_LOG:
    ARADMM_PLUGINS:
    ARADMM_LOG_FORMAT:
    ARADMM_MAX_QUEUED_PER_ACCOUNT:
    ARADMM_MAX_RUNNING_PER_ACCOUNT:
    ARADMM_MAX_BYTES_PER_ACCOUNT:
    ARADMM_MAX_JOB_SECONDS:
    ARADMM_REQUEST_TIMEOUT:
    ARADMM_KEEP_ALIVE_SECONDS:
    ARADMM_MAX_QUEUED:
    ARADMM_MAX_STUDY_RUNS:
    ARADMM_MAX_ATTEMPTS:
    ARADMM_LEASE_SECONDS:
    ARADMM_RETENTION_SECONDS:
    ARADMM_MEMORY_LIMIT:
    ARADMM_WORKER_MEMORY:
    ARADMM_MIN_FREE_BYTES:
    ARADMM_MAX_UPLOAD_BYTES:
    ARADMM_MAX_DECOMPRESSED_BYTES:
    ARADMM_MAX_PIXELS:
    ARADMM_MAX_DIMENSION:
    ARADMM_MAX_JSON_BYTES:
    ARADMM_MAX_JSON_DEPTH:
  volumes:
    - data:/data
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  api:
    <<: *aradmm
    command: [api]
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *aradmm
    command: [worker]
    healthcheck:
      test: [CMD, aradmm, worker, --check]
      interval: 30s
      start_period: 60s

volumes:
  data:
  redis:
