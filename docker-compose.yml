# The whole service on one machine, fed by the demo. docs/how-to/deploy.md shows how to make the
# secrets, which have no defaults.
name: stream-risk

x-stream-risk: &stream-risk
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      EXTRAS: "[demo,postgres]"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-history: &history
  STREAM_RISK_BROKER: kafka:19092
  STREAM_RISK_DATABASE: postgresql://risk@postgres/risk
  STREAM_RISK_DATABASE_PASSWORD: ${STREAM_RISK_DATABASE_PASSWORD:?see docs/how-to/deploy.md}

x-worker: &worker
  <<: *stream-risk
  command: [worker]
  environment:
    <<: *history
    STREAM_RISK_REDIS: redis://redis:6379/0
    STREAM_RISK_REDIS_PASSWORD: ${STREAM_RISK_REDIS_PASSWORD:?see docs/how-to/deploy.md}
    STREAM_RISK_READ_TOKEN: ${STREAM_RISK_READ_TOKEN:?see docs/how-to/deploy.md}
    STREAM_RISK_WRITE_TOKEN: ${STREAM_RISK_WRITE_TOKEN:?see docs/how-to/deploy.md}
    STREAM_RISK_MODELS: ewma,lm-arch,filtered
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_started}
  restart: unless-stopped
  # A worker takes up to 25 s to stop when the broker is gone.
  stop_grace_period: 30s

services:
  kafka:
    image: apache/kafka:4.1.2
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      retries: 10
    restart: unless-stopped

  redis:
    image: redis:7.2-alpine
    # Redis is a view, so it keeps nothing on disk. The password stays off the command line.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        save ""
        requirepass "$$REDISCLI_AUTH"
        END
    user: redis
    environment:
      REDISCLI_AUTH: ${STREAM_RISK_REDIS_PASSWORD:?see docs/how-to/deploy.md}
    ports: ["127.0.0.1:6379:6379"]
    restart: unless-stopped

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: risk
      POSTGRES_PASSWORD: ${STREAM_RISK_DATABASE_PASSWORD:?see docs/how-to/deploy.md}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new volume listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, risk]
      interval: 5s
      retries: 20
    restart: unless-stopped

  recorder:
    <<: *stream-risk
    command: [record]
    environment: *history
    depends_on:
      kafka: {condition: service_healthy}
      postgres: {condition: service_healthy}
    healthcheck:
      disable: true
    restart: unless-stopped

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:8642:8642"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:8643:8642"]

  feed:
    <<: *stream-risk
    command: [replay, --speed, "1", --broker, "kafka:19092"]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      disable: true

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    secrets: [read_token]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see docs/how-to/deploy.md}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream-risk.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

secrets:
  read_token:
    environment: STREAM_RISK_READ_TOKEN

volumes:
  kafka:
  postgres:
  prometheus:
