#!/bin/sh
# Spans by hand. Needs SPANLOOM_URL and SITE_ID.
set -eu

post() {
  curl --silent --show-error --fail-with-body "$SPANLOOM_URL/api/sdk/$1" -H "Authorization: Bearer $SITE_ID" -d "$2"
  echo
}

# A tool call without a run, as an MCP server reports it.
post spans/append '{"tool": "search", "distinct_id": "user-42", "input": {"query": "tents"}, "duration_ms": 120}'

# A run under an id of your own, a model call in it, and its end.
post runs/start '{"run_id": "nightly-1", "agent_name": "nightly_report", "distinct_id": "user-42"}'
post spans/append '{"run_id": "nightly-1", "model": "gpt-5-mini", "input_tokens": 1000, "output_tokens": 100}'
post runs/nightly-1/end '{"output": "Sales are up."}'
