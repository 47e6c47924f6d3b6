"""The scenario: what to run, validated and frozen."""
