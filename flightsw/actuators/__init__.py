"""From what a law demands to what each actuator is told."""
