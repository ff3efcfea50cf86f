// Langfuse's client, with its host and keys from the environment. Prints what it found as JSON.
import { readFileSync } from "node:fs";
import { LangfuseClient } from "@langfuse/client";
import { LangfuseSpanProcessor } from "@langfuse/otel";
import { createTraceId, setLangfuseTracerProvider, startObservation } from "@langfuse/tracing";
import { BasicTracerProvider } from "@opentelemetry/sdk-trace-base";

const provider = new BasicTracerProvider({ spanProcessors: [new LangfuseSpanProcessor()] });
setLangfuseTracerProvider(provider);
const langfuse = new LangfuseClient();
const traceId = await createTraceId();
langfuse.score.create({ name: "early", value: 0.5, traceId, comment: "Before its trace" });
langfuse.score.create({ name: "verdict", value: "wrong", traceId, id: "same" });
await langfuse.flush();

const picture = { type: "image_url", image_url: { url: `data:image/png;base64,${readFileSync(process.argv[2], "base64")}` } };
const input = [{ role: "user", content: [{ type: "text", text: "What is this?" }, picture] }];
const parentSpanContext = { traceId, spanId: "0123456789abcdef", traceFlags: 1 };
const generation = startObservation("look", { model: "gpt-4o", input }, { asType: "generation", parentSpanContext });
generation.update({ output: "A tent." }).end();
langfuse.score.observation(generation, { name: "safe", value: 1, dataType: "BOOLEAN" });
langfuse.score.create({ name: "verdict", value: "right", traceId, id: "same" });
await Promise.all([langfuse.flush(), provider.forceFlush()]);

const asking = [langfuse.prompt.get("p", { maxRetries: 0 }), langfuse.dataset.get("d")];
const refusals = (await Promise.allSettled(asking)).map(({ reason }) => reason.message);
console.log(JSON.stringify({ trace_id: traceId, url: await langfuse.getTraceUrl(traceId), refusals }));
await provider.shutdown();
