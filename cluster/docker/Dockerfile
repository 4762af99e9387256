# One image for the scheduler, the workers and the submitter. From the top of the repository:
#
#   docker build -f cluster/docker/Dockerfile -t bp-dask .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY bp_dask /src/bp_dask
RUN pip install --no-cache-dir "/src[dashboard,s3]" && useradd --uid 1000 --create-home bp

USER 1000
# Any user id can write here, so the container may run as the owner of the data.
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /data
CMD ["bp-dask", "--help"]
