"""The attitude filter, and the sources that correct it."""
