# From the top of the repository: docker build -f deploy/Dockerfile -t volmon .

FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/volmon && /opt/volmon/bin/pip install --no-cache-dir '/source[apprise,nats]'

FROM python:3.11-slim
COPY --from=build /opt/volmon /opt/volmon
RUN useradd --uid 10001 --home-dir /var/lib/volmon --no-create-home --shell /usr/sbin/nologin volmon \
    && install -d -o volmon -g volmon /var/lib/volmon /var/cache/volmon
ENV PATH=/opt/volmon/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/volmon
USER 10001
RUN volmon compile
WORKDIR /var/lib/volmon
EXPOSE 9480
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9480/healthz')"]
ENTRYPOINT ["volmon"]
CMD ["demo", "--listen", "0.0.0.0:9480", "--keep-serving"]
