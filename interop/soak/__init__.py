"""Runs the gateway through seeded faults, and checks what it did. See docs/soak.md."""
