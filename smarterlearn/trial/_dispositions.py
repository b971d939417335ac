"""The words in a column of reasons that are no reason, such as "Completed" or "Eligible"."""

import re

#: What a column of reasons holds for someone to whom none applies, in lower case.
_NOTHING = frozenset({"", "0", "no", "none", "na", "n a", "nan", "not applicable"})
_STAYED = re.compile(
    r"complet(ed?|ers?|ion|ado|o)|finished|ongoing|active|continu(ed|ing|es)|retained|alive"
    r"|(on|in|end of) (the )?(study|trial|follow ?up)|per protocol"
    r"|(not|did not|no) (withdr[ea]w(n|al)?|lost|discontinu(ed?|ation)|drop(ped)? ?out)"
    r"|abgeschlossen|terminé|complété|voltooid"
)
_ENTERED = re.compile(
    r"eligible|included|enroll?ed|randomi[sz]ed|consented|entered|accepted|pass(ed)?|success"
    r"|me(t|ets) (all |the )?(\w+ )?criteria|not excluded"
)
#: Words that add nothing to those above. Any other may be a reason: "Completed suicide".
_FILLER = re.compile(
    r"the|study|trial|treatment|follow|up|followup|per|protocol|as|planned|all|visits?|final|of|in"
    r"|subject|patient|participant|normal(ly)?|successful(ly)?|phase|period|still|has|week|month"
    r"|screen(ing)?|\d+"
)


def says_stayed(text: str) -> bool:
    """Whether a text in a column of reasons for leaving says that the person did not leave."""
    return _says(text, _STAYED)


def says_entered(text: str) -> bool:
    """Whether a text in a column of reasons for exclusion says that the person was not excluded."""
    return _says(text, _ENTERED) or _says(text, _STAYED)


def _says(text: str, phrases: re.Pattern[str]) -> bool:
    words = " ".join(re.findall(r"[^\W_]+", text.casefold()))
    if words in _NOTHING:
        return True
    rest, count = re.subn(rf"\b(?:{phrases.pattern})\b", " ", words)
    return count > 0 and all(_FILLER.fullmatch(word) for word in rest.split())
