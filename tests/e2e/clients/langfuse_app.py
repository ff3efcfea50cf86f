"""Langfuse's client, version 3 or 5, with its host and keys from the environment. Prints what it found as JSON."""

import base64
import json
import sys
from pathlib import Path

from langfuse import Langfuse

langfuse, image = Langfuse(), base64.b64encode(Path(sys.argv[1]).read_bytes()).decode()
assert langfuse.auth_check()
trace_id = langfuse.create_trace_id()
langfuse.create_score(name="early", value=0.5, trace_id=trace_id, comment="Before its trace")
langfuse.create_score(name="verdict", value="wrong", trace_id=trace_id, score_id="same")
langfuse.flush()

picture = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{image}"}}
asked = [{"role": "user", "content": [{"type": "text", "text": "What is this?"}, picture]}]
with langfuse.start_as_current_observation(
    trace_context={"trace_id": trace_id}, name="look", as_type="generation", model="gpt-4o", input=asked
) as generation:
    generation.update(output="A tent.")
    generation.score(name="safe", value=1, data_type="BOOLEAN")
langfuse.create_score(name="verdict", value="right", trace_id=trace_id, score_id="same")
langfuse.flush()
langfuse.run_experiment(name="trial", data=[{"input": "a"}], task=lambda item, **_: item["input"])

refusals = []
for ask in [lambda: langfuse.get_prompt("p", max_retries=0), lambda: langfuse.get_dataset("d")]:
    try:
        ask()
    except Exception as error:  # noqa: BLE001
        refusals.append(str(error))
url = langfuse.get_trace_url(trace_id=trace_id)
langfuse.shutdown()
print(json.dumps({"trace_id": trace_id, "url": url, "refusals": refusals}))
