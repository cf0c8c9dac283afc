"""`repair`: finds transactions that Kafka ended without telling a partition, and tells it."""
