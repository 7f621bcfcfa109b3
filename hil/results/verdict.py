"""The one place that turns what was found into a status, an exit status and JUnit: for runs, campaigns, matrices and replays."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

from hil.errors import Exit

Status = Literal["passed", "failed", "aborted", "incomplete"]
_EXITS: dict[Status, Exit] = {  # the gravest last
    "passed": Exit.PASSED,
    "failed": Exit.FAILED,
    "aborted": Exit.ABORTED,
    "incomplete": Exit.ABORTED,
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
NOTHING_JUDGED = "There are no requirements, so nothing was judged but that it ran to the end."


class Check(NamedTuple):
    """One thing that had to hold. What was not judged has failed."""

    name: str
    status: Status
    message: str


def passed_if(holds: object) -> Status:
    return "passed" if holds else "failed"


def exit_status_of(status: Status) -> Exit:
    return _EXITS[status]


class Verdict(NamedTuple):
    checks: Sequence[Check]
    details: Sequence[Check] = ()  # listed for CI, but already weighed in a check

    @property
    def status(self) -> Status:
        return max((check.status for check in self.checks), key=list(_EXITS).index, default="failed")

    @property
    def exit_status(self) -> Exit:
        return exit_status_of(self.status)

    def summary(self) -> dict[str, Any]:
        return {"status": self.status, "passed": self.status == "passed"}

    def junit(self, name: str, wall_s: float) -> str:
        root = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(root, "testsuite", name=name, time=f"{wall_s:.3f}")
        for check in (*self.checks, *self.details):
            case = ElementTree.SubElement(suite, "testcase", name=check.name, classname=name)
            if check.status == "passed":
                ElementTree.SubElement(case, "system-out").text = check.message
            else:  # some CI services show the attribute, and others the body
                tag = "failure" if check.status == "failed" else "error"
                ElementTree.SubElement(case, tag, message=check.message).text = check.message
        for attribute, path in (("tests", "testcase"), ("failures", "*/failure"), ("errors", "*/error")):
            suite.set(attribute, str(len(suite.findall(path))))
        ElementTree.indent(root)
        body = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
        return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'


def run_verdict(summary: Mapping[str, Any]) -> Verdict:
    if summary.get("status") == "incomplete":
        return Verdict([Check("runs to the end", "incomplete", "The run was killed, left early or is still going.")])
    ending = " ".join(filter(None, [summary["abort"], *run_alerts(summary)]))
    is_whole = not (summary["abort"] or summary["unsafe_devices"])
    ran = Check("runs to the end", "passed" if is_whole else "aborted", ending)
    # A loss is forbidden only by a requirement, but a list of test cases should still show it by name.
    lost = [Check(f"the real {name} was lost", "passed", ending) for name in summary["lost_devices"]]
    return Verdict([*judged_checks(summary), ran], lost)


def judged_checks(summary: Mapping[str, Any]) -> Iterator[Check]:
    for each in summary["requirements"]:
        yield Check(each["name"], passed_if(each["passed"]), f"{each['wording']}; {each['finding']}")
    if found := summary.get("recovery"):
        yield Check("recovery", passed_if(found["passed"]), f"{found['outcome']}; {found['finding']}")


def run_alerts(summary: Mapping[str, Any]) -> list[str]:
    """What must be said beside a run's verdict, whatever that is."""
    lost, unsafe = (" and ".join(summary.get(key, [])) for key in ("lost_devices", "unsafe_devices"))
    return [
        *([f"The real {lost} was lost during the run, so the verdict is not that of the whole bench."] if lost else []),
        *([f"The real {unsafe} may still be driven. Switch it off by hand."] if unsafe else []),
        *([] if summary["abort"] or any(judged_checks(summary)) else [NOTHING_JUDGED]),
    ]
