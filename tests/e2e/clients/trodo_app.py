"""Usage: trodo_app.py SCENARIO [ARGUMENT], with URL and SITE_ID set."""

import os
import subprocess
import sys

import trodo


def runs():
    who = {"distinct_id": "ada", "conversation_id": "chat-1", "metadata": {"tier": "pro"}}
    with trodo.wrap_agent("support", **who) as run:
        run.set_input({"question": "Where is order 42?"})
        with trodo.span("answer", kind="llm") as span:
            span.set_llm(model="gpt-4o", provider="openai", input_tokens=1000, output_tokens=100)
        with trodo.span("lookup", kind="tool") as span:
            span.set_tool("lookup_order")
        if headers := trodo.propagation_headers():
            subprocess.run([sys.executable, __file__, "second_service", headers["X-Trodo-Run-Id"]], check=True)
        run.set_output("Shipped.")
    trodo.feedback(run.run_id, satisfaction="positive", rating=5)


def second_service(run_id):
    with trodo.join_run(run_id), trodo.span("summarise", kind="tool") as span:
        span.set_tool("summarise")


def long_run():
    run_id = trodo.start_run("nightly", run_id="job 7/a", distinct_id="bob", input="Report")
    with trodo.join_run(run_id):
        trodo.track_llm_call(model="gpt-4o", provider="openai", input_tokens=50, output_tokens=10, cost=0.25)
    trodo.end_run(run_id, status="error", error_summary="timed out")
    trodo.track_mcp(tool="search", distinct_id="bob", input={"query": "tents"}, duration_ms=40)
    trodo.track_mcp(tool="search", distinct_id="ada", error="no index", duration_ms=80)


def people():
    visitor = trodo.for_user("device-1")
    visitor.track("viewed_pricing", {"plan": "pro"})
    visitor.identify("ada")
    ada = trodo.for_user("ada")
    ada.people.set({"plan": "pro"})
    ada.people.increment("logins", 2)
    ada.set_group("company", "acme")
    ada.get_group("company", "acme").set({"seats": 12})
    ada.track("upgraded")
    # The next person at the same device.
    visitor.identify("bob")


def fail(error, *_):
    print(error, file=sys.stderr)
    os._exit(1)


mode = {"otel_mode": "otlp"} if os.environ.get("MODE") == "otlp" else {}
trodo.init(site_id=os.environ["SITE_ID"], api_base=os.environ["URL"], on_error=fail, **mode)
globals()[sys.argv[1]](*sys.argv[2:])
trodo.shutdown()
