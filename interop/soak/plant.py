"""The controller's tags, and who writes them."""

DEVICE = "plant"

# Each writer has a tag of its own name, from CW1 on. The viewers' token may only ever read.
WRITERS = {
    "http": "http",
    "websocket": "websocket",
    "modbus": "modbus",
    "mqtt": "mqtt",
    "sparkplug": "sparkplug",
    "opcua": "opcua",
    "http_viewer": "http",
    "websocket_viewer": "websocket",
}
TAGS = tuple(WRITERS)
VIEWERS = ("http_viewer", "websocket_viewer")

# This tag is in alarm while it is negative.
ALARM_TAG = "modbus"
