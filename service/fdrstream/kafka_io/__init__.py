"""The seam to Kafka. It takes and gives batches, and nothing outside it imports kafka-python."""
