"""What the checks allow for, beside each device's data sheet."""

from flightsw.navigation.innovation import GATE_SIGMAS

NOISE_SIGMAS = 2.0 * GATE_SIGMAS  # the filters' gate, for a device with twice the noise that its data sheet gives
INERTIA_DOUBT = 0.15  # moments that are 10% wrong and axes that are 5° out, with half as much again
RELAPSE_S = 1800.0  # a third of a low orbit: trouble that is back within this is taken to be the same trouble
