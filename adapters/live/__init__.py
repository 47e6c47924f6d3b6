"""What live runs share: frames, the hub that hands them to adapters, the history, and the served loop."""
