from smarterlearn import SMARTDesign, Stage

EVERYONE = SMARTDesign.everyone_rerandomized()
NONRESPONDERS = SMARTDesign.nonresponders_rerandomized()
ONE_ARM = SMARTDesign.one_arm_rerandomized()
USUAL = {1: EVERYONE, 2: NONRESPONDERS, 3: ONE_ARM}

THREE_STAGES = SMARTDesign(
    [
        Stage("A1", ["a", "b"]),
        Stage("A2", {0: ["c", "d"], 1: None}, given="R1"),
        Stage("A3", {0: ["e", "f"], 1: None}, given="R2"),
    ]
)


def weight_loss(p1=0.5, p2=0.5, p3=0.5):
    second = {
        ("PHY", 1): ["PHY"],
        ("PHY", 0): {"NUT": p2, "both": 1 - p2},
        ("NUT", 1): ["NUT"],
        ("NUT", 0): {"PHY": p3, "both": 1 - p3},
    }
    return SMARTDesign(
        [Stage("A1", {"PHY": p1, "NUT": 1 - p1}), Stage("A2", second, given=["A1", "R"])]
    )


def weight_loss_costs(nut, phy):
    return {"A1": {"PHY": phy, "NUT": nut}, "A2": {"PHY": phy, "NUT": nut, "both": nut + phy}}


def weight_loss_weights(w13, w14, w23, w24):
    d1, d2, d3, d4 = "(PHY, NUT)", "(PHY, both)", "(NUT, PHY)", "(NUT, both)"
    return {(d1, d3): w13, (d1, d4): w14, (d2, d3): w23, (d2, d4): w24}
