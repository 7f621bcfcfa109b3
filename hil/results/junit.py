"""Verdicts as JUnit XML, which CI services display."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple
from xml.etree import ElementTree

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Case(NamedTuple):
    name: str
    problem: Literal["failure", "error"] | None
    message: str


def junit_xml(suite_name: str, cases: Iterable[Case], wall_s: float) -> str:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name=suite_name, time=f"{wall_s:.3f}")
    for case in cases:
        element = ElementTree.SubElement(suite, "testcase", name=case.name, classname=suite_name)
        if case.problem:
            ElementTree.SubElement(element, case.problem, message=case.message)
        else:
            ElementTree.SubElement(element, "system-out").text = case.message
    for attribute, path in (("tests", "testcase"), ("failures", "*/failure"), ("errors", "*/error")):
        suite.set(attribute, str(len(suite.findall(path))))
    ElementTree.indent(root)
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        + _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
        + "\n"
    )
