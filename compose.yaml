services:
  opsvc:
    build: .
    # Loopback only. To share it: OPSVC_BIND=0.0.0.0 OPSVC_TOKEN=... docker compose up -d
    ports:
      - "${OPSVC_BIND:-127.0.0.1}:8000:8000"
    environment:
      OPSVC_TOKEN: ${OPSVC_TOKEN:-}
      OPSVC_WORKERS: ${OPSVC_WORKERS:-2}
    volumes:
      - jobs:/data
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    init: true
    restart: unless-stopped
    # Longer than OPSVC_TIMEOUT, so that running requests can finish.
    stop_grace_period: 310s

volumes:
  jobs:
