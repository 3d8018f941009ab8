FROM python:3.11-slim-bookworm AS build

WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY model model
COPY migrations migrations
# Without the `train` extra, and so without TensorFlow.
RUN python -m venv /opt/wardwatch \
    && /opt/wardwatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm

RUN useradd --uid 10001 --create-home wardwatch \
    && install -d -o wardwatch -g wardwatch -m 700 /home/wardwatch/.cache
COPY --from=build /opt/wardwatch /opt/wardwatch
ENV PATH="/opt/wardwatch/bin:$PATH" \
    PYTHONUNBUFFERED=1

USER 10001
WORKDIR /home/wardwatch
EXPOSE 8000
ENTRYPOINT ["wardwatch"]
CMD ["api", "--host", "0.0.0.0"]
