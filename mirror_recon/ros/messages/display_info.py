"""The latched message in which a display node tells its size, and where that size came from."""

from __future__ import annotations

from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mirror_recon.errors import BadInputError
from mirror_recon.geometry.display import Display

TOPIC = "display_info"


@dataclass(frozen=True)
class DisplayInfo:
    """`size_source` is "given" if the size in metres is a parameter, and "monitor" if the monitor reported it."""

    display: Display
    size_source: str
    monitor: str = ""


def info_message(info: DisplayInfo) -> DiagnosticStatus:
    """The message for `info`. A size read from the monitor has the level WARN."""
    (width_px, height_px), (width_m, height_m) = info.display.size_px, info.display.size_m
    values = {"width_px": width_px, "height_px": height_px, "width_m": width_m, "height_m": height_m}
    given = info.size_source == "given"
    source = "as given" if given else "as the monitor reports. An error in it scales the whole result: measure it"
    return DiagnosticStatus(
        level=DiagnosticStatus.OK if given else DiagnosticStatus.WARN,
        name="mirror_recon: display",
        message=f"The picture is {width_px}x{height_px} pixels and {width_m:g}x{height_m:g} m, {source}.",
        hardware_id=info.monitor,
        values=[KeyValue(key=k, value=str(v)) for k, v in {**values, "size_source": info.size_source}.items()],
    )


def info_of(message: DiagnosticStatus) -> DisplayInfo:
    """What `message` tells."""
    values = {entry.key: entry.value for entry in message.values}
    try:
        size_px = int(values["width_px"]), int(values["height_px"])
        size_m = float(values["width_m"]), float(values["height_m"])
    except (KeyError, ValueError):
        raise BadInputError(f"{TOPIC}: it must give width_px, height_px, width_m and height_m as numbers.") from None
    return DisplayInfo(Display(size_px, size_m), values.get("size_source", "given"), message.hardware_id)
