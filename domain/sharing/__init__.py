"""How organizations share what is scarce: queues by turns, and pools by allowances."""
