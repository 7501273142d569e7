# The image for both driver and executors. From the project's root:
#   docker build -f deploy/Dockerfile -t imlib:0.2.0 .
FROM python:3.11-slim-bookworm

# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-17-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/imlib
COPY pyproject.toml setup.py README.md constraints.txt ./
COPY imlib imlib
COPY jobs jobs
COPY conf conf
COPY deploy/fetch-jars.sh deploy/entrypoint.sh deploy/submit.sh deploy/

ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark \
    PYSPARK_PYTHON=/usr/local/bin/python \
    IMLIB_CACHE=/var/cache/imlib

RUN pip install --no-cache-dir -c constraints.txt ".[spark,s3,azure]" \
    && deploy/fetch-jars.sh python "$SPARK_HOME/jars" \
    && rm -rf imlib build /root/.ivy2 \
    && IMLIB_CACHE=/tmp/kernels imlib warm --bundle \
    && rm -rf /tmp/kernels \
    && useradd --uid 185 --create-home spark \
    && install -d -o spark "$IMLIB_CACHE"

USER 185
WORKDIR /home/spark
ENTRYPOINT ["/usr/bin/tini", "--", "/opt/imlib/deploy/entrypoint.sh"]
