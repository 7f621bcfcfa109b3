"""The field, the rate and the Sun, each from a healthy sensor."""
