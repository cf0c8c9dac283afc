"""What an instance shows of itself: metrics, health and a status page."""
