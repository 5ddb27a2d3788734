"""Outcome models: density, score, information and class probabilities."""

from engine.errors import InputError, unknown
from engine.families.binomial import CASE, NON_CASE, Binomial, Cloglog, Logit, Probit
from engine.families.gaussian import Gaussian

__all__ = ["CASE", "NON_CASE", "Binomial", "Family", "Gaussian", "Logit", "choose_family"]

Family = Binomial | Gaussian
LINKS: dict[str, Binomial] = {"logit": Logit(), "probit": Probit(), "cloglog": Cloglog()}


def choose_family(family: str, link: str | None, cuts: tuple[float, ...] = ()) -> Family:
    """The outcome model that the user's words name."""
    if family == "gaussian":
        if link not in (None, "identity"):
            raise InputError(f"The {link} link is for a binary outcome; a continuous one takes no link.")
        return Gaussian(cuts)
    if family != "binomial":
        raise unknown("family", family, ["binomial", "gaussian"])
    if cuts:
        raise InputError("Cuts class a continuous outcome. Say that it is one (gaussian), or give no cuts.")
    if (link or "logit") not in LINKS:
        raise unknown("link", link, LINKS)
    return LINKS[link or "logit"]
