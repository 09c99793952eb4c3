"""File formats: from bytes, or a JSON table, to cells."""
