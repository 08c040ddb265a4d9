# Two nodes on one PostgreSQL. docs/installation.md says how to fill .env beside this file.
name: twinward

x-node: &node
  build: {context: .., dockerfile: deploy/Dockerfile}
  environment:
    # The database is on this file's own network, and has no published port.
    TWINWARD_DATABASE: postgres://twinward:${DATABASE_PASSWORD:?}@database/twinward?sslmode=disable
    TWINWARD_SECRET_KEY: ${TWINWARD_SECRET_KEY:?}
    TWINWARD_ADMIN_PASSWORD: ${TWINWARD_ADMIN_PASSWORD:?}
  depends_on:
    database: {condition: service_healthy}
  restart: unless-stopped
  stop_grace_period: 25s

services:
  first:
    <<: *node
    ports: ["127.0.0.1:8081:8080"]
  second:
    <<: *node
    ports: ["127.0.0.1:8082:8080"]
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: twinward
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, twinward]
      interval: 2s
      retries: 30
    restart: unless-stopped
    volumes: ["database:/var/lib/postgresql/data"]

volumes:
  database:
