"""FDIR: fault detection, isolation and recovery. See docs/flight-software.md.

    samples, innovations --> checks --symptoms--> responses --> which devices are in use and powered

A check only raises symptoms. `symptoms.RULES` says what is done about each, and `responses.respond` alone does it.
"""
