"""OPC UA: the server, and a client for other people's servers."""
