# Set POSTGRES_PASSWORD and REDIS_PASSWORD in .env first: see docs/deployment.md.
name: wardwatch

x-wardwatch: &wardwatch
  build: .
  environment:
    WARDWATCH_DATABASE_URL: postgresql://wardwatch:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/wardwatch
    WARDWATCH_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
    # Passed on from .env. An empty value means the default.
    WARDWATCH_ADMIN_KEY: "${WARDWATCH_ADMIN_KEY:-}"
    WARDWATCH_CDS_CLIENTS: "${WARDWATCH_CDS_CLIENTS:-}"
    WARDWATCH_CDS_ORIGINS: "${WARDWATCH_CDS_ORIGINS:-}"
    WARDWATCH_EMERGENCY_MINUTES: "${WARDWATCH_EMERGENCY_MINUTES:-}"
    WARDWATCH_KEY_SIGN_IN: "${WARDWATCH_KEY_SIGN_IN:-}"
    WARDWATCH_LOG_LEVEL: "${WARDWATCH_LOG_LEVEL:-}"
    WARDWATCH_MAX_BODY_BYTES: "${WARDWATCH_MAX_BODY_BYTES:-}"
    WARDWATCH_MAX_CONCURRENT_REQUESTS: "${WARDWATCH_MAX_CONCURRENT_REQUESTS:-}"
    WARDWATCH_MLLP_ALLOWED_SENDERS: "${WARDWATCH_MLLP_ALLOWED_SENDERS:-}"
    WARDWATCH_MLLP_TLS_CERT: "${WARDWATCH_MLLP_TLS_CERT:-}"
    WARDWATCH_MLLP_TLS_CLIENT_CA: "${WARDWATCH_MLLP_TLS_CLIENT_CA:-}"
    WARDWATCH_MLLP_TLS_KEY: "${WARDWATCH_MLLP_TLS_KEY:-}"
    WARDWATCH_MODEL: "${WARDWATCH_MODEL:-}"
    WARDWATCH_OIDC_AUDIENCE: "${WARDWATCH_OIDC_AUDIENCE:-}"
    WARDWATCH_OIDC_CLIENT_ID: "${WARDWATCH_OIDC_CLIENT_ID:-}"
    WARDWATCH_OIDC_CLIENT_SECRET: "${WARDWATCH_OIDC_CLIENT_SECRET:-}"
    WARDWATCH_OIDC_GROUPS: "${WARDWATCH_OIDC_GROUPS:-}"
    WARDWATCH_OIDC_GROUPS_CLAIM: "${WARDWATCH_OIDC_GROUPS_CLAIM:-}"
    WARDWATCH_OIDC_ID_CLAIM: "${WARDWATCH_OIDC_ID_CLAIM:-}"
    WARDWATCH_OIDC_ISSUER: "${WARDWATCH_OIDC_ISSUER:-}"
    WARDWATCH_OIDC_RECHECK_SECONDS: "${WARDWATCH_OIDC_RECHECK_SECONDS:-}"
    WARDWATCH_OIDC_ROLES_CLAIM: "${WARDWATCH_OIDC_ROLES_CLAIM:-}"
    WARDWATCH_OIDC_SCOPES: "${WARDWATCH_OIDC_SCOPES:-}"
    WARDWATCH_OIDC_WARDS_CLAIM: "${WARDWATCH_OIDC_WARDS_CLAIM:-}"
    WARDWATCH_PUBLIC_URL: "${WARDWATCH_PUBLIC_URL:-}"
    WARDWATCH_RATE_LIMIT: "${WARDWATCH_RATE_LIMIT:-}"
    WARDWATCH_RESCORE_SECONDS: "${WARDWATCH_RESCORE_SECONDS:-}"
    WARDWATCH_SITE_FILE: "${WARDWATCH_SITE_FILE:-}"
    WARDWATCH_API_STANDS_IN: "${WARDWATCH_API_STANDS_IN:-}"
    WARDWATCH_STALL_SECONDS: "${WARDWATCH_STALL_SECONDS:-}"
    WARDWATCH_WEBHOOK_ALLOWED_HOSTS: "${WARDWATCH_WEBHOOK_ALLOWED_HOSTS:-}"
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
    OMP_NUM_THREADS: "1"
    OPENBLAS_NUM_THREADS: "1"
  volumes:
    # The site file, TLS files and bundles of your own.
    - ./config:/etc/wardwatch:ro
    - compiled:/home/wardwatch/.cache
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-checks: &checks
  interval: 15s
  timeout: 10s
  retries: 4
  # The first start compiles the model's code.
  start_period: 180s

services:
  postgres:
    image: postgres:16-bookworm
    # The last two keep statements, and the rows that errors quote, out of the log.
    command:
      - postgres
      - --max_connections=300
      - --shared_buffers=512MB
      - --max_wal_size=2GB
      - --log_min_error_statement=panic
      - --log_error_verbosity=terse
    environment:
      POSTGRES_USER: wardwatch
      POSTGRES_DB: wardwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    shm_size: 256mb
    stop_grace_period: 60s
    restart: unless-stopped
    healthcheck:
      <<: *checks
      # Over TCP, which the image's first-run server does not listen on.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=wardwatch]
      interval: 3s

  # It saves nothing: Postgres records the work that is owed.
  redis:
    image: redis:7.2-bookworm
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    restart: unless-stopped
    healthcheck:
      <<: *checks
      test: [CMD, redis-cli, -e, ping]
      interval: 3s

  migrate:
    <<: *wardwatch
    command: [migrate]
    depends_on:
      postgres: {condition: service_healthy}
    restart: "no"

  api:
    <<: *wardwatch
    command: [api, --host, 0.0.0.0, --port, "8000"]
    ports: ["${API_ADDRESS:-127.0.0.1:8000}:8000"]
    healthcheck:
      <<: *checks
      test: [CMD, wardwatch, health, api, --port, "8000"]

  worker:
    <<: *wardwatch
    command: [worker]
    deploy:
      replicas: ${WORKERS:-1}
    healthcheck:
      <<: *checks
      test: [CMD, wardwatch, health, worker]

  scheduler:
    <<: *wardwatch
    command: [scheduler]
    healthcheck:
      <<: *checks
      test: [CMD, wardwatch, health, scheduler]

  # Started only by `--profile mllp`, and only with WARDWATCH_MLLP_ALLOWED_SENDERS set.
  mllp:
    <<: *wardwatch
    profiles: [mllp]
    command: [mllp, --host, 0.0.0.0, --port, "2575"]
    ports: ["${MLLP_ADDRESS:-127.0.0.1:2575}:2575"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 2575), 5)"]

volumes:
  postgres:
  compiled:
