"""`make soak`: random faults on three brokers and several instances, then the usual judge."""
