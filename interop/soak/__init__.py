"""Runs the gateway through seeded faults, and judges what it did. See docs/soak.md."""
