# From the repository's root: docker build -f deploy/Dockerfile -t fdrstream:0.1.0 .
FROM python:3.13.7-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/fdrstream \
    && /opt/fdrstream/bin/pip install --no-cache-dir '/source[avro,protobuf,aws,tables]' \
    && /opt/fdrstream/bin/pip uninstall --yes pip

FROM python:3.13.7-slim-bookworm
COPY --from=build /opt/fdrstream /opt/fdrstream
ENV PATH=/opt/fdrstream/bin:$PATH \
    FDRSTREAM_HTTP__HOST=0.0.0.0
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["fdrstream"]
CMD ["serve"]
