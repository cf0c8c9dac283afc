"""The jobs beside the service, one to a file."""
