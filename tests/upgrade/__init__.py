"""The two promises: what a release offered is still offered, and what it stored still opens."""
