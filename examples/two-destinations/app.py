"""One tracer provider that feeds Spanloom and another destination, such as the Datadog Agent's OTLP port."""

import os

from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

other = OTLPSpanExporter(endpoint=f"{os.environ['OTHER_URL']}/v1/traces")
spanloom = OTLPSpanExporter(
    endpoint=f"{os.environ['SPANLOOM_URL']}/v1/traces",
    headers={"Authorization": f"Bearer {os.environ['SITE_ID']}"},
    timeout=3,
)

# Each destination has its own queue and thread, so one that is down does not hold up the other.
provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(other))
provider.add_span_processor(BatchSpanProcessor(spanloom))
tracer = provider.get_tracer("app")

for number in range(3):
    with (
        tracer.start_as_current_span("handle message", attributes={"user.id": f"user-{number}"}),
        tracer.start_as_current_span("chat gpt-5-mini") as call,
    ):
        call.set_attribute("gen_ai.operation.name", "chat")
        call.set_attribute("gen_ai.request.model", "gpt-5-mini")
        call.set_attribute("gen_ai.usage.input_tokens", 1000)
        call.set_attribute("gen_ai.usage.output_tokens", 100)
