services:
  opsvc:
    build: .
    # Loopback only. To share it: OPSVC_BIND=0.0.0.0 OPSVC_TOKEN=... docker compose up -d
    ports:
      - "${OPSVC_BIND:-127.0.0.1}:8000:8000"
    # Each comes from the shell or from .env, if set there. The image fixes the host, the port and the data folder.
    environment:
      - OPSVC_TOKEN
      - OPSVC_ROOT_PATH
      - OPSVC_CORS_ORIGINS
      - OPSVC_WORKERS
      - OPSVC_QUEUE
      - OPSVC_QUEUE_TIMEOUT
      - OPSVC_STOP_TIMEOUT
      - OPSVC_TIMEOUT
      - OPSVC_JOB_TIMEOUT
      - OPSVC_MAX_WORK
      - OPSVC_MAX_MEMORY
      - OPSVC_MAX_BODY
      - OPSVC_MAX_ANSWER
      - OPSVC_STORE_SIZE
      - OPSVC_JOB_TTL
      - OPSVC_MAX_JOBS
      - OPSVC_SCHEDULER
      - OPSVC_CLUSTER_JOBS
      - OPSVC_THREADS
    volumes:
      - jobs:/data
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    init: true
    restart: unless-stopped
    # Longer than OPSVC_STOP_TIMEOUT and 8 s more, so that running requests can finish.
    stop_grace_period: 310s

volumes:
  jobs:
