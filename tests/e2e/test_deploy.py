"""What can be checked of `deploy/` without a container engine."""

import configparser
import re
import subprocess
from xml.etree import ElementTree

import requests
import yaml
from conftest import ROOT

DEPLOY = ROOT / "deploy"


def settings_of(path):
    return "\n".join(line for line in path.read_text().splitlines() if not line.strip().startswith("#"))


def test_every_variable_and_probe_exists(server):
    options = subprocess.check_output([server.binary, "serve", "--help"], text=True)
    files = ["Dockerfile", "compose.yaml", "kubernetes.yaml", "spanloom.service"]
    text = "\n".join(settings_of(DEPLOY / name) for name in files)
    variables = set(re.findall(r"SPANLOOM_\w+", text))
    assert variables and variables <= set(re.findall(r"SPANLOOM_\w+", options))
    probes = set(re.findall(r"(?:path: |:4318)(/\w+)", text))
    assert {path: requests.get(server.url + path).status_code for path in probes} == {"/healthz": 200, "/readyz": 200}


def test_compose_mounts_what_exists():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    sources = {volume.split(":")[0] for service in compose["services"].values() for volume in service["volumes"]}
    assert sources == {*compose["volumes"], "./clickhouse-logs.xml"}
    assert ElementTree.parse(DEPLOY / "clickhouse-logs.xml").findtext("logger/size")
    build = compose["services"]["spanloom"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).is_file()


def test_the_kubernetes_service_reaches_pods_that_run_as_the_images_user():
    service, pods = (item["spec"] for item in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
    assert service["selector"] == pods["selector"]["matchLabels"] == pods["template"]["metadata"]["labels"]
    (container,) = pods["template"]["spec"]["containers"]
    assert {port["targetPort"] for port in service["ports"]} == {port["name"] for port in container["ports"]}
    user = pods["template"]["spec"]["securityContext"]["runAsUser"]
    assert user > 0 and f"\nUSER {user}\n" in (DEPLOY / "Dockerfile").read_text()


def test_the_unit_lets_the_collector_drain_before_its_engine_stops():
    unit = configparser.ConfigParser()
    unit.read(DEPLOY / "spanloom.service")
    assert unit["Service"]["KillMode"] == "mixed"


def test_the_collectors_pipelines_use_what_it_defines():
    config = yaml.safe_load((DEPLOY / "otel-collector.yaml").read_text())
    parts = ("receivers", "processors", "exporters")
    used = {name for pipeline in config["service"]["pipelines"].values() for part in parts for name in pipeline[part]}
    assert used == {name for part in (*parts, "connectors") for name in config[part]}


def test_hadolint_finds_nothing_in_the_dockerfile():
    subprocess.run(["hadolint", "--failure-threshold", "style", DEPLOY / "Dockerfile"], check=True)


def test_the_manifests_fit_kubernetes_s_schemas_and_a_misspelt_field_would_not(tmp_path):
    def is_valid(path):
        return subprocess.run(["kubernetes-validate", "--strict", path], check=False).returncode == 0

    misspelt = tmp_path / "misspelt.yaml"
    misspelt.write_text((DEPLOY / "kubernetes.yaml").read_text().replace("readinessProbe", "readynessProbe"))
    assert is_valid(DEPLOY / "kubernetes.yaml") and not is_valid(misspelt)
