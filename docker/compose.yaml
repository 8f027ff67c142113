# A Ray cluster and an MLflow server on one host. docs/cluster.md says how to use it.
# Services listen on the private network of Compose; the host publishes two ports, on loopback.
# From another machine, open a tunnel on any port, as in: ssh -L 5001:127.0.0.1:5000 HOST
# Each worker has one processor, unless WORKER_CPUS is set. The results, MLflow's artifacts and its
# database are kept in volumes.
name: valvepoint

x-image: &image
  image: valvepoint:local
  pull_policy: never
  init: true
  restart: unless-stopped

x-ray: &ray
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?write it into docker/.env, as docs/cluster.md shows}

services:
  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?write it into docker/.env, as docs/cluster.md shows}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=mlflow]
      interval: 3s
      retries: 20

  mlflow:
    <<: *image
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --backend-store-uri=postgresql+psycopg2://mlflow@postgres:5432/mlflow
      - --serve-artifacts
      - --artifacts-destination=/artifacts
      # Any port of localhost, since an SSH tunnel may end on another.
      - --allowed-hosts=mlflow:5000,localhost,localhost:*,127.0.0.1,127.0.0.1:*
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?write it into docker/.env, as docs/cluster.md shows}
    ports:
      - 127.0.0.1:5000:5000
    volumes:
      - artifacts:/artifacts
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5000/health')"]
      interval: 5s
      retries: 30

  # Runs drivers, and no trials.
  ray-head:
    <<: *image
    command: [ray, start, --block, --head, --port=6379, --num-cpus=0, --disable-usage-stats,
              --dashboard-host=0.0.0.0, --dashboard-port=8265, --object-store-memory=268435456]
    environment:
      <<: *ray
      RAY_ADDRESS: ray-head:6379
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports:
      - 127.0.0.1:8265:8265
    volumes:
      - results:/results
    shm_size: 512mb
    depends_on:
      mlflow:
        condition: service_healthy
    healthcheck:
      test: [CMD, ray, health-check, --address=ray-head:6379]
      interval: 10s
      retries: 20

  # Has no volume: systems and algorithms travel with the tasks.
  ray-worker:
    <<: *image
    command: [ray, start, --block, --address=ray-head:6379, "--num-cpus=${WORKER_CPUS:-1}",
              --object-store-memory=268435456]
    environment: *ray
    shm_size: 512mb
    deploy:
      replicas: 2
    depends_on:
      ray-head:
        condition: service_healthy

volumes:
  database:
  artifacts:
  results:
