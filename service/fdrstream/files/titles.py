"""What statistics packages call their columns."""

import re
from enum import Enum, auto
from functools import lru_cache

ALIASES = {
    "evalues": "e_value",
    **dict.fromkeys(("streamname", "streamid"), "stream"),
    **dict.fromkeys(("z", "zstat", "zscore", "zvalue"), "z_statistic"),
    **dict.fromkeys(("t", "tstat", "tvalue", "tratio"), "t_statistic"),
    **dict.fromkeys(("df", "dof"), "degrees_of_freedom"),
}
# These often mean something else: a coordinate, a time, a parameter's own degrees of freedom.
DOUBTFUL = ("z", "t", "df", "dof")


class Scale(Enum):
    PLAIN = "p"
    PERCENT = "a percentage"
    MINUS_LOG10 = "-log10 p"
    LOG10 = "log10 p"


class Likeness(Enum):
    """How a title resembles that of a p-value."""

    NAME = auto()  # P.Value, pval, p
    KNOWN = auto()  # Pr(>|t|), Probt, Sig. (2-tailed)
    LOG10 = auto()  # LOG10P, -log10(p)
    LOG = auto()  # logP: to an unknown base
    VAGUE = auto()  # p_cuped
    OTHER = auto()  # adjusted already, or of a side question: padj, P_HWE


_SIDES = r"(([12]|one|two)(tail|tailed|sided))"
_NAME = re.compile(r"p(val(ue)?s?)?")
_KNOWN = re.compile(
    rf"(raw|nominal|unadj|unadjusted|uncorrected|{_SIDES})p(val(ue)?)?"
    rf"|p(val(ue)?)?(raw|nominal|unadj|unadjusted|unc|uncorr|uncorrected|{_SIDES})"
    r"|p(wald|lrt|boltlmm|boltlmminf|wert|valor)|val(eu|o)rp|frequentistaddpvalue"
    r"|prob(t|z|f|chi|chisq)"
    rf"|(asymp|asymptotic|exact|approx)?sig(nificance)?{_SIDES}?"
)
# Pr(>|t|), P>|z|, Pr > ChiSq and Prob > F; then as R's data frames and janitor respell them.
_TAIL = re.compile(r"(p|pr|prob)\s*\(?\s*>\s*\|?\s*[a-zχ].*|pr(\.{2,}|_)(t|z|f|chi|chisq)\.*")
_LOG = re.compile(r"(neg|negative|minus|m|n)?(log|ln)(10|2)?p(val(ue)?s?)?|p(val(ue)?)?m?log(10)?")
_P_WORDS = {"p", "pv", "pr", "prob", "sig", "significance"}
_OTHER = re.compile(r"(?<!un)adj|(?<!un)corr(ected)?$|^corrected|fdr|fwe|bonf|holm|sidak|hwe|het")
_OTHER_WORDS = {"bh", "by", "q"}
_PROPORTION_WORDS = {"control", "ctrl", "treatment", "treat", "variant", "hat", "a", "b", "level"}
_TIME_WORDS = {"timestamp", "date", "datetime", "time", "day", "ts", "ds", "dt", "at"}


@lru_cache(4096)
def squeezed(title: str) -> str:
    return re.sub(r"[\W_]+", "", title.casefold())


def _words(title: str) -> set[str]:
    return set(re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold()))


@lru_cache(4096)
def likeness(title: str) -> Likeness | None:
    short = squeezed(title)
    if len(short) > 60:
        return None
    if _NAME.fullmatch(short):
        return Likeness.NAME
    if _KNOWN.fullmatch(short) or _TAIL.fullmatch(title.strip().casefold()):
        return Likeness.KNOWN
    if _LOG.fullmatch(short):
        return Likeness.LOG10 if "10" in short else Likeness.LOG
    words = _words(title)
    if short in ("padj", "padjust", "padjusted", "adjp", "fdr", "qvalue", "qval"):
        return Likeness.OTHER
    if "pval" not in short and (not words & _P_WORDS or words & _PROPORTION_WORDS):
        return None
    if _OTHER.search(short) or words & _OTHER_WORDS:
        return Likeness.OTHER
    return Likeness.LOG if re.search(r"log(10|2|p)", short) or "log" in words else Likeness.VAGUE


def says_minus(title: str) -> bool:
    return re.match(r"\s*([-\u2212\u2013]|neg|minus|[mn]log)", title.casefold()) is not None


def suggests_time(title: str) -> bool:
    return bool(_words(title) & _TIME_WORDS)
