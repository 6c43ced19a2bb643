# One satellite's agent. The base needs python3, 3.11 or later.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PYTHONPATH=/opt/crt/packages:/opt/crt/libraries PYTHONUNBUFFERED=1 HOME=/tmp
COPY . /opt/crt
RUN ["python3", "/opt/crt/provision.py", "node_agent.__main__"]

USER 10001:10001
ENTRYPOINT ["python3", "-m", "node_agent"]
