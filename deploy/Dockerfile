# One image for the scheduler, the workers and the client. From the root of a clone:
#
#   docker build -f deploy/Dockerfile -t REGISTRY/windshed:VERSION .
#
# For JupyterHub, add --build-arg EXTRAS=hub.

# The client needs the same Python. On 3.11, the image goes without Icechunk.
ARG PYTHON=3.12
FROM python:$PYTHON-slim-bookworm AS base

FROM base AS build
ARG EXTRAS=gateway
COPY . /src
RUN python -m venv /opt/windshed
RUN /opt/windshed/bin/pip install --no-cache-dir --constraint /src/constraints.txt "/src[gcs,icechunk,$EXTRAS]"

FROM base
# rasterio's wheel links to expat. As process 1, tini passes signals on and reaps dead workers.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 windshed
COPY --from=build /opt/windshed /opt/windshed

ENV PATH=/opt/windshed/bin:$PATH
# With Dask's own threshold, the kernels spend a quarter of their time on page faults.
ENV MALLOC_TRIM_THRESHOLD_=67108864 MALLOC_MMAP_THRESHOLD_=16777216

# A number, since Kubernetes cannot tell from a name that it is not root.
USER 1000
WORKDIR /home/windshed
ENTRYPOINT ["tini", "--"]
CMD ["windshed", "--help"]
