name: a2gw
version: "@VERSION@"
slug: a2gw
description: A gateway for Mitsubishi Alpha 2 controllers
arch: [aarch64, amd64]

ingress: true
ingress_port: 8099
panel_icon: mdi:serial-port
watchdog: "http://[HOST]:[PORT:8099]/healthz"

uart: true
services: ["mqtt:want"]
# Only for the list of users, which says who is an administrator.
homeassistant_api: true
map:
  - type: app_config
    read_only: false
ports:
  5020/tcp: null
ports_description:
  5020/tcp: Modbus TCP, if it is on and listens on 0.0.0.0:5020

# A copy of the history's file is whole only while nothing writes to it.
backup: cold
# The gateway may need 28 s to finish its writes.
timeout: 30
