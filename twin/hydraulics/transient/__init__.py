"""The transient engine: characteristics in the pipes, columns where they fill, one solver for the rest."""
