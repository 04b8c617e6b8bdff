"""The lists in a JSON result, as tables with one value in each cell."""

from collections.abc import Mapping
from typing import Any

Row = dict[str, Any]


def tables_of(result: Mapping[str, Any]) -> dict[str, list[Row]]:
    """Every list of objects, by the keys that lead to it, such as `modes.objects`."""
    tables: dict[str, list[Row]] = {}
    _flatten(result, "", "", {}, tables)
    return tables


def _flatten(
    fields: Mapping[str, Any], table: str, prefix: str, owners: Row, tables: dict[str, list[Row]]
) -> Row:
    """The cells of an object in `table`. Its lists go to tables of their own, marked by `owners`."""
    cells: Row = {}
    for key, value in fields.items():
        if isinstance(value, dict):
            cells |= _flatten(value, table, f"{prefix}{key}.", owners, tables)
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            inner = f"{table}.{prefix}{key}".lstrip(".")
            rows = tables.setdefault(inner, [])
            for index, item in enumerate(value):
                marked = owners | {inner: item.get("name", index)}
                rows.append(owners | _flatten(item, inner, "", marked, tables))
        else:
            cells[prefix + key] = value
    return cells
