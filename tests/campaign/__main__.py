"""The soundness campaign. From the folder tests: python -m campaign --minutes 20"""

import argparse
import itertools
import time
import traceback
from collections import Counter

from campaign.cases import Case
from campaign.judging import faults_in

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--minutes", type=float, default=20)
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--seeds", type=int, nargs="+", help="only these")
arguments, tally, started = parser.parse_args(), Counter(), time.monotonic()
for seed in arguments.seeds or itertools.count(arguments.first):
    if (began := time.monotonic()) - started > 60 * arguments.minutes:
        break
    try:
        faults = list(faults_in(seed, tally))
    except Exception:
        faults = [f"{Case(seed)}: {traceback.format_exc(limit=-4)}"]
    if (seconds := time.monotonic() - began) > 40:
        faults.append(f"{Case(seed)}: it took {seconds:.0f} s")
    tally["faults"] += len(faults)
    for fault in faults:
        print(fault, flush=True)
print(f"Up to the seed {seed}:", dict(tally))
raise SystemExit(bool(tally["faults"]))
