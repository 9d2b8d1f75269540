# An image for throw-away workers. From the checkout's root:
#   docker build -f deployments/Dockerfile -t mvce .
#   docker run --rm -e AWS_ACCESS_KEY_ID -e AWS_SECRET_ACCESS_KEY -e AWS_REGION mvce \
#     mvce run s3://lake/fleet --home s3://lake/mvce
ARG PYTHON=3.12

# The full image has a C compiler, for the kernel.
FROM python:${PYTHON} AS build
ARG EXTRAS=all
WORKDIR /source
COPY pyproject.toml setup.py constraints.txt README.md LICENSE ./
COPY src src
COPY flows flows
COPY tasks tasks
RUN python -m venv /opt/mvce \
    && MVCE_REQUIRE_COMPILED=1 /opt/mvce/bin/pip install --no-cache-dir -c constraints.txt ".[${EXTRAS}]"

FROM python:${PYTHON}-slim
COPY --from=build /opt/mvce /opt/mvce
RUN useradd --create-home --uid 1000 mvce
USER 1000
WORKDIR /home/mvce
ENV PATH=/opt/mvce/bin:$PATH DO_NOT_TRACK=1
# There is no ENTRYPOINT, since a Prefect worker gives a command of its own.
CMD ["mvce", "--help"]
