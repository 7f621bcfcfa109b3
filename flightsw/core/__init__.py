"""What every part of the flight software shares."""
