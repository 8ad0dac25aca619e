"""The limits that the gateway is checked against. Times are in seconds."""

# Set in the soak's configuration.
WRITE_TIMEOUT = 1.0
MAX_COMMAND_AGE = 3.0

# Promised in the gateway's documentation.
MAX_UNNOTICED_PAUSE = 2.0
MAX_LOST_BY_KILL = 5.0
HISTORY_RETRY = 10.0
WRITES_ON_RECORD = 1000

# A signal has to be obeyed within this time.
SIGNAL_TIMEOUT = 15.0

# Allows for a busy host that does not schedule the gateway or the broker at once.
SLACK = 1.0
# Like SLACK, for the time between the gateway's last check of a right and its write().
RIGHT_SLACK = 0.25

SERVICES = ("http", "websocket", "modbus", "mqtt", "sparkplug", "opcua")
DESTINATIONS = ("history", "influx", "mqtt", "sparkplug", "webhook")


def max_command_age(service: str) -> float:
    """How long after it was issued a command may reach the line."""
    if service in ("mqtt", "sparkplug"):
        return MAX_COMMAND_AGE
    return MAX_UNNOTICED_PAUSE + WRITE_TIMEOUT
