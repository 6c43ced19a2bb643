"""One satellite: clock, forwarding core, ports and MQTT client."""
