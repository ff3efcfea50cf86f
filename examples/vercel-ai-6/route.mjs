// In Next.js this is `app/api/chat/route.ts`.
import { generateText, stepCountIs, tool } from "ai";
import { z } from "zod";

import { model } from "./model.mjs";

/**
 * @param {Request} request
 * @returns {Promise<Response>}
 */
export async function POST(request) {
  const { text } = await generateText({
    model,
    prompt: await request.text(),
    tools: {
      lookup_order: tool({ inputSchema: z.object({ order: z.string() }), execute: async () => ({ state: "shipped" }) }),
    },
    stopWhen: stepCountIs(3),
    experimental_telemetry: {
      isEnabled: true,
      metadata: { userId: "user-42", sessionId: "chat-1", agentName: "support_chat", tier: "pro" },
    },
  });
  return new Response(text);
}
