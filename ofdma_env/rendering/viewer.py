"""The render modes. Matplotlib is imported when the first frame is asked for."""

from typing import TYPE_CHECKING, Any

from ofdma_env.core.simulator import Simulator
from ofdma_env.errors import one_of
from ofdma_env.numerics.arrays import Array

if TYPE_CHECKING:
    from ofdma_env.rendering.picture import Picture

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 5}


class Viewer:
    def __init__(self, mode: str | None) -> None:
        self.mode = None if mode is None else one_of("render mode", mode, METADATA["render_modes"])
        self.renderer: Picture | None = None

    def render(self, simulator: Simulator, env: int = 0) -> Array | None:
        if self.mode is None:
            return None
        if self.renderer is None:
            from ofdma_env.rendering.network import NetworkRenderer
            from ofdma_env.rendering.renderer import Renderer

            self.renderer = (NetworkRenderer if simulator.radio.site_axes else Renderer)(simulator.scenario)
        frame = self.renderer.frame(simulator, env)
        if self.mode == "rgb_array":
            return frame
        self.renderer.show(frame, 1 / METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self.renderer is not None:
            self.renderer.close()
        self.renderer = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy of an environment draws its own figure."""
        return {"mode": self.mode, "renderer": None}
