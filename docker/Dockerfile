# One image for the Ray head, the workers and the MLflow server. Build it from the repository's root.
# Another BASE must have Python 3.11 to 3.14.
ARG BASE=python:3.11.14-slim-bookworm
FROM ${BASE}

COPY pyproject.toml README.md constraints.txt /source/
COPY pipeline /source/pipeline
COPY conf /source/conf
COPY systems /source/systems
RUN pip install --no-cache-dir -c /source/constraints.txt '/source[cluster,s3]' \
    && useradd --create-home --uid 1000 valvepoint \
    && install -d -o valvepoint /results /artifacts

# Without this file, a Ray head asks cloud metadata addresses which provider it runs on.
COPY docker/ray_bootstrap_config.yaml /home/valvepoint/
# Without the empty address, a head reports once that its usage statistics are off.
ENV RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL="" \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI="" \
    MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false \
    DO_NOT_TRACK=true

USER 1000
WORKDIR /results
ENTRYPOINT []
CMD ["valvepoint", "--help"]
