"""Speed, measured against a peer in the same run. One module a topic, each with `measure()`."""
