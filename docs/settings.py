"""Prints settings.md from the campaign's own models: python docs/settings.py > docs/settings.md"""

import json
from typing import Any

from simharness.campaigns.spec import settings as spec
from simharness.sim.settings import Observing, Station
from simharness.truth.settings import Maneuver, Motion, OrbitSettings

SECTIONS: dict[str, Any] = {
    "Top level": spec.Campaign,
    "`orbit`": OrbitSettings,
    "`dynamics`": Motion,
    "Each of `maneuvers`": Maneuver,
    "`site`, or each of `sites`": Station,
    "`observations`": Observing,
    "Each of `solvers`": spec.SolverSettings,
    "A range in `sweep`": spec.Range,
    "`detection`": spec.Detection,
    "`plan`": spec.Goal,
    "Each of `expect`": spec.Requirement,
}

print("# Campaign settings\n")
print("Every key of a [campaign file](campaigns.md). `settings.py` makes this page from the code.")
for title, model in SECTIONS.items():
    print(f"\n## {title}\n\n| Key | Default | Meaning |\n|---|---|---|")
    for name, field in model.model_fields.items():
        plain = isinstance(field.default, str | int | float) and (title, name) != (
            "Top level",
            "name",
        )
        default = f"`{json.dumps(field.default).strip(chr(34))}`" if plain else ""
        meaning = " ".join(field.description.split())
        print(
            f"| `{field.alias or name}` | {'required' if field.is_required() else default} | "
            f"{meaning} |"
        )
