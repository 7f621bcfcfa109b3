"""Missions that set the goal themselves: a servicing tour, and a formation."""
