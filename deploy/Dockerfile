# From the top of a clone: docker build -f deploy/Dockerfile -t stream-risk:0.1.0 .
FROM python:3.11-slim AS build
# `[avro]` adds the reader of Avro, `[oidc]` the check of JWTs, and `[demo]` the prices of `replay`.
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml README.md ./
COPY stream_risk stream_risk
RUN python -m venv /opt/stream-risk \
    && /opt/stream-risk/bin/pip install --no-cache-dir ".${EXTRAS}"

FROM python:3.11-slim
COPY --from=build /opt/stream-risk /opt/stream-risk
# Off loopback, a worker starts only with a token, which no image should hold.
ENV PATH="/opt/stream-risk/bin:${PATH}" \
    STREAM_RISK_HOST=0.0.0.0
# The installed files are read-only, so compiled kernels are kept here.
ENV NUMBA_CACHE_DIR=/tmp/numba
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
EXPOSE 8642
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os, sys; c = h.HTTPConnection('127.0.0.1', int(os.environ.get('STREAM_RISK_PORT', 8642))); c.request('GET', '/live'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["stream-risk"]
CMD ["worker"]
