FROM python:3.11-slim AS build
RUN python -m venv /opt/levelwise
COPY pyproject.toml hatch_build.py README.md /source/
COPY levelwise /source/levelwise
COPY worker /source/worker
COPY app /source/app
RUN /opt/levelwise/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home levelwise && install -d -o levelwise -m 700 /data
COPY --from=build /opt/levelwise /opt/levelwise
COPY examples /home/levelwise/examples
# Other machines can reach this address, so the server refuses to start without LEVELWISE_TOKEN.
ENV PATH=/opt/levelwise/bin:$PATH LEVELWISE_HOST=0.0.0.0 LEVELWISE_PORT=8000 LEVELWISE_DATA_DIR=/data
USER 10001
WORKDIR /home/levelwise
EXPOSE 8000
# http.client, because urllib would send this to HTTP_PROXY.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['LEVELWISE_PORT'])); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["levelwise"]
CMD ["serve"]
