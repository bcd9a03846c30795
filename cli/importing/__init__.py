"""`steadyhook import svix`: copying an installation through the Svix API at both ends."""
