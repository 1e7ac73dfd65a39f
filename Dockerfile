FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY app app
COPY client/spn_client client/spn_client
COPY worker worker
COPY migrations migrations
RUN python -m venv /opt/spn && /opt/spn/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/spn /opt/spn
ENV PATH=/opt/spn/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/spn \
    SPN_DATA_DIR=/data
RUN useradd --uid 10001 --create-home spn && install -d -o spn -g spn /data /data/blobs /var/cache/spn
USER 10001
WORKDIR /data
# Kernels are compiled for the building machine's processor. On another, the first start compiles them again.
RUN spn compile
EXPOSE 8000
ENTRYPOINT ["spn"]
CMD ["serve", "--host", "0.0.0.0"]
