"""The worker's background loops. They are plain tasks, so they go on while Temporal is down."""
