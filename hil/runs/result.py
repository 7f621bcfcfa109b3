"""A run as the Python API gives it, for scripts and notebooks."""

from pathlib import Path

import numpy as np

from hil.results import folder as stored
from spacemath.compiled import Floats
from spacemath.settings import suggestion


class Run(stored.Run):
    def __getitem__(self, signal: str) -> Floats:
        """A column of the telemetry, or a vector's or quaternion's columns side by side."""
        names = self.schema.names
        if signal in names:
            return np.asarray(self.telemetry[signal].to_numpy())
        if parts := [name for part in "wxyz" if (name := f"{signal}.{part}") in names]:
            return np.column_stack([self[name] for name in parts])
        raise KeyError(f"there is no signal {signal}{suggestion(str(signal), self._ipython_key_completions_())}")

    def __contains__(self, signal: str) -> bool:
        return signal in self.schema.names or f"{signal}.x" in self.schema.names

    def _ipython_key_completions_(self) -> list[str]:
        return list(
            dict.fromkeys(name[:-2] if name[-2:] in (".w", ".x", ".y", ".z") else name for name in self.schema.names)
        )

    def _repr_html_(self) -> str:
        from hil.report.run_report import summary_page

        return summary_page(self).embedded()


def open_run(folder: str | Path) -> Run:
    """The run in a folder, finished or not. Raises InputError."""
    return Run(stored.open_run(folder).folder)
