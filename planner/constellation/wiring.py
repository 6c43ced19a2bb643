"""The user's own list of links between satellites."""

from collections.abc import Mapping, Sequence

from planner.constellation.fleet import Pairing, Pairs
from planner.constellation.static import check_listed
from planner.inputs.records import ListedLink
from planner.inputs.text import Files
from proto.errors import InputError, suggest


def listed_pairs(
    files: Files,
    links: Sequence[ListedLink],
    names: Sequence[str],
    numbers: Mapping[str, int] | None = None,
) -> Pairs:
    """`links` as indices into `names`. `numbers` maps catalogue numbers to those indices."""
    index = {**(numbers or {}), **{name: i for i, name in enumerate(names)}}
    ends = {end for link in links for end in (link.a, link.b)}
    # No object has the catalogue number 0, so such a list counts satellites, as Hypatia's do.
    if all(map(str.isdecimal, ends)) and "0" in ends and "0" not in index:
        index = {str(i): i for i in range(len(names))}
        files.note("The links file numbers the satellites from 0, in their own order.")
    first: dict[tuple[int, int], ListedLink] = {}
    for link in links:
        for end in (link.a, link.b):
            if end not in index:
                mend = suggest(end, names) or f' Use names such as "{names[0]}".'
                raise InputError(f'{link.place}: "{end}" is not one of the satellites.{mend}')
        a, b = sorted((index[link.a], index[link.b]))
        check_listed(link, a == b, first.setdefault((a, b), link))
    return {pair: Pairing(bandwidth_bps=link.bandwidth_bps) for pair, link in first.items()}
