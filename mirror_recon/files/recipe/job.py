"""Which part is in a cell, and by which recipe it is judged. The capture node leaves this for the inspector."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from mirror_recon.errors import BadInputError
from mirror_recon.files.recipe.reading import NominalReader, load_recipe
from mirror_recon.files.text import FORMAT, read_text, write_text
from mirror_recon.inspection.recipe.recipe import Recipe

JOB_FILE = "job.json"
_MOST_NAMED = 20


@dataclass(frozen=True)
class Job:
    """A part's `serial`, and the name of its `recipe` in the folder `recipes`. Each may be empty.

    `ordered` is true if a goal of the action gave them, and `mirrored` is the mirroring to undo, if any.
    `judged` is true if an inspector will judge the part, and write its report.
    """

    serial: str = ""
    recipe: str = ""
    recipes: Path | None = None
    ordered: bool = False
    mirrored: str = ""
    judged: bool = False

    def load(self, reader: NominalReader | None = None) -> Recipe | None:
        """The recipe, if there is one. Without a `reader`, it lacks its nominal."""
        if not self.recipe:
            return None
        if self.recipes is None or not self.recipes.is_dir():
            raise BadInputError(f"The recipe {self.recipe!r} needs `recipes`. Set it to the folder that holds it.")
        names = sorted(path.stem for path in self.recipes.glob("*.yaml"))
        if self.recipe not in names:
            remedy = f"Choose one of {', '.join(names[:_MOST_NAMED])}." if names else "Add it as NAME.yaml."
            raise BadInputError(f"{self.recipes}: holds no recipe {self.recipe!r}. {remedy}")
        return load_recipe(self.recipes / f"{self.recipe}.yaml", self.recipe, reader)

    def write(self, part: Path) -> None:
        """Into a part's folder."""
        write_text(part / JOB_FILE, json.dumps({"format": FORMAT, **vars(self), "recipes": str(self.recipes or "")}))

    @classmethod
    def read(cls, part: Path) -> Job:
        """From a part's folder. Empty if it has none."""
        if not (part / JOB_FILE).exists():
            return cls()
        try:
            content = json.loads(read_text(part / JOB_FILE))
            serial, recipe, recipes = (str(content[key]) for key in ("serial", "recipe", "recipes"))
        except (ValueError, LookupError, TypeError) as problem:
            raise BadInputError(f"{part / JOB_FILE}: is not what the capture node writes. Call `solve`.") from problem
        ordered, mirrored = bool(content.get("ordered")), str(content.get("mirrored", ""))
        return cls(serial, recipe, Path(recipes) if recipes else None, ordered, mirrored, bool(content.get("judged")))
