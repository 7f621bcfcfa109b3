"""The mode manager, timed commands, the Sun mode and the hand-over to passive stabilisation."""
