"""The laws of tests/laws on thousands of random models, for `python -m benchmarks.verification laws`.

`python -m benchmarks.laws LAW SEED` shrinks a model that breaks a law, and prints it.
"""

import argparse
import sys
import zlib
from collections import Counter
from collections.abc import Iterator

from loky import get_reusable_executor

from tests.laws.judging import MOST_UNJUDGED, Verdict
from tests.laws.laws import LAWS


def _verdict(name: str, seed: int) -> Verdict:
    return LAWS[name].verdict(LAWS[name].family.case(seed))


def checks() -> Iterator[tuple[str, str, float]]:
    """A law holds or it does not, so a row's p-value is 1 or 0."""
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for name, law in LAWS.items():
        first = 1000 * (1 + zlib.crc32(name.encode()) % 1000)  # each law has its own models, and none of the tests'
        seeds = range(first, first + law.models[-1])
        verdicts = list(pool.map(_verdict, [name] * len(seeds), seeds))
        outcomes = Counter(own.outcome for own in verdicts)
        figures = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
        if broken := [seed for seed, own in zip(seeds, verdicts, strict=True) if own.outcome == "broken"]:
            figures += f"; by the seeds {', '.join(map(str, broken[:10]))}"
            print(verdicts[seeds.index(broken[0])].words, file=sys.stderr)
        passed = not broken and outcomes["held"] >= (1 - MOST_UNJUDGED) * len(seeds)
        yield f"law: {name.replace('_', ' ')}, {len(seeds):,} models", figures, float(passed)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.laws", description="Shrink a model that breaks a law.")
    parser.add_argument("law", choices=LAWS, metavar="LAW", help=f"one of {', '.join(LAWS)}")
    parser.add_argument("seed", type=int)
    arguments = parser.parse_args()
    law = LAWS[arguments.law]
    case = law.family.case(arguments.seed)
    if (verdict := law.verdict(case)).outcome != "broken":
        print(f"{verdict.outcome} {verdict.words}\n{case}")
        return 0
    print(law.verdict(law.shrunk(case)).words)
    return 1


if __name__ == "__main__":
    sys.exit(main())
