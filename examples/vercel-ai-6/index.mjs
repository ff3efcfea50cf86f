// Stands in for Next.js: registers, and handles one request under a server span.
import { SpanKind, trace } from "@opentelemetry/api";

import { register } from "./instrumentation.mjs";
import { POST } from "./route.mjs";

register();
await trace.getTracer("server").startActiveSpan("POST /api/chat", { kind: SpanKind.SERVER }, async (span) => {
  const response = await POST(new Request("http://localhost/api/chat", { method: "POST", body: "Where is order 42?" }));
  console.log(await response.text());
  span.end();
});
// A server lives on, but a script must wait for the next export, which is at most 5 seconds away.
await new Promise((resolve) => setTimeout(resolve, 6000));
