"""Disturbances. Each has a module with a `build` function, and a place in this list."""

from plant.disturbances import air, geopotential, gravity_gradient, hysteresis, magnetic, sunlight

DISTURBANCES = gravity_gradient.build, magnetic.build, air.build, sunlight.build, hysteresis.build, geopotential.build
