"""Samples that are named after their patients, such as P-0000001-T01-IM3 for P-0000001."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from ...errors import InputError
from ..formats.settings import DataKeys
from ..names import loosest
from ..wording import counted, listed

_BREAK = re.compile(r"_|(?<=[0-9])(?=[a-z])|$")
_WORD_START = re.compile(r"(?<=[\W_])(?=[^\W_])")
_NORMAL = re.compile(r"(^|_)(n|nt|nat|norm|normal|adj|adjacent|germline|control|ctrl)[0-9]*(_|$)")


def owners(samples: Iterable[str], patients: Iterable[str]) -> dict[str, tuple[str, str]]:
    """For each sample whose name starts with a patient's, that patient and the rest. P1 does not start P10."""
    alike = defaultdict(set)
    for patient in filter(None, patients):
        alike[loosest(patient)].add(patient)
    found = {}
    for sample in filter(None, dict.fromkeys(samples)):
        name = loosest(sample)
        ends = [place.start() for place in _BREAK.finditer(name) if len(alike.get(name[: place.start()], ())) == 1]
        if ends:
            found[sample] = (min(alike[name[: ends[-1]]]), name[ends[-1] :].lstrip("_"))
    return found


def with_patients_zeros(samples: Sequence[str], patients: Iterable[str]) -> list[str]:
    """The samples, spelt as their patients are where one file has lost the leading zeros and no other number fits."""

    def lone(ids: Iterable[str]) -> dict[str, str]:
        numbers = {text for text in ids if text.isdecimal()}
        uses = Counter(text.lstrip("0") for text in numbers)
        return {text.lstrip("0"): text for text in numbers if uses[text.lstrip("0")] == 1}

    own, others = lone(samples), lone(patients)
    respelt = {own[number]: others[number] for number in own.keys() & others.keys()}
    return [respelt.get(text, text) for text in samples]


def prefixes(samples: Iterable[str], patients: Iterable[str]) -> dict[str, int]:
    """What stands before the patient in many samples' names, as in "LFQ intensity P1", and in how many."""
    known = set(patients)
    found = Counter[str]()
    for sample in dict.fromkeys(samples):
        starts = [place.start() for place in _WORD_START.finditer(sample) if sample[place.start() :] in known]
        found.update(sample[:start] for start in starts[:1])
    return {prefix: count for prefix, count in found.items() if count > max(*found.values(), 2) / 2}


def patients_of(
    samples: Sequence[str], patients: Sequence[str], source: str, settings: DataKeys, notes: list[str]
) -> list[str]:
    """For each sample, its patient if it is the one chosen for that patient; its own name if it has no patient."""
    owned = owners(samples, patients)
    wanted = [loosest(f"a_{start}")[2:] for start in settings.sample_types]
    options = defaultdict(list)
    for sample, (patient, rest) in owned.items():
        ranks = [k for k, start in enumerate(wanted) if rest.startswith(start)]
        if ranks or not (wanted or _NORMAL.search(rest)):
            options[patient].append((min(ranks, default=0), rest, sample))
    kinds = listed(sorted({rest for _, rest in owned.values()}))
    if not options:
        raise InputError(f"The samples' names in {source} end in {kinds}. Choose among those with data.sample_types=.")
    chosen = {}
    for patient, own in options.items():
        best = [sample for rank, _, sample in sorted(own) if rank == min(own)[0]]
        if len(best) > 1 and settings.duplicates != "first":
            raise InputError(
                f"{source} has the samples {listed(best)} of the patient {patient!r}. The names end in {kinds}: list "
                "the ends to use, the preferred first, in data.sample_types=[...]. data.duplicates=first takes the "
                "first by name."
            )
        chosen[best[0]] = patient
    example = next(iter(chosen))
    notes.append(
        f"The samples of {source} are named after their patients, as {example!r} is after {chosen[example]!r}."
    )
    if others := [sample for sample in owned if sample not in chosen]:
        notes.append(
            f"Left out {counted(len(others), 'normal-tissue or further sample')}: {listed(others, 3)}. "
            "data.sample_types= chooses others."
        )
    return [chosen.get(sample, "" if sample in owned else sample) for sample in samples]
