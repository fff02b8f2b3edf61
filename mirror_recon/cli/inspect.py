"""`mirror-recon inspect`."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import positive
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.progress import progress_bars

if TYPE_CHECKING:
    from mirror_recon.inspection.verdict import Inspection

_FAILED = 1
_MOST_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("result", type=Path, metavar="DIR", help="a folder that `reconstruct` wrote")
    parser.add_argument("--recipe", metavar="FILE", help="the nominal, limits and zones of this type of part")
    parser.add_argument("--serial", default="", metavar="TEXT", help="the part's serial number, for the record")
    parser.add_argument(
        "--nominal",
        type=Path,
        metavar="MESH",
        help="the intended shape in any frame: STL, PLY, OBJ or STEP, or the result folder of a good part",
    )
    parser.add_argument("--nominal-unit", choices=("mm", "m", "in"), help="the mesh's unit (default: mm)")
    parser.add_argument(
        "--tolerance-mm",
        type=positive,
        metavar="T",
        help="how far the part may deviate from the nominal to either side",
    )
    parser.add_argument(
        "--defect-height-mm",
        type=positive,
        metavar="H",
        help="higher relief, such as a dent, fails the part (default: T)",
    )
    parser.add_argument(
        "--defect-size-mm",
        type=positive,
        metavar="S",
        help="a longer scratch, matt spot or gap fails the part (default: any of them prevents a pass)",
    )
    parser.add_argument(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="how much of the nominal, as the camera sees it, a pass needs measured (default: 0.5)",
    )
    parser.add_argument("--orange-peel", action="store_true", help="measure the texture in bands of wavelength")
    parser.add_argument(
        "--hand-eye",
        type=Path,
        metavar="FILE",
        help="record defects in the robot's base frame too (default: DIR/hand_eye.yaml, if it exists)",
    )


def run(args: argparse.Namespace) -> int:
    """Judge the part, and add the verdict to its folder."""
    if args.nominal_unit and not args.nominal:
        raise BadInputError("--nominal-unit is the unit of a mesh. Add --nominal, or leave it out.")

    from mirror_recon.files.formats.hand_eye import read_base_from_camera
    from mirror_recon.files.recipe.nominal import read_nominal
    from mirror_recon.files.recipe.reading import read_recipe
    from mirror_recon.files.results.folder import REPORT_PAGE, read_result, write_inspection
    from mirror_recon.inspection.recipe.recipe import Recipe
    from mirror_recon.inspection.verdict import inspect

    with progress_bars() as progress:
        progress("Reading", 0.0)
        measurement, tolerance = read_result(args.result), args.tolerance_mm and args.tolerance_mm / 1e3
        recipe = Recipe() if args.recipe is None else read_recipe(args.recipe)
        inspection = inspect(
            measurement,
            read_nominal(args.nominal, args.nominal_unit or "mm", tolerance or recipe.finest_tolerance)
            if args.nominal
            else None,
            tolerance=tolerance,
            defect_height=args.defect_height_mm and args.defect_height_mm / 1e3,
            defect_size=args.defect_size_mm and args.defect_size_mm / 1e3,
            min_coverage=args.min_coverage,
            recipe=replace(recipe, orange_peel=recipe.orange_peel or args.orange_peel),
            serial=args.serial,
            base_from_camera=read_base_from_camera(args.result, args.hand_eye),
            progress=progress,
        )
        progress("Writing the report", 0.0)
        write_inspection(args.result, measurement, inspection)
    print_warnings([*measurement.warnings, *inspection.warnings])
    summary = f"{_summary(inspection)}\nOpen {args.result / REPORT_PAGE} to see it."
    print(summary.encode(encoding := sys.stdout.encoding or "utf-8", "replace").decode(encoding))

    # A script must not take a part that could not be judged for a good one.
    if inspection.verdict == "undecided" and (inspection.recipe.limited or args.recipe):
        raise UndeterminedError(f"{args.result}: no verdict. {' '.join(inspection.reasons)}")
    return _FAILED if inspection.verdict == "fail" else 0


def _summary(inspection: Inspection) -> str:
    defects = inspection.defects
    lines = [f"Verdict: {inspection.verdict}", *(f"  {reason}" for reason in inspection.reasons)]
    lines.append(f"Defects: {len(defects)}")
    for defect in defects[:_MOST_LISTED]:
        place = ", ".join(f"{1e3 * value:.1f}" for value in inspection.record.shown(defect.position))
        lines.append(f"  {defect.describe()}, at ({place}) mm{''.join(f', {zone}' for zone in defect.zones)}")
    for finish in inspection.orange_peel:
        where = f", {finish.zone}" if len(inspection.orange_peel) > 1 else ""
        lines += [f"Orange peel of {band.name} mm{where}: {band.describe()}" for band in finish.peel.bands]
    lines += [f"Best-fit {fit.shape}: {fit.describe()}" for fit in inspection.fits if fit.describe()]
    return "\n".join(lines)
