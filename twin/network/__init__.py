"""The immutable network model, its INP reader and its topology."""
