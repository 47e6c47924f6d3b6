# Build from the project's root: docker build -f deploy/Dockerfile -t prvtwin .

FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE twin_launcher.py ./
COPY twin twin
COPY controllers controllers
COPY adapters adapters
COPY configs configs
RUN python -m venv /opt/prvtwin && /opt/prvtwin/bin/pip install --no-cache-dir .

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data twin \
    && install -d -o twin -g twin /data /demo
COPY --from=build /opt/prvtwin /opt/prvtwin
# The kernels are compiled at the first start, for the processor at hand, and kept in /data.
ENV PATH=/opt/prvtwin/bin:$PATH XDG_CACHE_HOME=/data/cache
USER 10001:10001
WORKDIR /data
RUN twin init /demo
VOLUME /data
EXPOSE 4840 5020 8080
ENTRYPOINT ["twin"]
CMD ["serve", "/demo/scenario.yaml", "--out", "/data/out", "--resume", "--catch-up"]
