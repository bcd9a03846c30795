"""What every API and page needs: the server, request bodies, credentials and error answers."""
