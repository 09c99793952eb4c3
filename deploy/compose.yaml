# The API, workers, Redis, MLflow and PostgreSQL on one Docker host. docs/reference/deployment.md says how to start it.
name: wearout

x-image: &image
  image: wearout:0.1.0
  pull_policy: never  # `migrate` builds it
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: [/tmp]  # on disk, as large uploads pass through it
  stop_grace_period: 30s

x-backends: &backends
  WEAROUT_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in deploy/.env}@redis:6379/0
  MLFLOW_TRACKING_URI: http://mlflow:5000

x-database: &database postgresql+psycopg2://mlflow:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres:5432/mlflow

x-after-backends: &after-backends
  redis: {condition: service_healthy}
  mlflow: {condition: service_healthy}

services:
  api:
    <<: *image
    command: [wearout, api]
    environment:
      <<: *backends
      WEAROUT_API_KEYS: ${WEAROUT_API_KEYS:?set it in deploy/.env}
      WEAROUT_API_PROCESSES: "2"
    ports: ["127.0.0.1:8000:8000"]  # plain HTTP: put a TLS proxy in front
    depends_on: *after-backends

  worker:
    <<: *image
    command: [wearout, worker]
    environment: *backends
    healthcheck: {disable: true}  # the image's check asks the API
    deploy: {replicas: 2}
    depends_on: *after-backends

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [
      redis-server,
      --appendonly, "yes", --appendfsync, always,  # a job is on disk before its 202 is sent
      --maxmemory, 3gb, --maxmemory-policy, noeviction,  # the rest of the limit is for rewriting the append-only file
      --requirepass, "${REDIS_PASSWORD}",
    ]
    mem_limit: 4g
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s

  # Makes MLflow's tables, or brings them up to this image's MLflow, and ends. Back up before you change the image.
  migrate:
    <<: *image
    build: ..  # here alone: builds that run side by side collide on the tag
    command: [mlflow, db, upgrade, *database]
    environment:
      MLFLOW_DISABLE_TELEMETRY: "true"
      MLFLOW_MODEL_CATALOG_URI: ""
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  # MLflow checks no keys, so it has no published port.
  mlflow:
    <<: *image
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --allowed-hosts=mlflow:5000,localhost:5000
      - --serve-artifacts
      - --artifacts-destination=/data/artifacts
    environment:
      MLFLOW_BACKEND_STORE_URI: *database
      MLFLOW_DISABLE_TELEMETRY: "true"
      MLFLOW_MODEL_CATALOG_URI: ""
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    volumes: [/tmp, "artifacts:/data"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://localhost:5000/health')"]
      interval: 5s
      start_period: 90s
    depends_on:
      migrate: {condition: service_completed_successfully}
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]
      interval: 5s

volumes:
  artifacts:
  postgres:
  redis:
