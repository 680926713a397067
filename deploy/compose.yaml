# Kafka, one worker, the search, Prometheus and Grafana on one machine: docker compose -f deploy/compose.yaml up -d --build
# Nothing here asks for a login to read, so every port is published on loopback only.
name: foldwatch

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # it rotates

services:
  kafka:
    <<: *service
    image: apache/kafka:4.2.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      # A client is sent on to the advertised address, which is not the same in a container and on the host.
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" # a topic made by a stray client would not be compacted
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "3"
      KAFKA_OFFSETS_RETENTION_MINUTES: "525600" # by default a group that rests for a week loses its place
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "3"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    stop_grace_period: 1m
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 30s
      timeout: 25s
      start_period: 1m

  worker:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [run, --bootstrap, "kafka:19092"]
    environment:
      # Without a file of reviewers the page can only be read, since no request comes from the container's loopback.
      FOLDWATCH_REVIEWERS: ${FOLDWATCH_REVIEWERS:+/run/reviewers/reviewers}
    hostname: worker # part of its name in the group, so a new container takes the old one's place at once
    init: true
    depends_on:
      kafka:
        condition: service_healthy
    ports: ["127.0.0.1:8642:8642"]
    volumes:
      - state:/var/lib/foldwatch
      # The file's folder. An editor saves a new file, and a mount of the old one would keep a revoked token valid.
      - ${FOLDWATCH_REVIEWERS:-/dev/null}:/run/reviewers:ro
    stop_grace_period: 1m # it finishes its batch

  search:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [search, --bootstrap, "kafka:19092"]
    environment:
      FOLDWATCH_HTTP: 0.0.0.0:8644
    hostname: search
    cpu_shares: 256 # a quarter of the usual, so that on a busy machine the worker goes first
    init: true
    depends_on:
      kafka:
        condition: service_healthy
    ports: ["127.0.0.1:8644:8644"]
    volumes: ["search:/var/lib/foldwatch"]
    stop_grace_period: 1m

  # It starts only with --profile fold, and needs FOLDWATCH_TOPIC: docs/how-to/deployment.md
  fold:
    <<: *service
    profiles: [fold]
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [fold, --bootstrap, "kafka:19092"]
    environment:
      FOLDWATCH_TOPIC: ${FOLDWATCH_TOPIC:-}
      FOLDWATCH_CATALOG: ${FOLDWATCH_CATALOG:-}
      FOLDWATCH_FIND_PERIODS: ${FOLDWATCH_FIND_PERIODS:-}
      FOLDWATCH_SCHEMAS: ${FOLDWATCH_SCHEMAS:-}
      FOLDWATCH_SURVEY_BOOTSTRAP: ${FOLDWATCH_SURVEY_BOOTSTRAP:-}
      FOLDWATCH_SURVEY_GROUP: ${FOLDWATCH_SURVEY_GROUP:-}
      FOLDWATCH_SURVEY_SASL: ${FOLDWATCH_SURVEY_SASL:-}
      FOLDWATCH_SURVEY_SASL_USERNAME: ${FOLDWATCH_SURVEY_SASL_USERNAME:-}
      FOLDWATCH_SURVEY_SASL_PASSWORD: ${FOLDWATCH_SURVEY_SASL_PASSWORD:-}
      FOLDWATCH_HTTP: 0.0.0.0:8643
    init: true
    depends_on:
      kafka:
        condition: service_healthy
    ports: ["127.0.0.1:8643:8643"]
    volumes: ["history:/var/lib/foldwatch"]
    stop_grace_period: 1m # it finishes its batch

  # It starts only with --profile notify, and needs FOLDWATCH_TO: docs/how-to/notifications.md
  notify:
    <<: *service
    profiles: [notify]
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [notify, --bootstrap, "kafka:19092"]
    environment:
      FOLDWATCH_TO: ${FOLDWATCH_TO:-}
      FOLDWATCH_PAGE: ${FOLDWATCH_PAGE:-}
      FOLDWATCH_DIGEST: ${FOLDWATCH_DIGEST:-}
      FOLDWATCH_HTTP: 0.0.0.0:8645
    init: true
    depends_on:
      kafka:
        condition: service_healthy
    ports: ["127.0.0.1:8645:8645"]
    stop_grace_period: 1m # it finishes its message

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.2
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.3.3
    environment:
      # Anyone who reaches it may look. There is no account, and so no default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/foldwatch.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/foldwatch.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/foldwatch.yml:ro
      - ./grafana/foldwatch.json:/etc/grafana/dashboards/foldwatch.json:ro
      - grafana:/var/lib/grafana

volumes:
  kafka:
  state:
  history:
  search:
  prometheus:
  grafana:
