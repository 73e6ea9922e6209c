# From the repository's root:  docker build -f deploy/Dockerfile -t riskfuse:0.2.0 .

# The full image has the C compiler that the hot path needs.
FROM python:3.11-bookworm AS build
WORKDIR /src
COPY pyproject.toml setup.py constraints.txt README.md LICENSE ./
# riskfuse/ has links to the three folders after it.
COPY riskfuse riskfuse
COPY schemas schemas
COPY processors processors
COPY streams streams
# A failure to compile must fail the build, not give a slow image.
ENV RISKFUSE_COMPILE=1
RUN python3 -m venv /opt/riskfuse
RUN /opt/riskfuse/bin/pip install --no-cache-dir --constraint constraints.txt '.[registry]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/riskfuse /opt/riskfuse
ENV PATH=/opt/riskfuse/bin:$PATH
# A number, so that Kubernetes can tell that it is not root. It owns no file, and writes none.
USER 10001:10001
ENTRYPOINT ["riskfuse"]
CMD ["worker"]
