# One image for the driver, the scheduler and the workers. From the project's root:
#   docker build -f cluster/Dockerfile -t sysrisk-dist:0.1.0 .
ARG BASE=python:3.11.14-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY sysrisk_dist sysrisk_dist
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir -c constraints.txt ".[ml,ray,s3]"

FROM ${BASE}
RUN groupadd --gid 10001 sysrisk && useradd --uid 10001 --gid 10001 --create-home sysrisk
COPY --from=build /opt/venv /opt/venv
COPY cluster/dask-node.sh cluster/ray-node.sh /usr/local/bin/
ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/bin:/bin NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
WORKDIR /home/sysrisk
CMD ["sysrisk", "--help"]
