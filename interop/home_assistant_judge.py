"""Runs under Home Assistant's Python. It takes a file of retained messages and a discovery topic,
checks the discovery, and prints each entity's platform and state."""

import importlib
import json
import sys
from pathlib import Path
from unittest.mock import MagicMock

import jinja2

# The cloud client is not installed, and no schema uses it.
sys.modules["hass_nabucasa"] = MagicMock()
schemas, sensors, config_validation = (
    importlib.import_module(f"homeassistant.{name}")
    for name in ["components.mqtt.schemas", "components.sensor.const", "helpers.config_validation"]
)

retained = json.loads(Path(sys.argv[1]).read_text())
discovery = json.loads(retained[sys.argv[2]])
# Home Assistant's templates need a running instance, and are Jinja underneath.
importlib.import_module("homeassistant.helpers.frame").report_usage = MagicMock()
config_validation.template_helper.Template.ensure_valid = lambda self: None


def render(template, topic):
    variables = {"value": retained[topic]}
    try:
        variables["value_json"] = json.loads(retained[topic])
    except ValueError:
        variables["value_json"] = jinja2.Undefined()
    return jinja2.Template(template).render(variables)


schemas.DEVICE_DISCOVERY_SCHEMA(discovery)
seen = {}
for key, component in discovery["components"].items():
    platform = component.pop("platform")
    schema = importlib.import_module(f"homeassistant.components.mqtt.{platform}").DISCOVERY_SCHEMA
    accepted = schema({**component, "device": discovery["device"]})
    # The schema drops unknown keys silently.
    assert set(component) <= set(accepted), set(component) - set(accepted)
    for name, suited in [
        ("unit_of_measurement", sensors.DEVICE_CLASS_UNITS),
        ("state_class", sensors.DEVICE_CLASS_STATE_CLASSES),
    ]:
        if "device_class" in component and name in component:
            assert component[name] in suited[component["device_class"]]
    for source in component["availability"]:
        assert render(source.get("value_template", "{{ value }}"), source["topic"]) == "online"
    template = component.get("value_template")
    seen[key] = [platform, template and render(template, component["state_topic"])]
print(json.dumps(seen))
