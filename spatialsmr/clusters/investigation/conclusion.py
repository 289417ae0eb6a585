"""An investigation in plain words, written from its findings alone so that it cannot say more than they do."""

import math
import textwrap
from typing import Any

from spatialsmr.clusters.chance import SIGNIFICANT
from spatialsmr.clusters.investigation.evidence import Evidence
from spatialsmr.core.errors import counted

Findings = dict[str, Any]

NO_CAUSE = (
    "These figures cannot show what caused anyone's illness. They count cases by where people lived, and say nothing "
    "about what any person was exposed to. Places also differ in income, smoking, screening, how cases are recorded "
    "and who moves in and out."
)
DRAWN_AFTERWARDS = (
    "If this place, period or disease was chosen after the cases were noticed, the result looks stronger than it is: "
    "a boundary drawn round known cases will nearly always hold more than its share."
)
_WITHOUT_SMALL_COUNTS = (
    " To protect privacy it was not told the small counts of single areas, so it can miss an excess among those."
)
_OTHER_CAUSES = "Anything else that changes with distance, such as town life, could give the same pattern."
_BASES = {
    "rest": "the rates in the rest of the map",
    "expected": "the reference rates",
    "controls": "its share of the controls",
}
_HEADLINES = {
    "higher": "There were more cases than expected.",
    "lower": "There were fewer cases than expected.",
    "unclear": "The number of cases is within the range that chance alone would give.",
    "hidden": "The number of cases is not published, to protect privacy.",
}


def word_question(place: str | None, outcome: str | None, evidence: Evidence) -> dict[str, Any]:
    study, ids, names = evidence.study, evidence.ids, evidence.setting.names
    listed = ids if names is None else names.loc[ids].fillna(names.loc[ids].index.to_series()).tolist()
    if study.source is None:
        distinct = list(dict.fromkeys(listed))
        where = f"in {place or (in_words(distinct) if len(distinct) <= 3 else 'the study area')}"
    else:
        where = f"within {study.radius:g} km of {place or 'the source'}"
    source = None if study.source is None else study.source.shape
    return {
        "text": f"Were there more cases{f' of {outcome}' if outcome else ''} than expected {where}?",
        "place": place,
        "outcome": outcome,
        "areas": ids,
        "names": listed,
        "areas_on_map": len(evidence.setting.data.areas),
        "points": evidence.setting.are_people,
        "source": None if source is None else {"wkt": source.iloc[0].wkt, "crs": source.crs.to_string()},
        "radius_km": study.radius,
    }


def verdict_of(row: Findings) -> str:
    if row["status"] == "hidden":
        return "hidden"
    if row["sir_lower"] is None:
        return "unclear"
    return "higher" if row["sir_lower"] > 1 else "lower" if row["sir_upper"] < 1 else "unclear"


def conclude(findings: Findings) -> Findings:
    """The verdict, and a sentence or two on each part of the evidence."""
    verdict = verdict_of(findings["ratio"])
    parts = {"count": _count, "smoothed": _smoothed, "scan": _scan, "boundaries": _boundaries}
    parts |= {"distance": _distance, "chance": _chance, "power": _power}
    texts = {name: write(findings) for name, write in parts.items()}
    return {
        "verdict": verdict,
        "headline": _headline(verdict, findings),
        "meaning": _meaning(verdict, findings),
        "evidence": {name: text for name, text in texts.items() if text},
        "cautions": [NO_CAUSE, DRAWN_AFTERWARDS],
    }


def as_text(findings: Findings) -> str:
    conclusion = findings["conclusion"]
    paragraphs = [findings["question"]["text"], f"{conclusion['headline']} {conclusion['meaning']}"]
    paragraphs += [*conclusion["evidence"].values(), *conclusion["cautions"]]
    return "\n\n".join(textwrap.fill(text, 100) for text in paragraphs)


