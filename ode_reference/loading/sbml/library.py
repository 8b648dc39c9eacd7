"""python-libsbml, which is an extra, and what we add to its files."""

from ode_reference.errors import InputError

try:
    import libsbml
except ImportError:
    raise InputError('SBML needs the extra `sbml`: pip install "hivabm[sbml]"') from None

__all__ = ["NAMESPACE", "libsbml"]

#: Of the annotation that holds, as JSON, what SBML has no place for.
NAMESPACE = "urn:hivabm:model:1"
