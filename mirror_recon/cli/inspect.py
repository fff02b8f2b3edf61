"""`mirror-recon inspect`."""

from __future__ import annotations

import argparse
import sys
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
    parser.add_argument("--nominal", type=Path, metavar="MESH", help="the intended shape in any frame: STL, PLY or OBJ")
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
        default=0.5,
        metavar="SHARE",
        help="how much of the nominal, as the camera sees it, a pass needs measured (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    """Judge the part, and add the verdict to its folder."""
    if args.nominal_unit and not args.nominal:
        raise BadInputError("--nominal-unit is the unit of a mesh. Add --nominal, or leave it out.")

    from mirror_recon.files.formats.mesh import read_mesh
    from mirror_recon.files.results.folder import REPORT_PAGE, read_result, write_inspection
    from mirror_recon.inspection.form.nominal import Nominal
    from mirror_recon.inspection.verdict import inspect

    with progress_bars() as progress:
        progress("Reading", 0.0)
        measurement = read_result(args.result)
        inspection = inspect(
            measurement,
            Nominal(read_mesh(args.nominal, args.nominal_unit or "mm")) if args.nominal else None,
            tolerance=args.tolerance_mm and args.tolerance_mm / 1e3,
            defect_height=args.defect_height_mm and args.defect_height_mm / 1e3,
            defect_size=args.defect_size_mm and args.defect_size_mm / 1e3,
            min_coverage=args.min_coverage,
            progress=progress,
        )
        progress("Writing the report", 0.0)
        write_inspection(args.result, measurement, inspection)
    print_warnings([*measurement.warnings, *inspection.warnings])
    summary = f"{_summary(inspection)}\nOpen {args.result / REPORT_PAGE} to see it."
    print(summary.encode(encoding := sys.stdout.encoding or "utf-8", "replace").decode(encoding))

    # A script must not take a part that could not be judged for a good one.
    if inspection.verdict == "undecided" and (
        inspection.tolerance or inspection.defect_height or inspection.defect_size
    ):
        raise UndeterminedError(f"{args.result}: no verdict. {' '.join(inspection.reasons)}")
    return _FAILED if inspection.verdict == "fail" else 0


def _summary(inspection: Inspection) -> str:
    defects = inspection.defects
    lines = [f"Verdict: {inspection.verdict}", *(f"  {reason}" for reason in inspection.reasons)]
    lines.append(f"Defects: {len(defects)}")
    for defect in defects[:_MOST_LISTED]:
        lines.append(f"  {defect.describe()}, at ({', '.join(f'{1e3 * value:.1f}' for value in defect.position)}) mm")
    lines += [f"Best-fit {fit.shape}: {fit.describe()}" for fit in inspection.fits if fit.describe()]
    return "\n".join(lines)
