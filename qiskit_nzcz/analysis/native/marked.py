"""A device file whose doubtful values are marked, as an import writes it."""

from typing import Any, NamedTuple

from qiskit_nzcz.device.writing import toml_value

MISSING, STALE, ESTIMATED = MARKS = ("MISSING", "STALE", "ESTIMATED")


class Value(NamedTuple):
    """A key's value, and why it is doubtful: one of ``MARKS``, a reason, and what to measure."""

    value: Any
    mark: str = ""
    remark: str = ""


def needed(remedy: str) -> Value:
    """Return a value without which the file must not load."""
    return Value(MISSING, MISSING, f"{remedy} The file does not load without it.")


def absent(remedy: str) -> Value:
    """Return a value that the file can do without. It becomes a comment."""
    return Value(None, MISSING, remedy)


class MarkedFile:
    """Gathers the ``text`` of a file, and a list of its ``remarks``."""

    def __init__(self) -> None:
        self.text = ""
        self.remarks: list[tuple[str, str, str, str]] = []  # mark, place, key, remark

    def comment(self, place: str, mark: str, remark: str) -> None:
        """Add a remark that belongs to no key."""
        self.text += f"\n# {mark}: {_one_line(place)}: {_one_line(remark)}\n"
        self.remarks.append((mark, place, "", remark))

    def table(self, header: str, place: str, keys: dict[str, Any]) -> None:
        """Add a table. ``place`` names it in the list, and a key may hold a plain value."""
        self.text += f"\n{header}\n" if header else ""
        for key, entry in keys.items():
            value, mark, remark = entry if isinstance(entry, Value) else Value(entry)
            comment = f"  # {mark}: {_one_line(remark)}" if mark else ""
            if value is not None:
                self.text += f"{key} = {toml_value(value)}{comment}\n"
            elif mark:
                self.text += f"# {key} ={comment}\n"
            if mark:
                self.remarks.append((mark, place, key, remark))


def _one_line(text: str) -> str:
    """Keep a name from a lab's file inside its comment."""
    return "".join(c if c.isprintable() else " " for c in text)
