"""Programs for maintainers, run by the Makefile."""
