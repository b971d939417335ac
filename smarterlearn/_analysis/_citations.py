"""The papers that a report's methods cite."""

LIU_2017 = (
    "Liu Y, Wang Y, Zeng D (2017). Sequential multiple assignment randomization trials with "
    "enrichment design. Biometrics 73(2), 378–390. doi:10.1111/biom.12576"
)
LU_2016 = (
    "Lu X, Nahum-Shani I, Kasari C, Lynch KG, Oslin DW, Pelham WE, Fabiano G, Almirall D (2016). "
    "Comparing dynamic treatment regimes using repeated-measures outcomes: modeling considerations "
    "in SMART studies. Statistics in Medicine 35(10), 1595–1615. doi:10.1002/sim.6819"
)
GUO_2005 = (
    "Guo X, Tsiatis A (2005). A weighted risk set estimator for survival distributions in "
    "two-stage randomization designs with censored survival data. International Journal of "
    "Biostatistics 1(1)."
)
#: In the order of a report's list.
REFERENCES = (LIU_2017, LU_2016, GUO_2005)


class CitingSentence(str):
    """A sentence of the methods, with the entries that it needs in the list of references."""

    references: tuple[str, ...] = ()


def citing(text: str, *references: str) -> CitingSentence:
    sentence = CitingSentence(text)
    sentence.references = references
    return sentence
