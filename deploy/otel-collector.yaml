# For the OpenTelemetry Collector's contrib distribution, 0.144 or later.
# Set DD_API_KEY, DD_SITE, SPANLOOM_URL and SITE_ID.
# Apps send to ports 4317 and 4318 here, so Spanloom needs another host or other ports.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 127.0.0.1:4317
      http:
        endpoint: 127.0.0.1:4318

processors:
  batch:
    timeout: 200ms
    send_batch_size: 512
    send_batch_max_size: 1024

connectors:
  # Computes Datadog's trace metrics.
  datadog/connector:

exporters:
  datadog:
    api:
      key: ${env:DD_API_KEY}
      site: ${env:DD_SITE}
  otlp_http/spanloom:
    endpoint: ${env:SPANLOOM_URL}
    headers:
      Authorization: Bearer ${env:SITE_ID}

service:
  # A pipeline for each destination, so that sampling for one leaves the other's totals whole.
  pipelines:
    traces/datadog:
      receivers: [otlp]
      processors: [batch]
      exporters: [datadog, datadog/connector]
    metrics/datadog:
      receivers: [otlp, datadog/connector]
      processors: [batch]
      exporters: [datadog]
    traces/spanloom:
      receivers: [otlp]
      processors: [batch]
      exporters: [otlp_http/spanloom]
    # Some libraries send prompts and answers as logs.
    logs/spanloom:
      receivers: [otlp]
      processors: [batch]
      exporters: [otlp_http/spanloom]
