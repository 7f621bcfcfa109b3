"""A campaign's results as a table, a verdict and JUnit."""

import json
import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from hil.campaigns.folder import FORMAT_VERSION, TABLE, read_manifest, read_results
from hil.campaigns.limits import Limits
from hil.campaigns.worker import Result
from hil.results.folder import JUNIT, SCENARIO, SUMMARY, write_whole
from hil.results.verdict import NOTHING_JUDGED, Check, Status, Verdict, passed_if

CONFIDENCE, MAX_CAUSES = 0.95, 5
_ENDINGS = {"crashed": "crashed", "invalid": "could not be loaded"}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for index, each in enumerate(value):
            yield from _flattened(f"{name}.{index}", each)
    else:
        yield name, json.dumps(value) if isinstance(value, dict) else value


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}={as_toml(inner)}" for key, inner in value.items()) + "}"
    return f"[{','.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)


class Campaign:
    def __init__(self, folder: Path) -> None:
        self.folder, self.manifest = folder, read_manifest(folder)
        self._place = folder.absolute()
        self.results = read_results(folder, self.manifest["runs"])
        self.rules: list[dict[str, Any]] = self.manifest["requirements"]
        self.passes = sum(result["status"] == "passed" for result in self.results)
        self.columns = self._columns()

    @cached_property
    def verdict(self) -> Verdict:
        manifest = self.manifest
        if lacks := manifest.get("shortcomings"):
            cause = f"Even with no fault the craft does not do its job, so no fault was flown: {'; '.join(lacks)}."
            return Verdict([Check("the healthy craft does its job", "failed", cause)])
        is_enough = self.passes >= max(1, manifest["pass_rate"] * len(self.results) - 1e-9)
        is_enough |= manifest["pass_rate"] == 0 and any(each["status"] == "failed" for each in self.results)
        rate = passed_if(is_enough) if len(self.results) == manifest["runs"] else "incomplete"
        not_judged = [
            Check(rule["name"], "failed", f'The requirement "{rule["name"]}" was not judged, as it needs real time.')
            for rule in manifest.get("not_judged", [])
        ]
        cases = [self._case_check(result, is_tolerated=rate == "passed") for result in self.results]
        return Verdict([Check("pass rate", rate, self._pass_rate()), *not_judged], cases)

    @property
    def status(self) -> Status:
        return self.verdict.status

    def __repr__(self) -> str:
        return f"Campaign({str(self.folder)!r}, {self.status}: {self.headline()})"

    @property
    def passed(self) -> bool:
        return self.status == "passed"

    @property
    def exit_status(self) -> int:
        return self.verdict.exit_status

    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, for the pass rate."""
        from scipy.special import betaincinv

        passes, fails, tail = self.passes, len(self.results) - self.passes, (1.0 - CONFIDENCE) / 2.0
        low = float(betaincinv(passes, fails + 1, tail)) if passes else 0.0
        return low, float(betaincinv(passes + 1, fails, 1.0 - tail)) if fails else 1.0

    def headline(self) -> str:
        return " ".join(check.message for check in self.verdict.checks[::-1])

    def _pass_rate(self) -> str:
        low, high = self.interval()
        share = self.passes / max(1, len(self.results))
        met = "met the other requirements" if self.manifest.get("not_judged") else "passed"
        return f"{self.passes} of {len(self.results)} cases {met}: {share:.1%}, with {CONFIDENCE:.0%} confidence {low:.1%} to {high:.1%}"

    def release_of(self, result: Result) -> str:
        return str(result.get("release", self.manifest["release"]))

    def warnings(self) -> list[str]:
        """Why cases gave no verdict, what they warned of, and whether they can be compared."""
        alike: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
        for result in self.results:
            said = [("warned", each) for each in result.get("warnings", [])]
            for what, words in said + [(_ENDINGS.get(result["status"], "aborted"), result["error"])] * bool(
                result["error"]
            ):
                alike[what, re.sub(r"(?<![\w.])[\d.]+(e[-+]?\d+)?", "", words)].append((result["case"], words))
        found = [
            f"{len(cases)} of {len(self.results)} cases {what}. Case {cases[0][0]}: {cases[0][1]}"
            for (what, _), cases in sorted(alike.items(), key=lambda item: -len(item[1]))[:MAX_CAUSES]
        ]
        if len(releases := Counter(self.release_of(result) for result in self.results if "final" in result)) > 1:
            shares = " and ".join(f"{count} by {release}" for release, count in sorted(releases.items()))
            found.append(f"The cases were flown by different releases, {shares}. Their models may differ.")
        return found + [NOTHING_JUDGED] * (not self.rules and "limits" not in self.manifest)

    def command(self, result: Result) -> str:
        """That repeats a case and its verdict, from any folder."""
        overrides = result["overrides"]
        if "limits" in self.manifest:
            overrides = overrides | Limits(**self.manifest["limits"]).overrides(result["inputs"]["faults"][0])
        sets = (word for key, value in overrides.items() for word in ("--set", f"{key}={as_toml(value)}"))
        return shlex.join(["hil", "run", str(self._place / SCENARIO), *sets])

    def rule_column(self, index: int, what: str) -> str:
        names = [rule["name"] for rule in self.rules]
        return f"requirement.{names[index]}{f' ({index})' if names.count(names[index]) > 1 else ''}.{what}"

    def _columns(self) -> dict[str, list[Any]]:
        rows = []
        for result in self.results:
            row = {"case": result["case"], "seed": result["overrides"]["run.seed"], "status": result["status"]}
            row |= {"passed": None, "error": result["error"] or ""}
            row["release"] = self.release_of(result)
            if "limits" in self.manifest:
                row |= {f"fault.{key}": value for key, value in result["inputs"]["faults"][0].items()}
            row |= result.get("aftermath", {}) | {"passed": result["status"] == "passed"}
            row |= {
                name: value
                for key, whole in result["inputs"].items()
                for name, value in _flattened(f"input.{key}", whole)
            }
            for index, verdict in enumerate(result.get("requirements", [])[: len(self.rules)]):
                row |= {self.rule_column(index, what): verdict[what] for what in ("passed", "worst", "settled_s")}
            rows.append(
                row
                | {
                    f"final.{name}": value
                    for name, value in zip(self.manifest["signals"], result.get("final", []), strict=False)
                }
            )
        return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}

    def table(self) -> pa.Table:
        def array(values: list[Any]) -> pa.Array:
            try:
                return pa.array(values)
            except (pa.ArrowException, OverflowError):  # choices of several types
                return pa.array([None if value is None else str(value) for value in values])

        return pa.table(
            {name: array(values) for name, values in self.columns.items()}, metadata={"format": str(FORMAT_VERSION)}
        )

    def save(self) -> None:
        draft = self.folder / f".{TABLE}.{os.getpid()}"
        parquet.write_table(self.table(), draft)
        draft.replace(self.folder / TABLE)
        summary = {"format": FORMAT_VERSION, "name": self.manifest["name"]} | self.verdict.summary()
        summary |= {"runs": len(self.results), "passes": self.passes, "pass_rate_interval": self.interval()}
        write_whole(self.folder / SUMMARY, json.dumps(summary | {"finding": self.headline()}, indent=2) + "\n")
        write_whole(self.folder / JUNIT, self.verdict.junit(self.manifest["name"], 0.0))

    def _case_check(self, result: Result, is_tolerated: bool) -> Check:
        """A failure that the pass rate allows must not fail CI."""
        name, verdicts = f"case {result['case']}", zip(self.rules, result.get("requirements", []), strict=False)
        if result["status"] == "passed":
            return Check(name, "passed", "")
        causes = [f"{rule['name']}: {found['finding']}" for rule, found in verdicts if not found["passed"]]
        if found := result.get("aftermath"):
            causes += [*map(as_toml, result["inputs"].get("faults", [])), found.get("finding"), found["outcome"]]
        message = f"{result['error'] or '; '.join(filter(None, causes))}. Repeat with: {self.command(result)}"
        return Check(name, "passed" if is_tolerated else "aborted" if result["error"] else "failed", message)
