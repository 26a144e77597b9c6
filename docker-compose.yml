# The proxy with its own issuer, before an echo backend. See docs/containers.md.
x-service: &service
  build: .
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-table: &table
  LISTEN: ":8443"
  PUBLIC_PORT: ${JWTD_PORT:-8443}
  ECHO_URL: http://echo:8081
  API_URL: http://issuer:8080
  JWTD_STORE: ${JWTD_COMPOSE_STORE:-proxy/jwtd.db}

x-check: &check
  interval: 5s
  timeout: 5s
  retries: 12

services:
  setup:
    <<: *service
    command: [sh, /app/docker/setup.sh]
    environment:
      <<: *table
      ADMIN_PASSWORD: ${JWTD_ADMIN_PASSWORD:-}
    volumes: &volumes [jwtd:/data/proxy, ./docker/proxy.yaml:/data/proxy.yaml:ro]

  echo:
    <<: *service
    command: [node, /app/dist/demo/echo.js, ":8081"]
    healthcheck:
      <<: *check
      test: [CMD, node, /app/docker/healthy.js, "http://127.0.0.1:8081/"]
    restart: unless-stopped

  proxy:
    <<: *service
    command: [jwtd-proxy]
    environment:
      <<: *table
      NODE_EXTRA_CA_CERTS: proxy/ca.crt # for the health check
    ports: ["127.0.0.1:${JWTD_PORT:-8443}:8443"]
    volumes: *volumes
    depends_on:
      setup: { condition: service_completed_successfully }
      echo: { condition: service_healthy }
    healthcheck:
      <<: *check
      test: [CMD, node, /app/docker/healthy.js, "https://localhost:8443/health"]
    restart: unless-stopped

  # `--profile api`: the calls of the Go programs and authy, on the same store.
  issuer:
    <<: *service
    profiles: [api]
    # No port of it is published, so of the private networks only the proxy reaches it.
    command:
      - jwtd
      - --listen=:8080
      - --issuer=https://auth.localhost:${JWTD_PORT:-8443}
      - --trusted-proxies=10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
    environment: *table
    volumes: *volumes
    depends_on:
      setup: { condition: service_completed_successfully }
    healthcheck:
      <<: *check
      test: [CMD, node, /app/docker/healthy.js, "http://127.0.0.1:8080/healthz"]
    restart: unless-stopped

  # `--profile cluster`: what several proxies share. See docs/deployment.md.
  postgres:
    profiles: [cluster]
    image: postgres:17
    environment:
      POSTGRES_USER: jwtd
      POSTGRES_PASSWORD: ${JWTD_POSTGRES_PASSWORD:-} # it does not start without one
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      <<: *check
      test: [CMD, pg_isready, --host=127.0.0.1, --username=jwtd]
    restart: unless-stopped

  redis:
    profiles: [cluster]
    image: redis:7
    command: [redis-server, --appendonly, "yes"]
    volumes: [redis:/data]
    healthcheck:
      <<: *check
      test: [CMD, redis-cli, ping]
    restart: unless-stopped

volumes:
  jwtd:
  postgres:
  redis:
