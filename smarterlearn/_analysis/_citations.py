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
BANG_2005 = (
    "Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal inference "
    "models. Biometrics 61(4), 962–973. doi:10.1111/j.1541-0420.2005.00377.x"
)
MCCULLAGH_1980 = (
    "McCullagh P (1980). Regression models for ordinal data. Journal of the Royal Statistical "
    "Society, Series B 42(2), 109–142."
)
#: In the order of a report's list.
REFERENCES = (LIU_2017, LU_2016, GUO_2005, BANG_2005, MCCULLAGH_1980)


class CitingSentence(str):
    """A sentence of the methods, with the entries that it needs in the list of references."""

    references: tuple[str, ...] = ()


def citing(text: str, *references: str) -> CitingSentence:
    sentence = CitingSentence(text)
    sentence.references = references
    return sentence
