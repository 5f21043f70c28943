"""The render modes. matplotlib loads only when a picture is asked for."""

from typing import TYPE_CHECKING, Any

from volconv_gym._support import check_choice
from volconv_gym.engine import Sites
from volconv_gym.envs._scene import describe, scene_text

if TYPE_CHECKING:
    from volconv_gym.envs._picture import Picture

RENDER_MODES = ["human", "ansi", "rgb_array"]
RENDER_FPS = 4


class Renderer:
    def __init__(self, sites: Sites, mode: str | None) -> None:
        check_choice("render_mode", mode, [None, *RENDER_MODES])
        self._sites = sites
        self._mode = mode
        self._picture: Picture | None = None

    def notice(self) -> None:
        """Called after every change. The human mode shows the first site without being asked."""
        if self._mode == "human":
            self.render(0)

    def render(self, index: int) -> Any:
        if self._mode is None:
            return None
        scene = describe(self._sites, index)
        if self._mode == "ansi":
            return scene_text(scene)
        if self._picture is None:
            from volconv_gym.envs._picture import Picture

            self._picture = Picture(len(scene.rows), in_window=self._mode == "human")
        if self._mode == "rgb_array":
            return self._picture.pixels(scene)
        if self._picture.has_window:
            self._picture.show(scene, 1 / RENDER_FPS)
        else:
            print(scene_text(scene))
        return None

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_picture": None}
