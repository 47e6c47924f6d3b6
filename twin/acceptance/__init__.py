"""Acceptance tests of a controller: the cases of a suite, and the judging of a run."""
