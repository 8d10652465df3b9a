# ARADMM_API_KEYS=… docker compose up --build --scale worker=3
x-aradmm: &aradmm
  build: .
  init: true
  restart: unless-stopped
  environment:
    ARADMM_REDIS_URL: redis://redis:6379/0
    ARADMM_API_KEYS: ${ARADMM_API_KEYS:?set it to one or more comma-separated keys}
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