def in_words(items: list[str]) -> str:
    """
    >>> in_words(["age", "sex", "race"])
    'age, sex and race'
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def number(value: float) -> str:
    """A count or expected count for a sentence.

    >>> number(3.14), number(0.0412), number(1234.5), number(7)
    ('3.1', '0.041', '1,234', '7')
    """
    if abs(value) < 1:
        return f"{value:.2g}" if abs(value) >= 0.001 else "0"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}".removesuffix(".0")


def ratio(value: float) -> str:
    """Two decimals, or more where two would make a limit seem to touch 1."""
    return f"{value:.3f}" if value != 1 and f"{value:.2f}" == "1.00" and abs(value - 1) > 5e-4 else f"{value:.2f}"


def how_often(probability: float) -> str:
    """
    >>> how_often(0.213), how_often(0.004), how_often(1e-5)
    ('about 21 in 100', 'about 4 in 1,000', 'less than 1 in 1,000')
    """
    if probability < 0.001:
        return "less than 1 in 1,000"
    if probability < 0.0095:
        return f"about {1000 * probability:.0f} in 1,000"
    return "more than 99 in 100" if probability > 0.99 else f"about {100 * probability:.0f} in 100"


def _headline(verdict: str, findings: Findings) -> str:
    if verdict == "unclear" and findings["ratio"]["status"] == "suppressed":
        return "The published counts show no clear difference from what was expected."
    return _HEADLINES[verdict]


def _meaning(verdict: str, findings: Findings) -> str:
    found = findings["scan"]["found"]
    if verdict == "hidden":
        return "It is small, or would let a small number elsewhere be worked out. The other evidence is below."
    if verdict == "higher":
        if found in ("yes", "partly"):
            return (
                f"A search of the whole map also picks out {'this place' if found == 'yes' else 'part of this place'}, "
                "so chance alone is an unlikely explanation. That is a reason to look further, starting with a check "
                "of the case records. It does not show a cause."
            )
        if found == "no":
            return (
                "The excess would be unusual for a place chosen in advance, but a search of the whole map does not "
                "single it out. It may be real, or it may be chance. It does not show a cause."
            )
        return "The excess would be unusual for a place chosen in advance. It does not show a cause."
    meaning = "That does not prove that no one here was put at risk."
    if verdict == "unclear":
        meaning = "That does not prove that risk is normal here: a small rise could be missed."
    if found in ("yes", "partly"):
        meaning += " A search of the whole map does find a cluster of raised risk that overlaps this place."
    if (tested := findings["raised_risk"]) is not None and tested["p_value"] <= SIGNIFICANT:
        meaning += " A test that uses every distance does find that risk rises towards the source."
    return meaning


def _count(findings: Findings) -> str | None:
    row = findings["ratio"]
    if row["status"] == "hidden":
        return None
    basis = _BASES[findings["reference"]["kind"]]
    limits = f"{ratio(row['sir_lower'])} to {ratio(row['sir_upper'])}"
    interval = f"{100 * findings['level']:g}% confidence interval"
    if row["status"] == "suppressed":
        return (
            f"Some counts were suppressed, so the study area had between {number(row['observed_low'])} and "
            f"{number(row['observed_high'])} cases, where {basis} would give {number(row['expected'])}. The data fit a "
            f"risk from {limits} times the expected one ({interval}, widened to cover every possible count)."
        )
    return (
        f"The study area had {number(row['observed'])} case{'' if row['observed'] == 1 else 's'}, where {basis} would "
        f"give {number(row['expected'])}. That is {ratio(row['sir'])} times the expected number. Allowing for chance, "
        f"the true ratio is likely to lie in the range {limits} ({interval})."
    )


def _smoothed(findings: Findings) -> str | None:
    if (smoothed := findings["smoothed"]) is None:
        return None
    if not smoothed["converged"]:
        return "The model that steadies small counts did not converge, so its estimates should not be relied on."
    chance = _percent(smoothed["p_exceed"])
    return (
        f"A model that steadies small counts, by also using the areas around, puts the risk at "
        f"{ratio(smoothed['rr_mean'])} times the expected one ({ratio(smoothed['rr_lower'])} to "
        f"{ratio(smoothed['rr_upper'])}). It gives a probability of {chance} that risk here is raised at all."
        + _WITHOUT_SMALL_COUNTS * smoothed["without_hidden_counts"]
        + _with_patches(smoothed.get("patches"))
    )


def _with_patches(found: Findings | None) -> str:
    if not found:
        return ""
    start = " A version of it that also allows for patches with sharp edges"
    if not found["converged"]:
        return f"{start} did not converge, so its estimate is left out."
    return (
        f"{start} puts the risk at {ratio(found['rr_mean'])} ({ratio(found['rr_lower'])} to "
        f"{ratio(found['rr_upper'])}), with a probability of {_percent(found['p_patch'])} that a patch of raised risk "
        "covers at least part of this place."
    )


def _percent(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{100 * probability:.0f}%"


def _scan(findings: Findings) -> str:
    found, cluster = findings["scan"]["found"], findings["scan"]["cluster"]
    search = "A search of the whole map, which was not told where to look,"
    if found == "hidden":
        return "The result of searching the whole map is not published, because it could reveal a small count."
    if cluster is None:
        return f"{search} found nothing unusual here."
    group = "one area" if len(cluster["areas"]) == 1 else f"a group of {len(cluster['areas']):,} areas"
    group = "a group of addresses" if findings["question"]["points"] else group
    chance, replicates = "", findings["run"]["replicates"]
    if cluster["p_value"] is not None:
        often = (
            f"none of {replicates:,}" if cluster["p_value"] < 1.5 / (replicates + 1) else how_often(cluster["p_value"])
        )
        chance = f" When cases were scattered at random, something as striking turned up on {often} maps."
    if found == "no":
        return f"{search} did not single this place out. Its best match here was {group}.{chance}"
    share = cluster["share_of_study_area"]
    extent = "all" if share > 0.999 else "most" if share > 0.5 else "half" if found == "yes" else "part"
    return f"{search} picked out {group} that covers {extent} of the study area.{chance}"


def _boundaries(findings: Findings) -> str | None:
    others = [row for row in findings["boundaries"] if not row["asked"] and row["status"] != "hidden"]
    if not others:
        return None
    verdict, higher = verdict_of(findings["ratio"]), sum(verdict_of(row) == "higher" for row in others)
    tried = f"{len(others)} other boundaries tried showed a clear excess."
    result = f"{'None' if not higher else 'All' if higher == len(others) else higher} of the {tried}"
    if len(others) == 1:
        result = f"The one other boundary tried showed {'a' if higher else 'no'} clear excess."
    if verdict == "hidden":
        return result
    steady = higher == (len(others) if verdict == "higher" else 0)
    return f"The answer {'holds' if steady else 'changes'} when the boundary is moved. {result}"


def _distance(findings: Findings) -> str | None:
    if (tested := findings["raised_risk"]) is not None:
        chance = f"Chance alone would give so strong a pattern {how_often(tested['p_value'])} times."
        if tested["p_value"] > SIGNIFICANT:
            return f"A test that uses every distance found no clear rise in risk towards the source. {chance}"
        return f"A test that uses every distance found that risk rises towards the source. {chance} {_OTHER_CAUSES}"
    p_values = [row["p_value"] for row in findings["focused_tests"] if not math.isnan(row["p_value"])]
    if not p_values:
        return None
    positive = sum(value <= SIGNIFICANT for value in p_values)
    if not positive:
        return f"None of {len(p_values)} tests found that risk rises towards the source."
    agreeing = "All" if positive == len(p_values) else f"{positive} of"
    return (
        f"{agreeing} {len(p_values)} tests, which overlap in what they measure, found that risk tends to be higher "
        f"nearer the source. {_OTHER_CAUSES}"
    )


def _chance(findings: Findings) -> str | None:
    if (chance := findings["chance"]) is None or chance["places"] < 2:
        return None
    opening = (
        f"The people on the map would fill about {chance['places']:,.0f} places of this size. "
        "If risk were the same everywhere,"
    )
    text = f"{opening} the chance that any of them would look this high is {how_often(chance['p_any'])}."
    if chance["as_extreme"] >= 1.5:
        text = f"{opening} about {chance['as_extreme']:,.0f} of them would look at least this high by chance."
    varies = any(row["test"] == "chi_square" and row["p_value"] <= SIGNIFICANT for row in findings["global_tests"])
    if varies and verdict_of(findings["ratio"]) == "higher":
        text += " In fact risk varies from area to area on this map, so high places are more common than that."
    return text


def _power(findings: Findings) -> str | None:
    if (power := findings["power"]) is None:
        return None
    if not math.isfinite(power["sir"]):
        return "There are too few cases on the whole map for this study to have detected any excess."
    extra = counted(max(1, round(power["excess_cases"])), "extra case")
    return (
        f"The study had an {100 * power['power']:.0f}% chance of detecting a risk {ratio(power['sir'])} times the "
        f"expected one, or about {extra}. The smaller a rise, the more easily it is missed."
    )
