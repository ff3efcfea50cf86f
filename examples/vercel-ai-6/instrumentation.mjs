// In Next.js this is `instrumentation.ts`, and the framework calls `register` itself.
import { registerOTel } from "@vercel/otel";

/** @returns {void} */
export function register() {
  registerOTel({ serviceName: "support-bot" });
}
