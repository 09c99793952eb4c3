"""The files within a zipped workbook."""

import re
from xml.etree import ElementTree
from zipfile import ZipFile

_ATTRIBUTE = re.compile(rb"""([\w:.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")


def part_names(archive: ZipFile) -> dict[str, str]:
    """Each name in the archive, by its plain spelling. Writers differ in case and slashes."""
    return {name.replace("\\", "/").lower(): name for name in archive.namelist()}


def related_parts(archive: ZipFile, workbook: str) -> dict[str, str]:
    """The names in the archive of an Excel workbook's parts, by the ids under which it knows them."""
    names = part_names(archive)
    related = {}
    for relation in ElementTree.fromstring(archive.read(names[f"xl/_rels/{workbook}.rels"])):
        target = "xl/" + relation.get("Target", "").lower().removeprefix("/").removeprefix("xl/")
        if target in names:
            related[relation.get("Id", "")] = names[target]
    return related


def attributes(tag: bytes) -> dict[bytes, bytes]:
    """Of an XML tag. Sheets are searched with patterns, since parsing them in Python is far slower."""
    return {name: double or single for name, double, single in _ATTRIBUTE.findall(tag)}
