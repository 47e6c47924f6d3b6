"""MQTT: the adapter, its connection and the embedded broker."""
