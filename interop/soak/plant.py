"""The controller's tags, and who writes them."""

DEVICE = "plant"

# The service that each writer uses. A writer writes to the tag with its name, from CW1 on.
# The viewers have a read-only token.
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
