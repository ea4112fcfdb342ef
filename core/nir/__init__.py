"""Networks to and from NIR, the Neuromorphic Intermediate Representation (see docs/nir.md)."""

from .exporting import export_nir
from .importing import Imported, import_nir

__all__ = ["Imported", "export_nir", "import_nir"]
