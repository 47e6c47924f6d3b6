"""The twin as a client of a PLC's OPC UA or Modbus TCP server."""
