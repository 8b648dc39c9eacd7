"""Partner notification, first as a rule and then as a Mesa subclass that does what no rule can.

When somebody is diagnosed, each partner is traced with some chance and, if infected, is diagnosed too. A rule says
that in one line, and runs in the compiled engine. A rule treats all partners alike, though, so a clinic that follows up
at most two for each case needs the subclass. All the values are assumed.

Run it with `python examples/partner_notification.py`.
"""

import hivabm

CHANCE_TRACED = 0.6
MODEL = hivabm.load_model(
    {
        "t_end": 10,
        "infected": ["I", "D"],
        "initial": {"S": 280, "I": 20, "D": 0},
        "flow": [
            {"from": "S", "to": "I", "rate": "0.8 * S * I / N"},
            {"from": "I", "to": "D", "per_person": 0.25, "name": "diagnoses"},
        ],
    }
)
# The rule names itself in its `when`, so the tracing goes on along a chain of cases.
WITH_THE_RULE = MODEL.with_rule(["diagnoses", "traced"], origin="I", target="D", chance=CHANCE_TRACED, name="traced")


class PartnerNotification(hivabm.EpidemicModel):
    most_followed_up = 2

    def on_transition(self, person, origin, target, infector):
        if target == "D":
            named = self.random.sample(person.partners, min(self.most_followed_up, len(person.partners)))
            for partner in named:
                # `move` calls this hook again, which makes the chain.
                if partner.compartment == "I" and self.random.random() < CHANCE_TRACED:
                    self.move(partner, "D")


def infections(model, engine="compiled", replicates=40):
    """The number of new infections, in each replicate."""
    results = hivabm.simulate(model, "regular:6", points=2, engine=engine, replicates=replicates, rng=1)
    susceptible = results.tables["trajectories"].groupby("replicate")["S"]
    return susceptible.first() - susceptible.last()


if __name__ == "__main__":
    for name, found in (
        ("no notification", infections(MODEL)),
        ("two partners followed up", infections(MODEL, PartnerNotification)),
        ("all partners followed up", infections(WITH_THE_RULE)),
    ):
        print(f"infections with {name}: {found.mean():.0f} (standard error {found.sem():.0f})")
