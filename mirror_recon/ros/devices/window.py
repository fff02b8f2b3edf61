"""A full-screen window that puts each value of a pattern on one real pixel.

GLFW deals in real pixels whatever the desktop's scaling, names the monitors, and leaves the buffer swap to us.
"""

from __future__ import annotations

import ctypes
import os
import time
from contextlib import suppress
from ctypes import c_float, c_int, c_void_p
from typing import Any

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.ros.devices.monitor import Monitor, choose

try:
    import glfw
except ImportError:
    glfw = None  # type: ignore[assignment]

_GL_DITHER, _GL_UNPACK_ALIGNMENT, _GL_UNSIGNED_BYTE, _GL_LUMINANCE = 0x0BD0, 0x0CF5, 0x1401, 0x1909
_GL_TYPES: dict[type, Any] = {int: c_int, float: c_float, c_void_p: c_void_p}


class Window:
    """Black, with no cursor, on the monitor of this name or number. Use it from the main thread only."""

    def __init__(self, wanted: str) -> None:
        if glfw is None:
            raise BadInputError("The window needs GLFW. Install it with `pip install glfw` or as python3-pyglfw.")
        glfw.ERROR_REPORTING = "ignore"
        if not glfw.init():
            raise _failure("Start the display node within a desktop session, or set DISPLAY")
        handles = glfw.get_monitors()
        monitors = [_describe(handle) for handle in handles]
        index = choose(monitors, wanted)
        self.monitor = monitors[index]
        self._handle = _open(handles[index])
        self._pattern = np.zeros(self.monitor.size_px[::-1], np.uint8)
        self._damaged = True
        glfw.set_window_refresh_callback(self._handle, lambda _: setattr(self, "_damaged", True))
        glfw.set_key_callback(self._handle, _close_on_escape)
        self._settle()

    def show(self, pattern: Array) -> None:
        """Show a (height, width) uint8 pattern of the monitor's size. Returns after the buffer swap."""
        if pattern.shape[::-1] != self.monitor.size_px or pattern.dtype != np.uint8:
            raise ValueError(f"a pattern of {pattern.shape} {pattern.dtype} does not fit {self.monitor}")
        self._pattern = np.ascontiguousarray(pattern)
        self._draw()
        self._check_pixel_for_pixel()

    def tend(self) -> bool:
        """Answer the desktop, which must be done a few times a second. False once the user has closed the window."""
        glfw.poll_events()
        if self._damaged:
            self._draw()
        return not glfw.window_should_close(self._handle)

    def close(self) -> None:
        """Give the monitor back to the desktop."""
        glfw.terminate()

    def _settle(self) -> None:
        """A window manager takes a moment to give the window its final size."""
        for _ in range(20):
            self._draw()
            time.sleep(0.1)
            glfw.poll_events()
            with suppress(BadInputError):
                self._check_pixel_for_pixel()
                break
        self.show(self._pattern)

    def _check_pixel_for_pixel(self) -> None:
        """On X11 this asks the server, so it also waits until the server has handled the swap."""
        monitor = glfw.get_window_monitor(self._handle)
        if not monitor or _misplaced(self._handle, monitor) or glfw.get_window_attrib(self._handle, glfw.ICONIFIED):
            raise BadInputError(f"The window is not on {self.monitor}. Check the monitor's cable, and start again.")
        if (size := glfw.get_framebuffer_size(self._handle)) != self.monitor.size_px:
            raise BadInputError(
                f"The desktop resamples a picture of {size[0]}x{size[1]} pixels to fit {self.monitor}, which would "
                "distort the patterns. Set that monitor's scale to 100 % or 200 %, without `xrandr --scale`."
            )

    def _draw(self) -> None:
        self._damaged = False
        width, height = self.monitor.size_px
        _gl("glViewport", 0, 0, width, height)
        _gl("glDisable", _GL_DITHER)
        _gl("glPixelStorei", _GL_UNPACK_ALIGNMENT, 1)
        _gl("glWindowPos2i", 0, height)
        _gl("glPixelZoom", 1.0, -1.0)  # OpenGL's rows run upwards
        _gl("glDrawPixels", width, height, _GL_LUMINANCE, _GL_UNSIGNED_BYTE, c_void_p(self._pattern.ctypes.data))
        glfw.swap_buffers(self._handle)
        _gl("glFinish")


def _describe(handle: Any) -> Monitor:
    (columns, rows), (width, height) = glfw.get_video_mode(handle).size, glfw.get_monitor_physical_size(handle)
    return Monitor(os.fsdecode(glfw.get_monitor_name(handle)), (columns, rows), (width, height))


def _open(monitor: Any) -> Any:
    """Small at first: some window managers fill only the monitor that a window is already on, and a Wayland
    desktop with scaling refuses a first picture of the monitor's full size."""
    glfw.window_hint(glfw.AUTO_ICONIFY, False)  # stay when the operator clicks on another monitor
    glfw.window_hint(glfw.DECORATED, False)
    window = glfw.create_window(64, 64, "mirror_recon", None, None)
    if not window:
        raise _failure("Install an OpenGL driver, such as libgl1 and libgl1-mesa-dri")
    left, top = glfw.get_monitor_pos(monitor)
    glfw.set_window_pos(window, left + 100, top + 100)
    time.sleep(0.2)
    mode = glfw.get_video_mode(monitor)
    glfw.set_window_monitor(window, monitor, 0, 0, *mode.size, mode.refresh_rate)
    glfw.set_input_mode(window, glfw.CURSOR, glfw.CURSOR_HIDDEN)
    glfw.make_context_current(window)
    glfw.swap_interval(1)
    return window


def _misplaced(window: Any, monitor: Any) -> bool:
    """Wayland tells no window its position, and answers with an error."""
    glfw.get_error()
    position = glfw.get_window_pos(window)
    return not glfw.get_error()[0] and position != glfw.get_monitor_pos(monitor)


def _close_on_escape(window: Any, key: int, *_: int) -> None:
    if key == glfw.KEY_ESCAPE:
        glfw.set_window_should_close(window, True)


def _gl(name: str, *arguments: int | float | c_void_p) -> None:
    """Call OpenGL. Seven functions do not warrant a binding."""
    signature: Any = ctypes.CFUNCTYPE(None, *(_GL_TYPES[type(argument)] for argument in arguments))
    signature(glfw.get_proc_address(name))(*arguments)


def _failure(remedy: str) -> BadInputError:
    cause = os.fsdecode(glfw.get_error()[1] or "no reason given")
    return BadInputError(f"The window cannot be opened ({cause}). {remedy}.")
