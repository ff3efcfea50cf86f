"""A Pydantic AI agent. Needs `pydantic-ai-slim[openai]`, `opentelemetry-sdk` and `opentelemetry-exporter-otlp`."""

from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from pydantic_ai import Agent
from pydantic_ai.models.openai import OpenAIChatModel

provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
trace.set_tracer_provider(provider)
Agent.instrument_all()

agent = Agent(OpenAIChatModel("gpt-5-mini"), name="support_chat")


@agent.tool_plain
def lookup_order(order: str) -> dict[str, str]:
    return {"order": order, "state": "shipped"}


# Pydantic AI has no key for the user, so a span around the run names them.
who = {"user.id": "user-42", "session.id": "chat-1"}
with trace.get_tracer("app").start_as_current_span("handle message", attributes=who):
    print(agent.run_sync("Where is order 42?", metadata={"tier": "pro"}).output)
