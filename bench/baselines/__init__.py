"""What Steadyhook is measured against. Each runs as its own process."""
