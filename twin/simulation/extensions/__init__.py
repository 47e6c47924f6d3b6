"""What stands between the plant and its laws, or watches it: instruments, links, watchdogs, shared zones."""
