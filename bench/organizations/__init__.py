"""Many organizations: what each gets, and what one can do to the others."""
