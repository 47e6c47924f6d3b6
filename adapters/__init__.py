"""Every way in and out of the twin: the command line, protocols, stores and pages."""
