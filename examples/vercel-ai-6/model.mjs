// A scripted model, so that this runs without a key. Yours is `openai("gpt-5-mini")` or the like.
import { MockLanguageModelV3 } from "ai/test";

const usage = {
  inputTokens: { total: 1000, noCache: 400, cacheRead: 600, cacheWrite: 0 },
  outputTokens: { total: 100, text: 60, reasoning: 40 },
};

export const model = new MockLanguageModelV3({
  provider: "openai.responses",
  modelId: "gpt-5-mini",
  doGenerate: async ({ prompt }) => {
    const isAnswered = prompt.some((message) => message.role === "tool");
    return {
      content: isAnswered
        ? [{ type: "text", text: "Order 42 has shipped." }]
        : [{ type: "tool-call", toolCallId: "call-1", toolName: "lookup_order", input: '{"order":"42"}' }],
      finishReason: { unified: isAnswered ? "stop" : "tool-calls", raw: undefined },
      usage,
      warnings: [],
    };
  },
});
