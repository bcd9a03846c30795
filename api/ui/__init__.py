"""The pages and components that the console and the portal share."""
