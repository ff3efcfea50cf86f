"""A function that pydantic-evals judges as it runs, with traces and logs exported over OTLP."""

import asyncio
from dataclasses import dataclass

from opentelemetry import _logs, trace
from opentelemetry.exporter.otlp.proto.http._log_exporter import OTLPLogExporter
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk._logs import LoggerProvider
from opentelemetry.sdk._logs.export import SimpleLogRecordProcessor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from pydantic_evals.evaluators import EvaluationReason, Evaluator
from pydantic_evals.online import evaluate, wait_for_evaluations

tracing, logging = TracerProvider(), LoggerProvider()
tracing.add_span_processor(SimpleSpanProcessor(OTLPSpanExporter()))
logging.add_log_record_processor(SimpleLogRecordProcessor(OTLPLogExporter()))
trace.set_tracer_provider(tracing)
_logs.set_logger_provider(logging)


@dataclass
class IsPolite(Evaluator):
    def evaluate(self, ctx):
        return EvaluationReason(value="please" in ctx.output, reason="It never says please")


@evaluate(IsPolite())
async def answer(question):
    return "Go away."


async def main():
    with trace.get_tracer("app").start_as_current_span("desk", attributes={"gen_ai.agent.name": "desk"}):
        await answer("Hello?")
    await wait_for_evaluations()


asyncio.run(main())
