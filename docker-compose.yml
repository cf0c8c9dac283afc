# A trial stack on one machine: docker compose up --build, then http://127.0.0.1:3000
name: fdrstream

x-fdrstream: &fdrstream
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    FDRSTREAM_KAFKA__BOOTSTRAP_SERVERS: kafka:19092
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      CLUSTER_ID: ZmRyc3RyZWFtLXRyaWFsMQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INTERNAL://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "127.0.0.1:19092"]
      interval: 15s
      timeout: 15s
      retries: 8
    # A sole broker that is killed during a transaction can leave it hanging.
    stop_grace_period: 60s
    restart: unless-stopped

  fdrstream:
    <<: *fdrstream
    command: [serve, --config, /etc/fdrstream/fdrstream.toml]
    volumes: [./deploy/fdrstream.toml:/etc/fdrstream/fdrstream.toml:ro]
    ports: ["127.0.0.1:9464:9464"]
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
      interval: 5s
      timeout: 5s
      retries: 12
    stop_grace_period: 30s

  feed:
    <<: *fdrstream
    command: [feed, --looks]
    depends_on:
      fdrstream: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 5s
      retries: 12
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fdrstream.json
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/fdrstream.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/fdrstream.yml:ro
      - ./deploy/grafana/fdrstream.json:/etc/grafana/dashboards/fdrstream.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 5s
      retries: 12
    restart: unless-stopped

volumes:
  kafka:
