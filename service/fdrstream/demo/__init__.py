"""A throwaway Apache Kafka, the service and a feed, on one machine."""
