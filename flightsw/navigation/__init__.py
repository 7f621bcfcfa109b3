"""Where the craft is and how it is turned, from its sensors alone."""
