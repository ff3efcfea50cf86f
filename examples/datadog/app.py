"""Datadog's own tracer, exporting OTLP. Needs `ddtrace` and `openai`. Run it with:

OTEL_TRACES_EXPORTER=otlp ddtrace-run python app.py
"""

from ddtrace.trace import tracer
from openai import OpenAI

with tracer.trace("handle.message") as span:
    span.set_tag("trodo.agent_name", "support_chat")
    span.set_tag("usr.id", "user-42")
    span.set_tag("usr.session_id", "chat-1")
    answer = OpenAI().chat.completions.create(
        model="gpt-5-mini", messages=[{"role": "user", "content": "Where is order 42?"}]
    )
    print(answer.choices[0].message.content)
