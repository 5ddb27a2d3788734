"""Lists typed with commas between their items, on a page or after a flag."""

from engine import InputError


def items(text: str | None) -> tuple[str, ...]:
    """The items, without blank ones."""
    return tuple(part.strip() for part in (text or "").split(",") if part.strip())


def numbers(text: str, place: str = "This box") -> list[float]:
    """One number or more. `place` is where they were typed."""
    try:
        return [float(part) for part in items(text) or [""]]
    except ValueError:
        raise InputError(f"{place} takes numbers separated by commas, not '{text}'.") from None
