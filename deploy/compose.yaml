# One machine, for trying riskfuse out: see docs/deploy.md. Kafka has one copy of the journal and no
# authentication, so every port is published on loopback only.
name: riskfuse

x-riskfuse: &riskfuse
  image: riskfuse:0.2.0
  pull_policy: never # it is built here, and a registry's image of that name would be a stranger's
  environment:
    RISKFUSE_BOOTSTRAP: kafka:19092
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,SERVICES://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,SERVICES://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,SERVICES:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: SERVICES
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # broker.properties gives the reasons for these.
      KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS: 2000
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 20s
      start_period: 60s

  init:
    <<: *riskfuse
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [init]
    depends_on:
      kafka: { condition: service_healthy }

  worker:
    <<: *riskfuse
    command: [worker, --monitor, "0.0.0.0:9464"]
    restart: unless-stopped
    stop_grace_period: 30s # a hand-over may take 20 s
    deploy:
      replicas: 2
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 60s
    depends_on:
      init: { condition: service_completed_successfully }

  console:
    <<: *riskfuse
    command: [console, --host, 0.0.0.0, --port, "8080", --credentials, /run/secrets/console-users]
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    secrets: [console-users]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 60s
    depends_on:
      init: { condition: service_completed_successfully }

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./monitoring:/etc/prometheus:ro"]

volumes:
  kafka:

secrets:
  console-users:
    file: users.toml
