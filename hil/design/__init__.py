"""Tools that size gains, actuators and layouts before a flight. See docs/design.md."""
