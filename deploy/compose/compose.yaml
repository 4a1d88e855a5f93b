# Plumbline on PostgreSQL. Settings go in .env beside this file: see docs/deployment.md.
name: plumbline

services:
  plumbline:
    build: ../..
    restart: unless-stopped
    # A proxy on this machine adds TLS.
    ports: ["127.0.0.1:8080:8080"]
    env_file: [{path: .env, required: false}]
    environment:
      PLUMBLINE_DATABASE: postgres://plumbline@postgres/plumbline?sslmode=disable
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    # This holds the credentials that the setup page saves.
    volumes: [data:/data]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: plumbline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      # Over TCP, because a first start runs a passing server that has only a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=plumbline]
      interval: 5s
      retries: 12

volumes:
  data:
  postgres:
