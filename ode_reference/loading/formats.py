"""A model's file as a table, whether it is TOML or SBML."""

import re
from pathlib import Path

from ode_reference import limits
from ode_reference.errors import InputError
from ode_reference.reading import lenient_toml
from ode_reference.reading.decoding import check_size, decode, unzipped
from ode_reference.reading.files import read_bytes


def read_model_table(path: Path) -> dict[str, object]:
    """The format is known by the content: no TOML begins with <."""
    data = unzipped(read_bytes(path, limits.SBML_FILE_BYTES), limits.SBML_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        raise InputError("this is a zip archive; unpack it, and give the model file inside")
    text = decode(data)
    if not text.strip():
        raise InputError("the file is empty")
    if not text.lstrip().startswith("<"):
        check_size(len(data), limits.MODEL_FILE_BYTES, "the file")
        return lenient_toml.loads(text)
    if not re.search(r"<(\w+:)?sbml[\s>]", text):
        raise InputError("this is XML, but not SBML")
    from .sbml.reader import table_from_sbml  # it needs an extra

    return table_from_sbml(text)
