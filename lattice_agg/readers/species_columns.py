"""Which of a file's columns, or names, stands for each of a model's species."""

from collections.abc import Collection, Sequence
from pathlib import Path

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError
from lattice_agg.readers import vocabulary
from lattice_agg.readers.table import Table


def species_columns(
    table: Table,
    columns: Sequence[str] | None,
    species: Sequence[str] | None,
    taken: Collection[int | None],
) -> list[int]:
    """`columns` are the user's choice, and those `taken` hold something else."""
    if columns is None:
        named = vocabulary.match_species(species or (), table.header or [])
        exact = [c for c in named or () if c not in taken and table.is_numeric(c)]
        candidates = sorted({*table.measured(taken), *exact})
        names = [table.header[c] if table.header else str(c + 1) for c in candidates]
        return [candidates[place] for place in species_among(table.path, names, None, species)]
    chosen = [table.column(name) for name in columns]
    _check_and_tell(table.path, list(map(table.title, chosen)), species, table.header or [])
    return chosen


def species_among(
    path: Path, names: list[str], asked: Sequence[str] | None, species: Sequence[str] | None
) -> list[int]:
    """By position only where one side has no names, or there is nothing to mix up."""
    wanted = asked or species
    places = vocabulary.match_species(wanted, names) if wanted else None
    nameless = vocabulary.is_generic(names) or not wanted or vocabulary.is_generic(wanted)
    if places is None and not asked and (nameless or len(names) == 1):
        places = list(range(len(names)))
    _check_and_tell(path, [names[place] for place in places or ()], species, names)
    return places or []


def _check_and_tell(
    path: Path, chosen: list[str], species: Sequence[str] | None, known: list[str]
) -> None:
    if not chosen or (species and len(chosen) != len(species)):
        raise InputError(
            f"Say with --columns which column holds each of: {', '.join(species or ['species'])}. "
            f"{path} has: {', '.join(filter(None, known)) or 'no column of numbers'}."
        )
    pairs = zip(species or (f"species {n + 1}" for n in range(len(chosen))), chosen, strict=True)
    journal.tell(path, ", ".join(f"{name} from {title}" for name, title in pairs))
