FROM python:3.12-slim AS build
COPY pyproject.toml README.md /src/
COPY opsvc /src/opsvc
COPY grammars /src/grammars
COPY samples /src/samples
# For jobs on a Dask cluster: --build-arg EXTRAS='[cluster]'
ARG EXTRAS=
RUN python -m venv /opt/opsvc && /opt/opsvc/bin/pip install -q --no-cache-dir "/src${EXTRAS}"
# The libraries' own tests and pip serve nothing here.
RUN /opt/opsvc/bin/pip uninstall -qy pip && find /opt/opsvc -type d -name tests -prune -exec rm -r {} +

FROM python:3.12-slim
COPY --from=build /opt/opsvc /opt/opsvc
RUN install -d -o 10001 -g 10001 -m 700 /data
ENV PATH=/opt/opsvc/bin:$PATH OPSVC_HOST=0.0.0.0 OPSVC_PORT=8000 OPSVC_DATA_DIR=/data
USER 10001:10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=20s CMD python -c "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['OPSVC_PORT'])); c.request('GET', '/health'); exit(c.getresponse().status != 200)"
CMD ["opsvc", "serve"]
