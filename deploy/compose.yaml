# The gateway, a broker and a simulated boiler. Start them with `docker compose up --build`.
services:
  gateway:
    build: ..
    restart: unless-stopped
    depends_on: [broker, simulator]
    ports: ["8080:8080"]
    volumes:
      - ./compose.toml:/etc/a2gw/a2gw.toml:ro
      - data:/var/lib/a2gw
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    # For a real adapter, set `path = "/dev/ttyUSB0"` in compose.toml, and add these lines. The
    # number is the device's group on the host, which `stat -L -c %g /dev/alpha2` prints.
    # devices: ["/dev/alpha2:/dev/ttyUSB0"]
    # group_add: ["20"]

  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    # This configuration of the image admits anonymous clients, so the port is published on loopback only.
    command: [mosquitto, -c, /mosquitto-no-auth.conf]
    ports: ["127.0.0.1:1883:1883"]

  simulator:
    build: ..
    restart: unless-stopped
    command: [simulate, --listen, "0.0.0.0:4001", --plant, boiler]
    healthcheck:
      disable: true

volumes:
  data:
