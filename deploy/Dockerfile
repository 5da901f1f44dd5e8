# From the repository's root: docker build -f deploy/Dockerfile -t streamcp .
ARG BASE=python:3.11-slim-bookworm
ARG TARGETARCH

FROM ${BASE} AS build
COPY . /source
RUN python -m venv /opt/streamcp \
    && /opt/streamcp/bin/pip install --no-cache-dir \
        --constraint /source/requirements/dev.txt /source

# numba keeps its cache for one model of processor. With a family named instead, the cache fits
# every node, and every node runs the same instructions. x86-64-v3 means AVX2 and FMA.
FROM ${BASE} AS for-amd64
ENV NUMBA_CPU_NAME=x86-64-v3
FROM ${BASE} AS for-arm64
ENV NUMBA_CPU_NAME=generic

# hadolint ignore=DL3006
FROM for-${TARGETARCH}
ENV NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/tmp/numba \
    OPENBLAS_NUM_THREADS=1 \
    PATH=/opt/streamcp/bin:$PATH \
    STREAMCP_METRICS_HOST=0.0.0.0 \
    STREAMCP_METRICS_PORT=9464
COPY --from=build /opt/streamcp /opt/streamcp
COPY deploy/image examples/feed_phones.py /opt/streamcp/share/
RUN NUMBA_CACHE_DIR=/opt/streamcp/numba python /opt/streamcp/share/warm_up.py \
    && chmod -R a+rX /opt/streamcp/numba

USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=15s --start-period=30s CMD ["python", "-c", \
    "from urllib.request import urlopen; urlopen('http://127.0.0.1:9464/healthz', timeout=5)"]
ENTRYPOINT ["sh", "/opt/streamcp/share/entrypoint.sh"]
CMD ["run"]
