"""All outside effects: HTTP attempts, mail, and the loops that keep deliveries moving."""
