FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY app app
COPY client/spn_client client/spn_client
COPY spn_service spn_service
COPY worker worker
COPY migrations migrations
RUN python -m venv /opt/spn && /opt/spn/bin/pip install --no-cache-dir '.[portable]'

FROM python:3.12-slim
COPY --from=build /opt/spn /opt/spn
ENV PATH=/opt/spn/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/spn \
    SPN_PORTABLE_KERNELS=1 \
    SPN_DATA_DIR=/data
RUN useradd --uid 10001 --create-home spn && install -d -o spn -g spn /data /data/blobs /var/cache/spn
USER 10001
WORKDIR /data
# For any processor with AVX2 (if the builder has it), and then for those without, so that no container has to compile.
RUN spn compile --all && NUMBA_CPU_NAME=generic spn compile --all
EXPOSE 8000
# Polars does not look at the processor: unless told, it takes its slower build, which needs no AVX2.
ENTRYPOINT ["sh", "-c", "grep -qsw avx2 /proc/cpuinfo && export POLARS_PREFER_PKG=32; exec spn \"$@\"", "spn"]
CMD ["serve", "--host", "0.0.0.0"]
