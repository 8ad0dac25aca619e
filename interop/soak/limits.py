"""What the gateway is held to, in seconds."""

# The soak's configuration has these.
WRITE_TIMEOUT = 1.0
MAX_COMMAND_AGE = 3.0

# The gateway promises these.
UNNOTICED_PAUSE = 2.0
LOST_BY_A_KILL = 5.0
HISTORY_RETRY = 10.0
WRITES_ON_RECORD = 1000

# A signal has to be obeyed within this time.
SIGNAL = 15.0

# For the time in which a busy host does not run the gateway or the broker.
SLACK = 1.0
# The same, between the gateway's last check of a right and its write().
RIGHT_SLACK = 0.25

SERVICES = ("http", "websocket", "modbus", "mqtt", "sparkplug", "opcua")
DESTINATIONS = ("history", "influx", "mqtt", "sparkplug", "webhook")


def command_age(service: str) -> float:
    """How long after it was issued a command may reach the line."""
    if service in ("mqtt", "sparkplug"):
        return MAX_COMMAND_AGE
    return UNNOTICED_PAUSE + WRITE_TIMEOUT
