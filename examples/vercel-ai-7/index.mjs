import { OpenTelemetry } from "@ai-sdk/otel";
import { registerOTel } from "@vercel/otel";
import { generateText, isStepCount, registerTelemetry, tool } from "ai";
import { z } from "zod";

import { model } from "./model.mjs";

registerOTel({ serviceName: "support-bot" });
// Without this line version 7 makes no AI spans. `usage` adds reasoning tokens, and `runtimeContext` the user.
registerTelemetry(new OpenTelemetry({ usage: true, runtimeContext: true }));

const { text } = await generateText({
  model,
  prompt: "Where is order 42?",
  tools: {
    lookup_order: tool({ inputSchema: z.object({ order: z.string() }), execute: async () => ({ state: "shipped" }) }),
  },
  stopWhen: isStepCount(3),
  runtimeContext: { userId: "user-42", sessionId: "chat-1", tier: "pro" },
  telemetry: { functionId: "support_chat", includeRuntimeContext: { userId: true, sessionId: true, tier: true } },
});
console.log(text);
// A server lives on, but a script must wait for the next export, which is at most 5 seconds away.
await new Promise((resolve) => setTimeout(resolve, 6000));
