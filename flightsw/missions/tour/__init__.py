"""A servicing tour, after Somov: plane change, phasing and approach to each client in turn."""
