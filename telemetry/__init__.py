"""What a process shows and needs around its work. No payload, URL or secret enters any of it."""
